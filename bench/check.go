package main

import (
	"cmp"
	"fmt"
	"math"

	"pcnd/internal/base/stats"
)

// shareTolerance is 4.5 standard deviations of a path's share, with 1024 flows over four paths.
const shareTolerance = 0.25

// check makes sure that the work was done, and that the marks were the right ones.
func (t *trial) check(s *stats.Node) error {
	var received, receivedBytes, sent, sentBytes, tagged float64
	for _, p := range s.Ports {
		received, receivedBytes = received+float64(p.RxPackets), receivedBytes+float64(p.RxBytes)
	}
	for _, exit := range t.exits() {
		p := s.Ports[exit.name]
		sent, sentBytes = sent+float64(p.TxPackets), sentBytes+float64(p.TxBytes)
		if exit.vlan != 0 {
			tagged += float64(p.TxPackets)
		}
	}
	if len(s.Drops) > 0 || s.Unaccounted() != 0 || !(sent > 0.999*received) {
		return fmt.Errorf("%.0f of %.0f packets left; drops: %v", sent, received, s.Drops)
	}
	if grew, due := sentBytes/sent-receivedBytes/received, t.grows+4*tagged/sent; math.Abs(grew-due) > 0.01 {
		return fmt.Errorf("frames grew by %.2f bytes, not %.2f", grew, due)
	}
	if t.leavesDomain() {
		if a := s.Egress.Aggregates["a"]; float64(a.NM.Packets+a.ThM.Packets+a.ETM.Packets) != sent || a.Reports == 0 {
			return fmt.Errorf("the egress measured %+v of %.0f packets", a, sent)
		}
		return nil
	}
	for _, exit := range t.exits() {
		p := s.Ports[exit.name]
		if share := float64(p.TxPackets) / sent; math.Abs(share*float64(len(t.exits()))-1) > shareTolerance {
			return fmt.Errorf("port %s took %.1f%% of the packets", exit.name, 100*share)
		}
		if err := t.checkMarks(&p, s.ElapsedSeconds); err != nil {
			return fmt.Errorf("on port %s, %w", exit.name, err)
		}
	}
	return nil
}

func (t *trial) checkMarks(out *stats.Port, seconds float64) error {
	if t.noMeter {
		return nil
	}
	pcn := &out.PCN
	if changed := float64(pcn.MarkedETM.Packets+pcn.MarkedThM.Packets) / float64(out.TxPackets); math.Abs(changed-cmp.Or(t.pcn, 1)) > 0.01 {
		return fmt.Errorf("%.1f%% of the packets were marked", 100*changed)
	}
	offered := float64(pcn.NM.Bytes + pcn.ThM.Bytes + pcn.ETM.Bytes)
	due := 1 - t.excessRate()/8*(seconds+excessDepth)/offered
	if share := float64(pcn.ETM.Bytes) / offered; math.Abs(share-due) > 0.02 {
		return fmt.Errorf("%.1f%% were excess-marked where %.1f%% were due; if the machine is busy, run again", 100*share, 100*due)
	}
	return nil
}
