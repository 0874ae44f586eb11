package admission_test

import (
	"fmt"
	"testing"
	"time"

	"pcnd/internal/control/admission"
)

// ringing is room for a call; talking gives it a flow from any port, and RTCP.
func ringing(n int) admission.Reservation {
	return admission.Reservation{Call: fmt.Sprint(n), To: "out", State: admission.Open, Rate: callRate + 4000, LeaseSeconds: 5, Path: call(n)}
}

func talking(n int) admission.Reservation {
	q, rtp := ringing(n), call(n).FromAnyPort()
	rtcp := rtp
	rtcp.Src = call(1000 + n).FromAnyPort().Src
	q.Flows = []admission.CallFlow{{Key: rtp, Rate: callRate}, {Key: rtcp, Rate: 4000, RTCP: true}}
	return q
}

func as(standing admission.Standing, n int) admission.Reservation {
	return admission.Reservation{Call: fmt.Sprint(n), To: "out", State: standing}
}

func (p *point) reserve(q admission.Reservation, want admission.Standing, reason admission.Reason) {
	p.t.Helper()
	if o := p.Reserve(p.now, "out", q); o.State != want || o.Reason != reason {
		p.t.Fatalf("call %s: got %+v, want %s %s", q.Call, o, want, reason)
	}
}

func TestRoomCountsTowardsTheRampAndNeedsNoSecondJudgement(t *testing.T) {
	p := newPoint(t, "", "", "ramp_rate: 200kbit")
	for _, n := range []int{0, 0, 1, 1} {
		p.reserve(ringing(n), admission.Open, "")
	}
	p.reserve(ringing(2), admission.Refused, admission.Ramp)
	p.dial(2, 3, admission.Ramp)
	equal(t, "room", []uint64{p.aggregate().ReservedRate, p.aggregate().GrantedRate}, []uint64{168_000, 0})

	p.hear(rates(0, 1000, 0))
	p.reserve(talking(0), admission.Open, "")
	more := talking(0)
	more.Rate *= 2
	p.reserve(more, admission.Refused, admission.PreCongestion)
	equal(t, "room", []uint64{p.aggregate().ReservedRate, p.aggregate().GrantedRate}, []uint64{84_000, 84_000})

	p.wait(time.Minute)
	equal(t, "reservations that send", p.counters().Reservations, 1)
	p.Tick(p.now.Add(time.Second))
	p.Tick(p.now.Add(10 * time.Second))
	equal(t, "left after a silence", []int{p.counters().Reservations, len(p.ingress.slots), p.aggregate().Calls}, []int{0, 0, 0})
}

func TestAFullTableLeavesAReservationAsItWas(t *testing.T) {
	p := newPoint(t, "", "max_flows: 9", "")
	p.dial(100, 108, admitted)
	p.reserve(ringing(0), admission.Open, "")
	p.reserve(talking(0), admission.Refused, admission.TableFull)
	equal(t, "flows and room", []int{len(p.ingress.slots), int(p.aggregate().ReservedRate)}, []int{8, 84_000})
}

func TestCallsEndWholeAndReliefIsCounted(t *testing.T) {
	for relieved, want := range map[int]int{0: 6, 4: 2, 6: 0} {
		p := newPoint(t, "", "", "rules: cautious, pacing: false, ramp_rate: 1Tbit")
		for n := range 60 {
			q := talking(n)
			q.Priority = uint8(n / 59) // the newest
			p.reserve(q, admission.Open, "")
			p.now = p.now.Add(time.Millisecond)
		}
		all := 60 * (callRate + 64_000) / 8.0 // in this fake, RTCP sends all that it may
		over := rates(0, all-59_900, 59_900)
		p.hear(over, over, over)
		for n := range relieved {
			p.reserve(as(admission.Ended, n), admission.Ended, "")
		}
		p.hear(over)
		p.Tick(p.now.Add(10 * time.Millisecond))
		ended := p.Terminated()
		equal(t, "terminated", []int{len(ended), p.counters().Flows.Terminated}, []int{want, 2 * (want + relieved)})
		p.reserve(talking(59), admission.Open, "")
		if want > 0 {
			p.reserve(talking(58), admission.WasTerminated, "")
			p.reserve(as(admission.Ended, 58), admission.Ended, "")
			equal(t, "yet to be told", len(p.Terminated()), want-1)
		}
	}
}

func TestCallsThatShareAFlowAddUp(t *testing.T) {
	p := newPoint(t, "", "", "")
	second, key := talking(0), talking(0).Flows[0].Key
	second.Call = "1"
	p.reserve(talking(0), admission.Open, "")
	p.reserve(second, admission.Open, "")
	policed := func() uint64 { return p.ingress.flows[p.ingress.slots[key]].rate }
	equal(t, "both", policed(), 2*callRate)
	_, err := p.Withdraw(key)
	equal(t, "a release of the flow", p.reason(err), admission.InCall)
	p.reserve(as(admission.Released, 0), admission.Released, "")
	equal(t, "one", policed(), callRate)
	p.reserve(as(admission.Ended, 1), admission.Ended, "")
	equal(t, "none", policed(), 0)
}

func TestACallTakesOverFromItsImplicitFlow(t *testing.T) {
	p := newPoint(t, "", "implicit: {rate: 80kbit}", "t_crit: 1h")
	p.Seen(p.now, call(0))
	p.reserve(talking(0), admission.Open, "")
	p.wait(2 * time.Second)
	p.Seen(p.now, call(0))
	_, implicit := p.Lookup(call(0))
	equal(t, "the implicit flow", implicit, false)
}
