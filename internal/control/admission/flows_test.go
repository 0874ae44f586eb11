package admission_test

import (
	"net/netip"
	"testing"
	"time"

	"pcnd/internal/base/stats"
	"pcnd/internal/control/admission"
)

func TestRetriesAreSafe(t *testing.T) {
	p := newPoint(t, "", "", "")
	for _, first := range []bool{true, false} {
		_, created, err := p.Request(p.now, admission.Request{Key: call(0), Rate: callRate})
		equal(t, "error", err, nil)
		equal(t, "created", created, first)
		p.hear(rates(0, 1, 0))
	}
	p.ask(admission.Request{Key: call(0), Rate: callRate + 1}, admission.PreCongestion)
	equal(t, "rate after a refused increase", p.ingress.flows[0].rate, callRate)
	p.ask(admission.Request{Key: call(0), Rate: 8000}, admitted)
	equal(t, "granted", p.aggregate().GrantedRate, 8000)
	equal(t, "admissions", p.counters().Admissions, 1)
	equal(t, "releases", []bool{p.Release(call(0)), p.Release(call(0))}, []bool{true, false})
	equal(t, "granted after the release", p.aggregate().GrantedRate, 0)
}

func TestLeases(t *testing.T) {
	p := newPoint(t, "", "", "lease: 5s, t_crit: 1h")
	known := func(want ...bool) {
		t.Helper()
		for n := range want {
			_, ok := p.Lookup(call(n))
			equal(t, call(n).String(), ok, want[n])
		}
	}
	p.dial(0, 2, admitted)
	p.ask(admission.Request{Key: call(2), Rate: callRate, Lease: time.Minute}, admitted)
	p.wait(4900 * time.Millisecond)
	known(true, true, true)
	p.dial(1, 2, admitted)
	p.wait(1200 * time.Millisecond)
	known(false, true, true)
	p.wait(5 * time.Second)
	known(false, false, true)
	events, _ := p.Events().After(0, 10)
	equal(t, "events", len(events), 2)
	equal(t, "first", []string{events[0].Kind, events[0].Key.String()}, []string{admission.EventExpired, call(0).String()})
}

func TestRefusedRequests(t *testing.T) {
	p := newPoint(t, "", "max_flows: 8", "")
	elsewhere := call(0)
	elsewhere.Dst = netip.MustParseAddrPort("203.0.113.1:1")
	p.ask(admission.Request{Key: elsewhere, Rate: 1}, admission.NoAggregate)
	for _, q := range []admission.Request{{Rate: 1}, {Key: call(0)}, {Key: call(0), Rate: 1 << 63}, {Key: call(0), Rate: 1, Lease: -1}} {
		p.ask(q, admission.Invalid)
	}
	p.dial(0, 8, admitted)
	p.dial(8, 9, admission.TableFull)
	p.dial(0, 8, admitted)
	p.Release(call(0))
	p.dial(8, 9, admitted)
	equal(t, "refusals", p.counters().Refusals, map[string]uint64{"no_aggregate": 1, "invalid": 4, "table_full": 1})
	p.Close()
	p.dial(1, 2, admission.NoIngress)
}

func TestImplicitFlowsLeaveRoom(t *testing.T) {
	p := newPoint(t, "", "max_flows: 8, implicit: {rate: 80kbit}", "")
	p.hear(rates(0, 1, 0))
	p.Seen(p.now, call(0))
	p.hear(rates(1, 0, 0))
	for n := range 20 {
		p.Seen(p.now, call(n))
	}
	equal(t, "flows", p.counters().Flows, stats.Flows{Admitted: 5, Blocked: 1, Capacity: 8})
	p.dial(20, 22, admitted)

	first, next := p.List(0, 4, "admitted", "a")
	rest, end := p.List(next, 4, "admitted", "a")
	equal(t, "pages and the last cursor", []int{len(first), len(rest), end}, []int{4, 3, 0})
}

func TestEventLogWraps(t *testing.T) {
	const flows, kept = 70_000, 65536
	p := newPoint(t, "", "max_flows: 70000", "admission: off, lease: 1s")
	_, added := p.Events().After(0, 1)
	p.dial(0, flows, admitted)
	p.Tick(p.now.Add(2 * time.Second))
	select {
	case <-added:
	default:
		t.Error("a waiting reader was not woken")
	}
	for after, want := range map[uint64]int{0: kept, flows - 3: 3, flows: 0, flows + 9: 0} {
		events, _ := p.Events().After(after, flows)
		equal(t, "events", len(events), want)
		for i, e := range events {
			if n := flows - want + i; e.Sequence != uint64(n+1) || e.Key != call(n) {
				t.Fatalf("event %d after %d is %+v", i, after, e)
			}
		}
	}
}
