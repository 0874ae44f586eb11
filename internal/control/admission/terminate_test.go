package admission_test

import (
	"testing"

	"pcnd/internal/base/flow"
	"pcnd/internal/control/admission"
)

// term is the event of a round; the rate is in thousands of octets a second.
func term(rate, flows int) logEvent {
	return logEvent{Hostname: "in", Appname: "PCN", MsgID: "TERM", Pri: 116, PCNTerm: termination{"in", "out", rate, flows}}
}

// In these tests 100 calls send a million octets a second.

func TestRFC6661Section3_3_2Termination(t *testing.T) {
	p := newPoint(t, "", "", "")
	p.dial(0, 100, admitted)
	// A tenth is lost on the way, so the ETM rate alone would end too few.
	overload := rates(2e5, 5e5, 2e5)
	p.hear(rates(0, 1e6, 0), rates(0, 1e6, 0), overload, rates(0, 1e6, 0), overload)
	p.logged()
	p.hear(overload)
	p.logged(term(300, 30))
	equal(t, "flows", p.aggregate().Flows, 70)

	// The next report may predate the effect, and a round takes two more.
	worse := rates(0, 5e5, 2e5)
	p.hear(worse, worse)
	p.logged()
	p.hear(worse)
	p.logged(term(200, 20))

	// Nothing ends while no more is sent than is sustainable.
	p.hear(worse, worse, worse, worse, worse)
	p.logged()
	a := p.aggregate()
	equal(t, "rounds, flows and rate", []uint64{a.TerminationRounds, a.TerminatedFlows, a.GrantedRate}, []uint64{2, 50, 50 * callRate})
}

func TestRFC6662Section3_3_2Termination(t *testing.T) {
	p := newPoint(t, "marking: excess", "", "u: 1.5")
	p.dial(0, 100, admitted)
	admitting, blocking, overload := rates(5e5, 0, 1e3), rates(7e5, 0, 3e5), rates(4e5, 0, 6e5)
	p.hear(admitting, admitting, admitting, blocking, blocking)
	p.logged()
	p.dial(100, 101, admission.PreCongestion)
	p.hear(rates(1e6, 0, 0), overload)
	p.logged()
	p.hear(overload)
	p.logged(term(400, 40))
}

func TestOrderOfTermination(t *testing.T) {
	p := newPoint(t, "", "", "")
	for n, priority := range []uint8{1, 1, 0, 1, 1, 2, 2} {
		p.ask(admission.Request{Key: call(n), Rate: callRate, Priority: priority}, admitted)
		p.wait(interval)
	}
	overload := rates(0, 4e4, 3e4)
	overload.ETMFlows = []flow.Key{call(0), call(6), call(99)}
	p.hear(overload, overload)

	events, _ := p.Events().After(0, 10)
	var ended []flow.Key
	var priorities []uint8
	for _, e := range events {
		ended, priorities = append(ended, e.Key), append(priorities, e.Priority)
		equal(t, "kind", e.Kind, admission.EventTerminated)
		equal(t, "rate in the workers", p.ingress.flows[p.ingress.slots[e.Key]].rate, 0)
	}
	equal(t, "the lowest, the marked and the newest", ended, []flow.Key{call(2), call(0), call(4)})
	equal(t, "their priorities", priorities, []uint8{0, 1, 1})

	p.hear(rates(4e4, 0, 0))
	p.dial(2, 3, admission.Terminated) // a renewal does not bring it back
	p.Release(call(2))
	p.dial(2, 3, admitted)
}

func TestRFC6661Section3_3SeparateSwitches(t *testing.T) {
	for keys, want := range map[string]struct {
		ended uint64
		next  admission.Reason
	}{
		"admission: off":                   {30, admitted},
		"termination: off":                 {0, admission.PreCongestion},
		"admission: off, termination: off": {0, admitted},
	} {
		p := newPoint(t, "", "", keys)
		p.dial(0, 100, admitted)
		p.hear(rates(0, 7e5, 3e5), rates(0, 7e5, 3e5))
		equal(t, keys, p.aggregate().TerminatedFlows, want.ended)
		p.dial(100, 101, want.next)
	}
}
