package admission_test

import (
	"math"
	"strings"
	"testing"
	"time"

	"pcnd/internal/base/flow"
	"pcnd/internal/control/admission"
)

// These tests are of single rules. Package sim tests what they achieve together.

// cautious returns a decision point at default settings, whose calls were admitted a while ago.
func cautious(t *testing.T, pcn, ingress string, calls int) *point {
	t.Helper()
	p := newPoint(t, pcn, ingress, "")
	p.dial(0, calls, admitted)
	p.configure(pcn, ingress, "rules: cautious")
	p.hear(rates(float64(calls)*callRate/8, 0, 0), rates(float64(calls)*callRate/8, 0, 0))
	return p
}

// await asks for a call as the API does, while a report comes each interval, and returns how long it took.
func (p *point) await(n int, report admission.Report, want admission.Reason) time.Duration {
	p.t.Helper()
	asked, pending := p.now, admission.Pending{Request: admission.Request{Key: call(n), Rate: callRate}}
	for {
		if _, _, err := p.Ask(p.now, &pending); pending.Retry.IsZero() {
			equal(p.t, "the answer", p.reason(err), want)
			return p.now.Sub(asked)
		}
		p.hear(report)
	}
}

func between(t *testing.T, what string, got, lo, hi float64) {
	t.Helper()
	if !(got >= lo && got <= hi) {
		t.Errorf("%s is %g, want %g to %g", what, got, lo, hi)
	}
}

func TestAnyMarkBlocksAndTheAggregateGrowsBack(t *testing.T) {
	p := cautious(t, "", "", 1000)
	p.configure("", "", "rules: cautious, ramp_rate: 1Tbit")
	p.hear(rates(1e7, 200, 0))
	p.dial(1000, 1001, admission.PreCongestion)
	equal(t, "state", p.aggregate().State, "block")

	n := 1000
	for _, want := range []float64{1030, 1120, 1270} {
		for range 10 {
			p.hear(rates(1e7, 0, 0))
		}
		for ; p.tries(n) == admitted; n++ {
		}
		between(t, "calls", float64(n), want-1, want+1)
	}
	p.Release(call(0))
	p.dial(n, n+1, admitted)
}

func TestAWrittenLimitDecidesAlone(t *testing.T) {
	p := cautious(t, "", "", 1)
	p.configure("", "", "rules: cautious, cle_limit: 0.5")
	p.hear(rates(6, 4, 0))
	p.dial(1, 2, admitted)
	p.hear(rates(5, 5, 0))
	p.dial(2, 3, admission.PreCongestion)
	p.hear(rates(1, 0, 0))
	p.dial(2, 3, admitted)
}

func TestACrowdIsPaced(t *testing.T) {
	for pcn, growth := range map[string]float64{"": 0.45, "marking: excess": 0.3} {
		p, n := cautious(t, pcn, "", 1000), 1000
		for range 20 {
			for ; p.tries(n) == admitted; n++ {
			}
			p.hear(rates(float64(n)*callRate/8, 0, 0))
		}
		// Those who cannot wait find turns only within the burst, of 4% an interval.
		between(t, "growth in 2 s", math.Log(float64(n)/1000), 2*min(growth, 0.38), 2*growth+0.05)
	}
}

func TestARequestWaitsForItsTurn(t *testing.T) {
	p, began := cautious(t, "", "", 0), start.Add(2*interval)
	for n := range 16 {
		p.await(n, rates(1, 0, 0), admitted)
	}
	between(t, "seconds for 4 calls at once and 12 in turn", p.now.Sub(began).Seconds(), 0.7, 1.3)
	equal(t, "refusals", p.counters().Refusals, map[string]uint64{})

	waiting := 0
	for n := 100; n < 200; n++ {
		pending := admission.Pending{Request: admission.Request{Key: call(n), Rate: callRate}}
		if _, _, err := p.Ask(p.now, &pending); err == nil || !pending.Retry.IsZero() {
			waiting++
		}
	}
	between(t, "requests of a crowd that get a turn", float64(waiting), 10, 20)
	equal(t, "refusals", p.counters().Refusals, map[string]uint64{"ramp": uint64(100 - waiting)})
}

func probed(r admission.Report) admission.Report {
	r.TakesProbes = true
	return r
}

