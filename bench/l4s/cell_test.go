package main

import (
	"slices"
	"testing"
	"time"

	"pcnd/internal/tools/sim/scenario"
)

func load(t *testing.T) *scenario.Scenario {
	t.Helper()
	s, err := scenario.Load("../../" + scenarioFile)
	if err != nil {
		t.Fatal(err)
	}
	s.Warmup, s.Duration = 10*time.Second, 30*time.Second
	return s
}

func TestTargets(t *testing.T) {
	for _, at := range []struct {
		mbit uint64
		ms   int
	}{{12, 5}, {12, 20}, {12, 100}, {40, 20}, {200, 5}} {
		c, err := measure(t.Context(), load(t), at.mbit*1e6, time.Duration(at.ms)*time.Millisecond, 1)
		if err != nil {
			t.Fatal(err)
		}
		if missed := c.misses(); missed != nil {
			t.Errorf("%v missed %v: L mean %g s, p99 %g s, %d lost, utilisation %g%%", at, missed, c.l.MeanDelay, c.l.P99Delay, c.l.Lost, c.queue.Utilisation)
		}
		if r := c.ratio(); !(r > 0.25 && r < 4) {
			t.Errorf("%v: one flow starves the other, at a ratio of %g", at, r)
		}
		if off := c.corrected() / c.ratio(); !(off > 0.9 && off < 1.1) {
			t.Errorf("%v: the ratio is %g, and the corrected formula gives %g", at, c.ratio(), c.corrected())
		}
	}
}

func TestAFIFOMissesTheTargets(t *testing.T) {
	s := load(t)
	s.Nodes[0].Ports[1].Queue.FIFO = true
	c, err := measure(t.Context(), s, 12e6, 20*time.Millisecond, 1)
	if err != nil {
		t.Fatal(err)
	}
	if got := c.misses(); !slices.Equal(got, []string{"mean", "percentile", "loss"}) {
		t.Errorf("missed %v", got)
	}
}
