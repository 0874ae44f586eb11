package admission_test

import (
	"slices"
	"testing"
	"time"

	"pcnd/internal/control/admission"
)

// overOf is a report of some calls, of which some are too many.
func overOf(calls, excess float64) admission.Report {
	return rates(0, (calls-excess)*callRate/8, excess*callRate/8)
}

func (p *point) hearTimes(n int, r admission.Report) {
	p.t.Helper()
	p.hear(slices.Repeat([]admission.Report{r}, n)...)
}

func TestALoneMarkedReportAfterAnOverloadEndsNoCall(t *testing.T) {
	p := cautious(t, "", "", 100)
	p.hearTimes(4, overOf(100, 30))
	equal(t, "ended by the overload", len(p.ended()), 30)
	for range 5 {
		p.hearTimes(4, overOf(70, 0))
		p.hear(overOf(70, 0.9))
		equal(t, "ended after jitter", len(p.ended()), 30)
	}
}

func TestALateRoundGoesByTheMeanOfThreeReports(t *testing.T) {
	p := cautious(t, "", "", 100)
	p.hearTimes(4, overOf(100, 30))
	equal(t, "ended by the first round", len(p.ended()), 30)
	p.hearTimes(4, overOf(70, 10))
	equal(t, "and the second", len(p.ended()), 40)
	p.hear(overOf(60, 3), overOf(60, 3), overOf(60, 3), overOf(60, 6))
	equal(t, "and the third", len(p.ended()), 44)
}

func TestChanceCannotSpareAnOverloadForLong(t *testing.T) {
	early := 0
	for seed := range uint64(100) {
		p := cautious(t, "", "", 5)
		p.Seed(seed, 0)
		rounds := 0
		for ; len(p.ended()) == 0 && rounds < 10; rounds++ {
			p.hearTimes(4, overOf(5, 0.5))
		}
		if between(t, "rounds for half a call", float64(rounds), 1, 3); rounds == 1 {
			early++
		}
	}
	between(t, "first rounds that ended it", float64(early), 25, 55)
}

func TestANodeThatGaveWayInVainEndsItsWholeExcess(t *testing.T) {
	p := cautious(t, "", "", 0)
	p.Configure(p.now, parse(t, `node: z
pcn: {dscp: EF}
decision: {pacing: false, ramp_rate: 1Tbit}
ingress: {aggregates: [{name: a, egress: out, prefixes: 198.51.100.0/24}]}
egress: {aggregates: [{name: back, prefixes: 198.51.100.0/24}]}`), p.ingress)
	for n := range 20 {
		q := talking(n)
		q.Flows = q.Flows[:1]
		p.reserve(q, admission.Open, "")
	}
	began := p.now
	for len(p.ended()) == 0 && p.now.Sub(began) < 3*time.Second {
		p.Measured(p.now, &admission.Report{Aggregate: "back", ETMRate: 1})
		p.hear(overOf(20, 10))
	}
	between(t, "the wait", p.now.Sub(began).Seconds(), 1.5, 1.9)
	equal(t, "ended", len(p.ended()), 10)
}

func TestJitterDoesNotMakeTheNextOverloadSeemOld(t *testing.T) {
	p := cautious(t, "", "", 25)
	p.hearTimes(4, overOf(25, 5))
	before := len(p.ended())
	left := float64(25 - before)
	for range 6 {
		p.hearTimes(4, overOf(left, 0))
		p.hear(overOf(left, 0.5))
	}
	p.hearTimes(4, overOf(left, 15)) // the clean reports before it hold the first round to a call or so
	before = len(p.ended())
	p.hearTimes(4, overOf(left, 15))
	between(t, "ended of 15 too many", float64(len(p.ended())-before), 12, 14)
}
