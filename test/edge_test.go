package test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pcnd/internal/base/flow"
	"pcnd/internal/base/stats"
	"pcnd/internal/control/admission"
	"pcnd/internal/daemon/api"
	"pcnd/internal/testenv"
)

const (
	// Ordinary calls have priority 0. Any other is spared for over a second, in case another node has lower ones.
	lowPriority, highPriority = 0, 200
	lowCalls, highCalls       = 24, 12
)

// TestThreeDaemonsCloseTheLoop is one test, as each part starts from the load that the last left.
func TestThreeDaemonsCloseTheLoop(t *testing.T) {
	d := newDomain(t)
	high, hangUp := d.admit(highCalls, highPriority), map[flow.Key]func(){}
	for _, key := range high {
		hangUp[key] = d.startCall(key, bestEffort)
	}
	d.wantArrival(high[0], expedited)
	d.awaitReports(5)

	// These are all admitted before any is heard, and then take the load over the admissible rate.
	low := d.admit(lowCalls, lowPriority)
	for _, key := range low {
		hangUp[key] = d.startCall(key, bestEffort)
	}
	d.awaitVerdict(admission.PreCongestion)
	d.implicitCall("blocked", bestEffort)
	if a := d.aggregate(); a.TerminatedFlows != 0 {
		t.Fatalf("flows were terminated below the supportable rate: %+v", a)
	}

	d.halveSupportableRate(low)
	d.wantArrival(high[0], expedited)

	for _, key := range low {
		hangUp[key]()
		d.release(key)
	}
	d.awaitVerdict("")
	d.implicitCall("admitted", expedited)

	d.loseEgress(high)
	for _, key := range high {
		hangUp[key]()
	}
	d.ingress.Stop()
	d.interior.Stop()
	if marks := d.egress.Stop().Egress; marks.Other != (stats.Marks{}) {
		t.Errorf("PCN packets arrived outside the aggregate: %+v", marks)
	}
}

func (d *domain) client() *api.Client { return api.NewClient(d.ingress.Socket) }

func (d *domain) aggregate() stats.IngressAggregate {
	return d.ingress.Status().Ingress.Aggregates["in-out"]
}

// await is testenv.Eventually at a pace that leaves the CPUs to the daemons.
func (d *domain) await(what string, cond func() bool) {
	d.t.Helper()
	testenv.Eventually(d.t, what, func() bool {
		done := cond()
		if !done {
			time.Sleep(packetGap)
		}
		return done
	})
}

func (d *domain) awaitReports(n uint64) {
	d.t.Helper()
	n += d.aggregate().Reports
	d.await("reports", func() bool { return d.aggregate().Reports >= n })
}

// request returns why a flow was refused, or "".
func (d *domain) request(key flow.Key, priority uint8) admission.Reason {
	_, err := d.client().RequestFlow(d.t.Context(), key, api.FlowRequest{Rate: 96_000, Priority: priority})
	if refusal, ok := errors.AsType[*admission.Refusal](err); ok {
		return refusal.Reason
	}
	must(d.t, err)
	return ""
}

func (d *domain) release(key flow.Key) {
	_, err := d.client().ReleaseFlow(d.t.Context(), key)
	must(d.t, err)
}

func (d *domain) admit(n int, priority uint8) (keys []flow.Key) {
	d.t.Helper()
	for range n {
		key := d.newFlow()
		d.await("admission", func() bool { return d.request(key, priority) == "" })
		keys = append(keys, key)
	}
	return keys
}

// awaitVerdict waits until a new flow is refused for this reason, or admitted if it is "".
func (d *domain) awaitVerdict(want admission.Reason) {
	d.t.Helper()
	key := d.newFlow()
	d.await(fmt.Sprintf("the verdict %q on a new flow", want), func() bool {
		defer d.release(key)
		return d.request(key, 0) == want
	})
}

// implicitCall calls with the PCN DSCP and no signalling. A stall of the machine can sway
// one report, and the verdict with it, so it may try a few times.
func (d *domain) implicitCall(state string, tos uint8) {
	d.t.Helper()
	var f admission.Flow
	for try := 0; try < 3 && f.State != state; try++ {
		d.awaitReports(2)
		key := d.newFlow()
		hangUp := d.startCall(key, expedited)
		d.await("a verdict on the implicit flow", func() bool {
			f, _ = d.client().Flow(d.t.Context(), key) // unknown until it is judged
			return f.Implicit
		})
		if f.State == state {
			d.wantArrival(key, tos)
		}
		hangUp()
		d.release(key)
	}
	if f.State != state {
		d.t.Fatalf("the implicit flow is %+v, want it %s", f, state)
	}
}

func (d *domain) halveSupportableRate(low []flow.Key) {
	const rate = supportableCalls * callRate / 2
	t, next := d.t, watch(d.t, d.ingress)
	next("listening")
	d.interior.Pcnd(0, "set", "east", "excess", fmt.Sprint(rate))
	halved := time.Now()

	var last api.Event
	for calls := uint64(lowCalls + highCalls); calls*callRate > rate; calls-- {
		d.await("a termination", func() bool { return d.aggregate().TerminatedFlows > lowCalls+highCalls-calls })
		if last = next("terminated"); last.Priority != lowPriority || !slices.Contains(low, last.Flow) {
			t.Fatalf("%+v ended before the flows of low priority", last.EndedFlow)
		}
	}
	took := last.Time.Sub(halved)
	if took > 3*time.Second {
		t.Errorf("it took %v to end enough flows, want at most 3 s", took)
	}

	// The terminated calls still talk, but no longer count against the link.
	d.wantArrival(last.Flow, bestEffort)
	if reason := d.request(last.Flow, lowPriority); reason != admission.Terminated {
		t.Errorf("renewing a terminated flow gives %q", reason)
	}
	sent := func() (bits, seconds float64) {
		s := d.interior.Status()
		pcn := s.Ports["east"].PCN
		return float64(8 * (pcn.NM.Bytes + pcn.ThM.Bytes + pcn.ETM.Bytes)), s.ElapsedSeconds
	}
	var load float64
	bits, seconds := sent()
	d.await("the link's load to be under the supportable rate", func() bool {
		d.awaitReports(5)
		moreBits, moreSeconds := sent()
		load = (moreBits - bits) / (moreSeconds - seconds)
		return load <= float64(rate)
	})
	ended := d.aggregate().TerminatedFlows
	t.Logf("%d calls ended, enough of them within %v; the load is %.0f%% of the supportable rate", ended, took, 100*load/float64(rate))
	if ended >= lowCalls {
		t.Errorf("%d calls ended, where 11 would do", ended)
	}
}

func (d *domain) loseEgress(calls []flow.Key) {
	t := d.t
	logged := len(d.ingress.Log())
	awaitLog := func(text string) {
		d.await(text, func() bool { return strings.Contains(d.ingress.Log()[logged:], text) })
	}
	d.egress.Kill()
	awaitLog(`"alarm":"lost_contact"`)
	d.awaitVerdict(admission.LostContact)
	d.ingress.Pcnd(0, "status").WantStdout("block (lost contact)")

	for _, key := range calls {
		if reason := d.request(key, highPriority); reason != "" {
			t.Errorf("renewing %s gives %q", key, reason)
		}
	}
	forwarded := func() uint64 { return d.interior.Status().Ports["east"].PCN.NM.Packets }
	enough := forwarded() + uint64(10*len(calls))
	d.await("the ingress to go on colouring and forwarding", func() bool { return forwarded() >= enough })

	d.startEgress("")
	awaitLog("contact with the egress node is back")
	d.awaitVerdict("")
}
