package test

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"pcnd/internal/base/flow"
	"pcnd/internal/testenv/lab"
)

// linkSize is the interior node's capacity and its two rates, each in calls.
type linkSize struct{ admissible, supportable, capacity float64 }

// rateOfCalls is in bits a second, as the meters see it.
func rateOfCalls(calls float64) uint64 { return uint64(calls * float64(callRate)) }

// inbandOptions are the ways in which the tests' domains differ. All else is at its default.
type inbandOptions struct {
	link            linkSize
	unpaced         bool   // calls are admitted as fast as they ask
	ingress, egress string // another build of pcnd for that node
}

// inband is a domain without a management link: reports and their answers share the interior's
// two queues with everything else.
type inband struct {
	*domain
	leakedProbes atomic.Int64         // datagrams that reached host b at the probes' port
	received     map[uint16]reception // by source port; guarded by mu
}

// reception is what host b has had of one call.
type reception struct{ next, lost uint32 }

func newInband(t *testing.T, o inbandOptions) *inband {
	d := &inband{domain: emptyDomain(t), received: map[uint16]reception{}}
	d.startInterior(o.link.config())
	d.ingressNS.Up("west", ingressAddress+"/24", 1500)
	d.egressNS.Up("east", "203.0.113.2/24", 1500)

	decision := ""
	if o.unpaced {
		decision = "decision: {ramp_rate: 1Gbit}"
	}
	d.startEdges(o.ingress, o.egress, decision, "")
	go receiveAll(d.b.UDP(callee, 0), d.onPacket)
	go receiveAll(d.b.UDP(netip.AddrPortFrom(callee.Addr(), 9), 0), func([]byte, uint8) { d.leakedProbes.Add(1) })
	d.awaitReports(2)
	return d
}

func (l linkSize) config() string {
	return fmt.Sprintf(`
ports:
  - {name: west, device: "net_tap0,iface=west", wire: east, queue: {rate: %d}}
  - name: east
    device: net_tap1,iface=east
    queue: {rate: %[1]d}
    meter: {threshold: {rate: %d}, excess: {rate: %d}}
`, rateOfCalls(l.capacity), rateOfCalls(l.admissible), rateOfCalls(l.supportable))
}

func (d *inband) setLink(l linkSize) {
	d.interior.WriteConfig(domainCommon + l.config())
	d.interior.Pcnd(0, "reload")
}

func (d *inband) onPacket(payload []byte, _ uint8) {
	port, number := binary.BigEndian.Uint16(payload), binary.BigEndian.Uint32(payload[2:])
	d.mu.Lock()
	defer d.mu.Unlock()
	if r := d.received[port]; number >= r.next {
		d.received[port] = reception{number + 1, r.lost + number - r.next}
	}
}

func (d *inband) reception(key flow.Key) reception {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.received[key.Src.Port()]
}

// repeat sends at an even pace until the test ends. After a stall it catches up, so the mean rate holds.
func (d *inband) repeat(gap time.Duration, send func(n int) error) {
	stop, done := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(done)
		for n, start := 0, time.Now(); ; n++ {
			select {
			case <-stop:
				return
			case <-time.After(time.Until(start.Add(time.Duration(n) * gap))):
			}
			if err := send(n); err != nil {
				d.t.Error(err)
				return
			}
		}
	}()
	d.t.Cleanup(func() { close(stop); <-done })
}

// startCalls has each call send a numbered packet once in gap, until the test ends.
func (d *inband) startCalls(calls []flow.Key, gap time.Duration) {
	var sockets []*lab.UDP
	for _, key := range calls {
		sockets = append(sockets, d.a.UDP(key.Src, bestEffort))
	}
	payload := make([]byte, payloadLen)
	d.repeat(gap/time.Duration(len(calls)), func(n int) error {
		i := n % len(calls)
		binary.BigEndian.PutUint16(payload, calls[i].Src.Port())
		binary.BigEndian.PutUint32(payload[2:], uint32(n/len(calls)))
		return sockets[i].Send(payload, callee)
	})
}

// flood sends best-effort traffic both ways, at the rate of so many calls, until the test ends.
func (d *inband) flood(calls float64) {
	atA, atB := netip.MustParseAddrPort(addressA+":7000"), netip.MustParseAddrPort(addressB+":7000")
	a, b, payload := d.a.UDP(atA, bestEffort), d.b.UDP(atB, bestEffort), make([]byte, 1200)
	d.repeat(time.Duration(8*len(payload))*time.Second/time.Duration(rateOfCalls(calls)), func(int) error {
		return cmp.Or(a.Send(payload, atB), b.Send(payload, atA))
	})
}

// stillAdmitted returns those of the calls that are still admitted.
func (d *inband) stillAdmitted(calls []flow.Key) (left []flow.Key) {
	for _, key := range calls {
		f, err := d.client().Flow(d.t.Context(), key)
		if must(d.t, err); f.State == "admitted" {
			left = append(left, key)
		}
	}
	return left
}

// awaitTermination waits until at least so many calls have ended, and then no more for ten reports.
func (d *inband) awaitTermination(least uint64) (ended uint64) {
	d.t.Helper()
	d.await(fmt.Sprint(least, " calls to end"), func() bool { return d.aggregate().TerminatedFlows >= least })
	d.await("termination to stop", func() bool {
		ended = d.aggregate().TerminatedFlows
		d.awaitReports(10)
		return d.aggregate().TerminatedFlows == ended
	})
	return ended
}
