package admission_test

import (
	"math"
	"testing"
	"time"

	"pcnd/internal/base/flow"
	"pcnd/internal/control/admission"
)

func TestRFC6661Section3_3_1Admission(t *testing.T) {
	reported := rates(100, 0, 0)
	reported.CLE = new(0.5)
	for _, c := range []struct {
		report admission.Report
		cle    float64
		want   admission.Reason
	}{
		{rates(0, 0, 0), 0, admitted},
		{rates(951, 49, 0), 0.049, admitted},
		{rates(950, 50, 0), 0.05, admission.PreCongestion},
		{rates(950, 25, 25), 0.05, admission.PreCongestion},
		{rates(0, 0, 1), 1, admission.PreCongestion},
		{reported, 0.5, admission.PreCongestion},
	} {
		p := newPoint(t, "", "", "")
		p.hear(c.report)
		equal(t, "CLE", p.aggregate().CLE, c.cle)
		p.dial(0, 1, c.want)
		p.hear(rates(1, 0, 0))
		p.dial(1, 2, admitted)
		equal(t, "seconds blocked", p.aggregate().BlockedSeconds, map[bool]float64{true: 0.1}[c.want != admitted])
	}
}

func TestSmoothing(t *testing.T) {
	p := newPoint(t, "", "", "smoothing: 0.25")
	p.hear(rates(0, 1, 0), rates(1, 0, 0), rates(1, 0, 0))
	equal(t, "CLE", p.aggregate().CLE, 0.75*0.75)
}

func contact(id string, pri int) logEvent {
	e := logEvent{Hostname: "in", Appname: "PCN", MsgID: id, Pri: pri}
	e.PCNNode.ID, e.PCNNode.RTyp = "out", "egr"
	return e
}

func TestRFC6661Section3_3_3LostContact(t *testing.T) {
	for name, c := range map[string]struct {
		suppress string
		octets   admission.Octets
		fail     time.Duration
	}{
		"a": {"false", admission.Octets{NM: 100}, 2 * time.Second},
		"b": {"true", admission.Octets{NM: 99, ThM: 1}, 2 * time.Second},
		"c": {"true", admission.Octets{NM: 100}, 15 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPoint(t, "", "", "t_crit: 2s")
			p.hear(newEgress(t, "t_maxsuppress: 5s, report_suppression: "+c.suppress).measure(c.octets)...)
			p.wait(c.fail - interval)
			p.dial(0, 1, admitted)
			p.logged()

			p.wait(interval)
			p.logged(contact("LOST", 115))
			p.dial(1, 2, admission.LostContact)
			p.dial(0, 1, admitted)
			p.wait(time.Minute - interval)
			p.logged()
			p.wait(2 * time.Minute)
			p.logged(contact("LOST", 113))
			equal(t, "the admitted flow's rate", p.ingress.flows[0].rate, callRate)

			p.hear(rates(1, 0, 0))
			p.logged(contact("RECVD", 117))
			p.dial(1, 2, admitted)
			equal(t, "losses", p.aggregate().ContactLosses, 1)
		})
	}
	p := newPoint(t, "", "", "lost_contact: admit")
	p.wait(10 * time.Second)
	p.logged(contact("LOST", 115))
	p.dial(0, 1, admitted)
}

func TestRFC6661Section5_2_2TimeSpentBlocking(t *testing.T) {
	// Of five seconds, the first has a low CLE, the next two a high one, and the last two no contact.
	for keys, want := range map[string]float64{"": 4, "lost_contact: admit": 2, "admission: off": 0} {
		p := newPoint(t, "", "", "t_crit: 2s, "+keys)
		p.wait(time.Second - interval)
		p.hear(rates(0, 1, 0))
		p.wait(4*time.Second - interval)
		p.hear(rates(1, 0, 0), rates(1, 0, 0))
		a := p.aggregate()
		equal(t, keys+": seconds, reports and losses", []float64{a.BlockedSeconds, float64(a.Reports), float64(a.ContactLosses)}, []float64{want, 3, 1})
	}

	p := newPoint(t, "", "", "")
	p.wait(4 * time.Second)
	equal(t, "without any report", p.aggregate().BlockedSeconds, 1)
	p.wait(time.Second)
	p.configure("", "", "admission: off")
	p.wait(time.Minute)
	p.configure("", "", "")
	p.wait(time.Second)
	equal(t, "after a minute with admission off", p.aggregate().BlockedSeconds, 3)
	p.now = p.now.Add(-time.Millisecond)
	equal(t, "for a reader that was overtaken", p.aggregate().BlockedSeconds, 3)
}

func TestRampBoundsABurstOfRequests(t *testing.T) {
	p := newPoint(t, "", "", "ramp_rate: 800kbit, ramp_share: 0.1")
	p.dial(0, 10, admitted)
	p.dial(10, 1000, admission.Ramp)
	equal(t, "flows in the table", len(p.ingress.slots), 10)

	p.hear(rates(2e6, 0, 0)) // a tenth of this is 20 calls
	p.dial(10, 30, admitted)
	p.dial(30, 31, admission.Ramp)

	p.hear(rates(0, 0, 0))
	p.ask(admission.Request{Key: call(30), Rate: 1e9}, admitted) // always one flow
	p.dial(31, 32, admission.Ramp)
}

func TestBadReportsChangeNothing(t *testing.T) {
	p := newPoint(t, "", "", "report_max_age: 1s")
	p.dial(0, 10, admitted)
	early := rates(0, 0, 1e5)
	early.Time = start.Add(-time.Millisecond)
	equal(t, "from before the start", p.reason(p.Report(p.now, early)), admission.Repeated)
	p.hear(rates(1e5, 0, 0))
	last := p.now
	p.wait(2 * interval)
	before := p.aggregate()

	type report = admission.Report
	for want, changes := range map[admission.Reason][]func(*report){
		admission.NoAggregate: {func(r *report) { r.Aggregate = "b" }},
		admission.WrongEgress: {func(r *report) { r.Egress = "in" }},
		admission.Repeated:    {func(r *report) { r.Time = last }, func(r *report) { r.Time = last.Add(-1) }},
		admission.Stale: {
			func(r *report) { r.Time = p.now.Add(-time.Second - 1) },
			func(r *report) { r.Time = p.now.Add(time.Second + 1) },
			func(r *report) { r.Time = time.Time{} },
		},
		admission.Invalid: {
			func(r *report) { r.NMRate = -1 },
			func(r *report) { r.ThMRate = math.NaN() },
			func(r *report) { r.ETMRate = math.Inf(1) },
			func(r *report) { r.CLE = new(1.1) },
			func(r *report) { r.Interval = 0 },
			func(r *report) { r.MaxSuppress = 1e9 },
			func(r *report) { r.ETMFlows = make([]flow.Key, admission.MaxReportedFlows+1) },
		},
	} {
		counted := p.counters().RefusedReports[string(want)]
		for _, change := range changes {
			r := rates(0, 0, 1e5)
			r.Time = p.now
			change(&r)
			equal(t, "reason", p.reason(p.Report(p.now, r)), want)
			equal(t, "aggregate", p.aggregate(), before)
		}
		equal(t, string(want), p.counters().RefusedReports[string(want)], counted+uint64(len(changes)))
	}
	p.hear(rates(0, 0, 1e5)) // it is the first of two, as none of the others began a round
	p.logged()
}
