package test

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"net/netip"
	"sync"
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
	strays atomic.Int64 // datagrams that reached host b at the probes' port

	heardMu sync.Mutex
	heard   map[uint16]reception // by source port
}

// reception is what host b has had of one call.
type reception struct{ next, lost uint32 }

func newInband(t *testing.T, o inbandOptions) *inband {
	d := &inband{heard: map[uint16]reception{}, domain: &domain{
		t: t, a: lab.NewNamespace(t), b: lab.NewNamespace(t), egressHome: lab.NewNamespace(t), authority: newAuthority(t),
	}}
	ingressHome := lab.NewNamespace(t)
	d.interior = d.run("", lab.NewNamespace(t), o.link.config())
	handOver(d.interior, "west", ingressHome)
	handOver(d.interior, "east", d.egressHome)
	ingressHome.Up("west", ingressAddress+"/24", 1500)
	d.egressHome.Up("east", "203.0.113.2/24", 1500)

	decision := ""
	if o.unpaced {
		decision = "decision: {ramp_rate: 1Gbit}"
	}
	d.ingress = d.run(o.ingress, ingressHome, d.authority.api("listen: '"+ingressAddress+":7070', token_file: $DIR/token, "+
		"tls: {cert: $DIR/server.pem, key: $DIR/server.key}")+`
node: in
ports:
  - {name: outside, device: "net_tap0,iface=a", side: outside, wire: inside}
  - {name: inside, device: west}
ingress: {aggregates: [{name: in-out, egress: out, prefixes: [`+addressB+`]}]}
`+decision)
	d.egress = d.run(o.egress, d.egressHome, egressConfig(d.authority))
	handOver(d.ingress, "a", d.a)
	handOver(d.egress, "b", d.b)
	wire{a: d.a, b: d.b}.up(1500)

	go receiveAll(d.b.UDP(callee, 0), d.hear)
	go receiveAll(d.b.UDP(netip.AddrPortFrom(callee.Addr(), 9), 0), func([]byte) { d.strays.Add(1) })
	d.awaitReports(2)
	return d
}

const inbandCommon = idleSleep + "pcn: {dscp: [EF]}\n"

func (d *inband) run(binary string, home *lab.Namespace, config string) *lab.Daemon {
	daemon := lab.NewDaemon(d.t, inbandCommon+config)
	daemon.Namespace, daemon.Cmd.Path = home, cmp.Or(binary, daemon.Cmd.Path)
	return daemon.Start()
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
	d.interior.WriteConfig(inbandCommon + l.config())
	d.interior.Pcnd(0, "reload")
}

// receiveAll runs until the socket is closed, or silent for longer than any test.
func receiveAll(socket *lab.UDP, use func(payload []byte)) {
	for buf := make([]byte, payloadLen); ; {
		payload, _, err := socket.Receive(buf)
		if err != nil {
			return
		}
		use(payload)
	}
}

func (d *inband) hear(payload []byte) {
	port, number := binary.BigEndian.Uint16(payload), binary.BigEndian.Uint32(payload[2:])
	d.heardMu.Lock()
	defer d.heardMu.Unlock()
	if r := d.heard[port]; number >= r.next {
		d.heard[port] = reception{number + 1, r.lost + number - r.next}
	}
}

func (d *inband) reception(key flow.Key) reception {
	d.heardMu.Lock()
	defer d.heardMu.Unlock()
	return d.heard[key.Src.Port()]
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

// talkAll has each call send a numbered packet once in gap, until the test ends.
func (d *inband) talkAll(calls []flow.Key, gap time.Duration) {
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

// survivors returns those of the calls that are still admitted.
func (d *inband) survivors(calls []flow.Key) (left []flow.Key) {
	for _, key := range calls {
		f, err := d.client().Flow(d.t.Context(), key)
		if lab.Must(d.t, err); f.State == "admitted" {
			left = append(left, key)
		}
	}
	return left
}

// awaitCalm waits until at least so many calls have ended, and then no more for ten reports.
func (d *inband) awaitCalm(least uint64) (ended uint64) {
	d.t.Helper()
	d.await(fmt.Sprint(least, " calls to end"), func() bool { return d.aggregate().TerminatedFlows >= least })
	d.await("termination to stop", func() bool {
		ended = d.aggregate().TerminatedFlows
		d.awaitReports(10)
		return d.aggregate().TerminatedFlows == ended
	})
	return ended
}
