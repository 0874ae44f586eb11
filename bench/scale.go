package main

import (
	"fmt"

	"pcnd/internal/base/stats"
)

// scaleFrames bounds the frames of a run, since net_pcap keeps an mbuf for each.
const scaleFrames = 200_000

// scale prints the rate against the size of each table. The frames miss the cache too, for testpmd as well.
func (r *rig) scale() error {
	t := newTable(fmt.Sprintf("One run each, with a frame for each entry, up to %d chosen at random.", scaleFrames),
		"table", "entries", "pcnd Mpps", "testpmd Mpps", "ratio", "TSC cycles in its stages")
	for _, kind := range []struct {
		name string
		make func(name string, entries, frames int) workload
	}{{"routes", manyRoutes}, {"labels", manyLabels}, {"flows", ingress}} {
		for entries := 1000; entries <= 1_000_000 && r.only.MatchString(kind.name); entries *= 10 {
			run := trial{workload: kind.make(kind.name, entries, min(entries, scaleFrames))}
			var err error
			if run.ports, err = r.portsFor(run.workload); err != nil {
				return err
			}
			peer, err := r.testpmd(run.ports)
			if err != nil {
				return err
			}
			run.near = peer / 8
			res, err := r.run(run)
			if err != nil {
				return err
			}
			t.add(kind.name, stats.Group(uint64(entries)), series{res.rate}.mega(), series{peer}.mega(),
				fmt.Sprintf("%.2f", res.rate/peer), fmt.Sprintf("%.0f", res.cycles("switch", "route", "edge", "push")))
		}
	}
	return t.print()
}

// workers prints what a second worker adds, with a shared meter and, as a control, with none.
func (r *rig) workers() error {
	t := newTable("Two workers, with a net_pcap queue each, against one.", "meter", "one, Mpps", "two, Mpps", "ratio", "target", "marker cycles, one", "two")
	if r.cpu == r.mainCPU {
		t.add("skipped: needs two CPUs")
		return t.print()
	}
	one, err := r.trialOf(mark)
	if err != nil {
		return err
	}
	for _, one.noMeter = range []bool{false, true} {
		two := one
		two.workers, two.near = fmt.Sprint(r.mainCPU, ",", r.cpu), 1.5*one.near
		two.devices = []string{one.devices[0] + ",rx_pcap=" + r.fileOf(mark, ".pcap"), one.devices[1]}
		var alone, together result
		rates, err := r.inTurns(r.rateOf(&one, &alone), r.rateOf(&two, &together))
		if err != nil {
			return err
		}
		ratio := rates[1].over(rates[0])
		name, outcome := "shared", ratio.against(1.8)
		if one.noMeter {
			name, outcome = "none", "none"
		}
		t.add(name, rates[0].mega(), rates[1].mega(), ratio.String(), outcome,
			fmt.Sprintf("%.1f", alone.cycles("marker")), fmt.Sprintf("%.1f", together.cycles("marker")))
	}
	return t.print()
}