func TestRFC5559AppendixA1Probes(t *testing.T) {
	idle := probed(rates(0, 0, 0))
	for name, c := range map[string]struct {
		before, after admission.Report
		rules         string
		noWay         bool
		want          admission.Reason
		waits         bool
	}{
		"unmarked":           {before: idle, after: probed(rates(1e3, 0, 0)), waits: true},
		"marked":             {before: idle, after: probed(rates(0, 1e3, 0)), waits: true, want: admission.PreCongestion},
		"lost":               {before: idle, after: idle, waits: true},
		"none can be sent":   {before: idle, after: idle, noWay: true},
		"an egress without":  {before: rates(0, 0, 0)},
		"not idle":           {before: probed(rates(1e3, 0, 0))},
		"by the RFCs' rules": {before: idle, rules: "rules: rfc"},
	} {
		t.Run(name, func(t *testing.T) {
			p := cautious(t, "", "", 0)
			if p.ingress.noProbes = c.noWay; c.rules != "" {
				p.configure("", "", c.rules)
			}
			p.hear(c.before)
			between(t, "the wait", p.await(0, c.after, c.want).Seconds(), 0, 0.5)
			equal(t, "probes were sent", p.ingress.probes > 0, c.waits)
			equal(t, "probes counted", p.aggregate().Probes, uint64(p.ingress.probes))
		})
	}
}

// over is a report of 100 calls, of which some are too many, that names the calls from one number up to another.
func over(excess float64, from, to int) admission.Report {
	r := rates(0, (100-excess)*callRate/8, excess*callRate/8)
	for n := from; n < to; n++ {
		r.ETMFlows = append(r.ETMFlows, call(n))
	}
	return r
}

func (p *point) ended() (keys []flow.Key) {
	p.Tick(p.now.Add(10 * time.Millisecond))
	events, _ := p.Events().After(0, 1000)
	for _, e := range events {
		keys = append(keys, e.Key)
	}
	return keys
}

func TestOnlyALastingExcessEndsCalls(t *testing.T) {
	p, burst := cautious(t, "", "", 100), over(50, 0, 100)
	for range 5 {
		p.hear(burst, burst, burst, over(0, 0, 0))
	}
	// Pauses can follow each other closely, but leave packets unmarked in between.
	burst.NMRate, burst.ThMRate = burst.ThMRate/2, burst.ThMRate/2
	p.hear(burst, burst, burst, burst, burst, burst, burst, burst, over(0, 0, 0), over(0, 0, 0))
	equal(t, "ended by bursts", len(p.ended()), 0)

	overload := over(30, 0, 100)
	p.hear(overload, overload, overload, overload)
	equal(t, "ended by an overload", len(p.ended()), 30)
	const cause = "overloaded for 0.4 s, lately by 2.4 Mbit/s of this aggregate; 30% of what arrived was excess-marked"
	if last := p.aggregate().LastTermination; last == nil || last.Flows != 30 || !strings.Contains(last.Cause, cause) || !strings.Contains(p.log.String(), cause) {
		t.Errorf("the status says %+v, and the log %s", last, &p.log)
	}
	p.logged(term(300, 30))
}

func TestLossCountsAsExcess(t *testing.T) {
	p, overload := cautious(t, "", "", 100), over(10, 0, 100)
	overload.ThMRate -= 20 * callRate / 8
	p.hear(overload, overload, overload, overload, overload)
	equal(t, "ended", len(p.ended()), 30)
}

func TestOnlyMarkedCallsEnd(t *testing.T) {
	p := cautious(t, "", "", 100)
	for n, priority := range map[int]uint8{0: 2, 1: 1, 2: 3, 3: 1} {
		p.ask(admission.Request{Key: call(n), Rate: callRate, Priority: priority}, admitted)
	}
	overload := over(3, 0, 4)
	p.hear(overload, overload, overload, overload)
	equal(t, "ended while others may bring relief", len(p.ended()), 0)
	p.hear(overload, overload, overload)
	equal(t, "ended", p.ended(), []flow.Key{call(1), call(3), call(0)})
}

func TestUnnamedCallsEndIfTooManyAreMarkedToName(t *testing.T) {
	p, overload := cautious(t, "", "", 1000), over(30, 0, 128)
	overload.ThMRate, overload.ETMRate = 10*overload.ThMRate, 10*overload.ETMRate
	p.hear(overload, overload, overload, overload)
	equal(t, "ended", len(p.ended()), 300)
}

func TestAnyCallCanEndIfNoneIsNamed(t *testing.T) {
	p, overload := cautious(t, "", "", 100), over(30, 0, 0)
	p.hear(overload, overload, overload, overload)
	equal(t, "ended", len(p.ended()), 30)
}
