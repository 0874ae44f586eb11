package admission_test

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"pcnd/internal/base/flow"
	"pcnd/internal/control/admission"
)

const implicit = "implicit: {rate: 80kbit}"

func rtcpOf(rtp flow.Key) flow.Key {
	rtp.Src, rtp.Dst = netip.AddrPortFrom(rtp.Src.Addr(), rtp.Src.Port()+1), netip.AddrPortFrom(rtp.Dst.Addr(), rtp.Dst.Port()+1)
	return rtp
}

// talk has flows send at their rates, admitted or not, while a report comes each interval.
func (p *point) talk(d time.Duration, report admission.Report, rates map[flow.Key]uint64) {
	p.t.Helper()
	for range d / interval {
		for key, rate := range rates {
			if slot, known := p.ingress.slots[key]; known {
				f := &p.ingress.flows[slot]
				f.octets += rate/80 - f.rate/80 // hear adds the rest
			} else {
				p.Seen(p.now, key)
			}
		}
		p.hear(report)
	}
}

func (p *point) stateOf(key flow.Key) string {
	f, _ := p.Lookup(key)
	return f.State
}

func TestABlockedCallIsJudgedAgain(t *testing.T) {
	p, sending := cautious(t, "", implicit, 0), map[flow.Key]uint64{call(0): callRate}
	p.hear(rates(0, 1, 0))
	p.talk(5*time.Second, rates(0, 1, 0), sending)
	equal(t, "while marks come", p.stateOf(call(0)), "blocked")
	p.talk(4*time.Second, rates(1, 0, 0), sending)
	equal(t, "after them", p.stateOf(call(0)), "admitted")
	equal(t, "refusals", p.counters().Refusals, map[string]uint64{"pre_congestion": 1})
}

func TestInventedFlowsDoNotShutOutSignalledCalls(t *testing.T) {
	p := cautious(t, "", implicit, 0)
	for n := range 1000 {
		p.Seen(p.now, call(1+n))
	}
	between(t, "the wait", p.await(0, rates(1, 0, 0), admitted).Seconds(), 0, 0.2)
}

func TestASlowFlowOutlastsItsProbes(t *testing.T) {
	p, idle := cautious(t, "", implicit, 0), probed(rates(0, 0, 0))
	p.hear(idle)
	p.Seen(p.now, call(0))
	equal(t, "at first", p.stateOf(call(0)), "")
	p.talk(2*time.Second, idle, nil)
	p.Seen(p.now, call(0))
	equal(t, "at its second packet", p.stateOf(call(0)), "admitted")
}

func TestRTCPFollowsItsCall(t *testing.T) {
	rtp, rtcp := call(0), rtcpOf(call(0))
	for name, first := range map[string]flow.Key{"RTP first": rtp, "RTCP first": rtcp} {
		t.Run(name, func(t *testing.T) {
			p, sending := cautious(t, "", implicit, 0), map[flow.Key]uint64{rtp: callRate, rtcp: 2400}
			p.Seen(p.now, first)
			p.talk(3*time.Second, rates(1e4, 0, 0), sending)
			equal(t, "state", p.stateOf(rtcp), "admitted")
			equal(t, "granted", p.aggregate().GrantedRate, callRate+callRate/20)

			overload := rates(0, 0, 1e4)
			overload.ETMFlows = []flow.Key{rtp, rtcp}
			p.talk(4*time.Second, overload, sending)
			equal(t, "states after an overload", []string{p.stateOf(rtp), p.stateOf(rtcp)}, []string{"terminated", "terminated"})
			equal(t, "calls ended", p.aggregate().TerminatedFlows, 1)
		})
	}
}

func TestRTCPNeedsNoAdmissionButACallOnItsPortDoes(t *testing.T) {
	p := cautious(t, "", implicit, 2)
	quiet, loud := rtcpOf(call(0)), rtcpOf(call(1))
	p.hear(rates(0, 1, 0))
	p.talk(4*interval, rates(0, 1, 0), map[flow.Key]uint64{quiet: 2400, loud: callRate})
	equal(t, "states", []string{p.stateOf(quiet), p.stateOf(loud)}, []string{"admitted", "blocked"})
}

func TestACallThatIsPolicedForLongRaisesAnAlarm(t *testing.T) {
	p := cautious(t, "", implicit, 0)
	p.talk(2*time.Second, rates(1, 0, 0), map[flow.Key]uint64{call(0): callRate, call(1): 2 * callRate})
	p.talk(5*time.Second, rates(1, 0, 0), map[flow.Key]uint64{call(0): callRate, call(1): callRate})
	equal(t, "alarms after a short excess", p.OverRateAlarms(), 0)

	p.talk(12*time.Second, rates(1, 0, 0), map[flow.Key]uint64{call(0): 88_000, call(1): callRate})
	equal(t, "alarms", p.OverRateAlarms(), 1)
	for _, want := range []string{`"alarm":"over_rate"`, call(0).String(), "sending 88 kbit/s", "raise ingress.implicit.rate"} {
		if strings.Count(p.log.String(), want) != 1 {
			t.Errorf("want %s once in %s", want, &p.log)
		}
	}
}
