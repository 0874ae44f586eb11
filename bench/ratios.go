package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"pcnd/internal/fastpath/stage"
)

// ratios is the main table: each workload against testpmd, and a push against Open vSwitch.
// A second table says where each workload's time goes.
func (r *rig) ratios() error {
	t := newTable(fmt.Sprintf("One core, 60-byte frames, bursts of %d, net_pcap (infinite) to net_null unless named; median (range) of %d rounds, or %d without a target.",
		burst, r.rounds, r.fewerRounds()),
		"work", "pcnd Mpps", "peer Mpps", "ratio", "target")
	profiles := newTable("TSC cycles a packet in each stage, from the bursts that the worker timed in its median round.",
		slices.Concat([]string{"work", "variant"}, stage.Stages.Names, []string{"sum"})...)
	var bars []bar
	for _, w := range r.chosen() {
		run, err := r.trialOf(w)
		if err != nil {
			return err
		}
		turns := *r
		if w.target == 0 {
			turns.rounds = r.fewerRounds()
		}
		var results []result
		rates, err := turns.inTurns(
			func() (float64, error) {
				res, err := r.run(run)
				results = append(results, res)
				return res.rate, err
			},
			func() (float64, error) { return r.testpmd(run.ports) })
		if err != nil {
			return err
		}
		ratio, outcome := rates[0].over(rates[1]), "none"
		if w.target > 0 {
			outcome = ratio.against(w.target)
		}
		t.add(w.name, rates[0].mega(), rates[1].mega(), ratio.String(), outcome)
		profiles.add(profileOf(w, results)...)
		bars = append(bars, bar{w.name, w.target, ratio})
		if w.name == push.name {
			if err := r.againstOVS(t, run); err != nil {
				return err
			}
		}
	}
	err := errors.Join(t.print(), profiles.print())
	if r.chart != "" {
		return errors.Join(err, drawChart(r.chart, bars))
	}
	return err
}

// fewerRounds serve a row with no verdict to give, and keep the whole table short.
func (r *rig) fewerRounds() int { return (r.rounds + 1) / 2 }

func profileOf(w workload, results []result) []string {
	slices.SortFunc(results, func(a, b result) int { return cmp.Compare(a.rate, b.rate) })
	median := &results[len(results)/2]
	row := []string{w.name, median.SIMD}
	for _, name := range stage.Stages.Names {
		row = append(row, strings.TrimPrefix(fmt.Sprintf("%.1f", median.cycles(name)), "0.0"))
	}
	return append(row, fmt.Sprintf("%.1f", median.cycles(stage.Stages.Names...)))
}

func (r *rig) againstOVS(t *table, run trial) error {
	const name = "the same, against Open vSwitch"
	if lack := ovsLacks(); lack != "" {
		t.add(name, "", "", "skipped: "+lack, "4.00")
		return nil
	}
	rates, err := r.inTurns(r.rateOf(&run, new(result)), func() (float64, error) { return r.ovs(run.ports) })
	if err == nil {
		ratio := rates[0].over(rates[1])
		t.add(name, rates[0].mega(), rates[1].mega(), ratio.String(), ratio.against(4))
	}
	return err
}
