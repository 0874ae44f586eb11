package main

import (
	"fmt"

	"pcnd/internal/base/stats"
)

// mostDropped is the percentage of drops above which the marked share says too little.
const mostDropped = 10

// marking is the result of one run of pcnd.
type marking struct {
	rate              float64 // packets a second
	etm, due, dropped float64 // percent
}

// checkMarks holds the traffic between two snapshots to RFC 5670: what is above the excess
// rate leaves as ETM, and as the threshold rate is exceeded the rest leaves as ThM.
func checkMarks(before, after stats.Node, tolerance float64) (m marking, err error) {
	from, to := before.Ports["out"], after.Ports["out"]
	offered := float64(after.Ports["in"].RxBytes - before.Ports["in"].RxBytes)
	seconds := after.ElapsedSeconds - before.ElapsedSeconds
	allowed := float64(to.Meter.ExcessRate) / 8 * seconds
	if offered <= allowed {
		return m, fmt.Errorf("%.0f bytes arrived, too few to exceed the excess rate; if the machine is busy, run again", offered)
	}
	m.dropped = 100 * (1 - float64(to.TxBytes-from.TxBytes)/offered)
	if m.dropped > mostDropped {
		return m, fmt.Errorf("the sink fell behind and %.0f%% were dropped, so the run is void; give it an idle CPU", m.dropped)
	}
	m.due = 100 * (1 - allowed/offered)
	m.etm = 100 * float64(to.PCN.MarkedETM.Bytes-from.PCN.MarkedETM.Bytes) / offered
	thm := 100 * float64(to.PCN.MarkedThM.Bytes-from.PCN.MarkedThM.Bytes) / offered
	// A packet that a full ring refuses gives its tokens back, which can spare another its ETM.
	if m.etm > m.due+tolerance || m.etm < m.due-m.dropped-tolerance || m.etm+thm < 100-tolerance {
		return m, fmt.Errorf("of %.0f bytes in %.2f s at an excess rate of %s, %.1f%% were marked ETM and %.1f%% ThM, "+
			"where %.1f%% and %.1f%% were due; if the machine is busy, run again",
			offered, seconds, stats.Rate(to.Meter.ExcessRate), m.etm, thm, m.due, 100-m.due)
	}
	return m, nil
}

// checkBalance holds pcnd's final counters to the generator's, packet for packet.
func checkBalance(t traffic, n stats.Node) error {
	in, out := n.Ports["in"], n.Ports["out"]
	switch {
	case in.RxPackets != t.sent:
		return fmt.Errorf("testpmd sent %d packets, but pcnd received %d", t.sent, in.RxPackets)
	case out.TxPackets != t.received:
		return fmt.Errorf("pcnd sent %d packets, but testpmd received %d", out.TxPackets, t.received)
	case t.sent != t.received+n.Drops["tx_full"] || n.Unaccounted() != 0:
		return fmt.Errorf("%d packets went in and %d came out, with drops %v; only a full ring may drop", t.sent, t.received, n.Drops)
	}
	return nil
}
