package main

import (
	"errors"
	"fmt"
)

// ratios is the main table: each workload against testpmd, and a push against Open vSwitch.
func (r *rig) ratios() error {
	t := newTable(fmt.Sprintf("One core, 60-byte frames, bursts of %d, net_pcap (infinite) to net_null unless named; median (range) of %d rounds.", burst, r.rounds),
		"work", "pcnd Mpps", "peer Mpps", "ratio", "target", "ratio to packed testpmd", "ETM")
	var bars []bar
	for _, w := range r.chosen() {
		p, err := r.portsFor(w)
		if err != nil {
			return err
		}
		run := trial{workload: w, ports: p}
		var last result
		rates, err := r.inTurns(
			func() (rate float64, err error) {
				rate, err = r.testpmd(p, false)
				run.near = rate * 0.8
				return rate, err
			},
			r.rateOf(&run, &last),
			func() (float64, error) { return r.testpmd(p, true) })
		if err != nil {
			return err
		}
		b := bar{name: w.name, target: w.target, stock: rates[1].over(rates[0]), packed: rates[1].over(rates[2])}
		verdict := "none"
		if w.target > 0 {
			verdict = b.stock.against(w.target)
		}
		t.add(w.name, rates[1].mega(), rates[0].mega(), b.stock.String(), verdict, b.packed.String(), fmt.Sprintf("%.0f%%", 100*last.etm))
		bars = append(bars, b)
		if w.name == push.name {
			if err := r.againstOVS(t, run); err != nil {
				return err
			}
		}
	}
	if r.chart != "" {
		return errors.Join(t.print(), drawChart(r.chart, bars))
	}
	return t.print()
}

func (r *rig) againstOVS(t *table, run trial) error {
	const name = "the same, against Open vSwitch"
	if lack := ovsLacks(); lack != "" {
		t.add(name, "", "", "skipped: "+lack, "4.00", "", "")
		return nil
	}
	rates, err := r.inTurns(r.rateOf(&run, new(result)), func() (float64, error) { return r.ovs(run.ports) })
	if err == nil {
		ratio := rates[0].over(rates[1])
		t.add(name, rates[0].mega(), rates[1].mega(), ratio.String(), ratio.against(4), "", "")
	}
	return err
}
