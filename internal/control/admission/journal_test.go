package admission_test

import (
	"errors"
	"maps"
	"slices"
	"testing"
	"time"

	"pcnd/internal/base/flow"
	"pcnd/internal/control/admission"
	"pcnd/internal/control/state"
)

type fakeJournal struct {
	flows  map[flow.Key]state.Flow
	writes int
	err    error
}

func (j *fakeJournal) Add(f state.Flow) error { return j.Update(f) }

func (j *fakeJournal) Update(f state.Flow) error {
	if j.err != nil {
		return j.err
	}
	j.writes++
	if j.flows[f.Key] = f; f.Standing == state.Gone {
		delete(j.flows, f.Key)
	}
	return nil
}

// restore gives the point a journal that holds some flows.
func (p *point) restore(flows map[flow.Key]state.Flow) *fakeJournal {
	p.t.Helper()
	j := &fakeJournal{flows: map[flow.Key]state.Flow{}}
	maps.Copy(j.flows, flows)
	if err := p.Restore(p.now, j, slices.Collect(maps.Values(flows))); err != nil {
		p.t.Fatal(err)
	}
	return j
}

func TestRestoreBypassesAdmission(t *testing.T) {
	p := newPoint(t, "", "", "")
	j := p.restore(nil)
	p.dial(0, 10, admitted)
	p.Release(call(0))
	p.hear(rates(0, 60_000, 30_000), rates(0, 60_000, 30_000))
	before, _ := p.List(0, 99, "", "")
	if p.counters().Flows.Terminated == 0 {
		t.Fatal("no flow was terminated")
	}

	q := newPoint(t, "", "", "ramp_rate: 1kbit")
	q.hear(rates(0, 1000, 0))
	q.restore(j.flows)
	q.dial(0, 1, admission.PreCongestion)
	equal(t, "flows", q.counters().Flows, p.counters().Flows)
	equal(t, "granted", q.aggregate().GrantedRate, p.aggregate().GrantedRate)
	for _, want := range before {
		got, _ := q.Lookup(want.Key)
		want.Octets = 0
		equal(t, "flow", got, want)
		equal(t, "coloured", q.ingress.flows[q.ingress.slots[want.Key]].rate > 0, want.State == "admitted")
	}
}

func TestFailingJournalRefusesAndCatchesUp(t *testing.T) {
	p := newPoint(t, "", "", "t_crit: 1h, ramp_rate: 160kbit")
	j := p.restore(nil)
	p.ask(admission.Request{Key: call(0), Rate: callRate, Lease: time.Second}, admitted)
	j.err = errors.New("full")
	p.dial(1, 4, admission.StateFile) // and never ramp, as each gives its grant back
	p.ask(admission.Request{Key: call(0), Rate: callRate, Lease: time.Hour}, admission.StateFile)
	_, err := p.Withdraw(call(0))
	equal(t, "release", p.reason(err), admission.StateFile)
	p.wait(3 * time.Second)
	equal(t, "flows", []int{p.counters().Flows.Admitted, len(p.ingress.slots)}, []int{1, 1})

	j.err = nil
	p.wait(2 * time.Second)
	equal(t, "lease", j.flows[call(0)].Expires, start.Add(time.Hour))
	p.dial(1, 2, admitted)
}

func TestImplicitFlowsAreJournalledWithinBounds(t *testing.T) {
	const ingress, flood = "implicit: {rate: 80kbit, idle: 5s}", 10_000
	p := newPoint(t, "", ingress, "t_crit: 1h")
	j := p.restore(nil)
	for n := range flood {
		p.Seen(p.now, call(n))
	}
	p.now = p.now.Add(time.Second)
	p.Tick(p.now)
	equal(t, "writes for single packets", j.writes, 0)
	if p.wait(time.Second); j.writes == 0 || j.writes > 4000 {
		t.Errorf("%d writes in a second", j.writes)
	}
	p.wait(10 * time.Second)
	equal(t, "writes", j.writes, flood)

	q := newPoint(t, "", ingress, "t_crit: 1h")
	q.now = q.now.Add(time.Minute)
	j = q.restore(j.flows)
	q.Tick(q.now)
	equal(t, "restored", q.counters().Flows.Admitted, flood)
	q.Tick(q.now.Add(6 * time.Second))
	equal(t, "kept after a silence", len(j.flows), 0)
}
