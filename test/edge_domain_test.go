package test

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"sync"
	"testing"
	"time"

	"pcnd/internal/base/flow"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/lab"
)

const (
	ingressAddress = "203.0.113.1" // on the management link

	payloadLen = 160
	packetGap  = 20 * time.Millisecond
	callRate   = (14 + 20 + 8 + payloadLen) * 8 * uint64(time.Second/packetGap) // as the meters see it

	admissibleCalls, supportableCalls = 20, 51

	expedited, bestEffort = 0xb8, 0 // TOS bytes
)

var callee = netip.MustParseAddrPort(addressB + ":6000")

// domain is host a, an ingress, an interior node, an egress and host b, in a row and each in
// a namespace. Each link is a TAP port of one daemon; the edges open the interior's as interfaces.
type domain struct {
	t                         *testing.T
	a, b, egressHome          *lab.Namespace
	ingress, interior, egress *lab.Daemon
	authority                 *authority
	phones                    uint16

	mu      sync.Mutex
	arrived map[uint16]uint8 // the TOS of the latest packet at b, by source port
}

func newDomain(t *testing.T) *domain {
	d := &domain{
		t: t, a: lab.NewNamespace(t), b: lab.NewNamespace(t), egressHome: lab.NewNamespace(t),
		authority: newAuthority(t), arrived: map[uint16]uint8{},
	}
	ingressHome := lab.NewNamespace(t)
	ingressHome.Run("ip", "link", "add", "name", "manage", "type", "veth", "peer", "name", "manage", "netns", d.egressHome.Path())
	ingressHome.Up("manage", ingressAddress+"/24", 1500)
	d.egressHome.Up("manage", "203.0.113.2/24", 1500)

	// The buckets are deep, so that the burst after a stall of the machine does not pass for load.
	d.interior = d.start(lab.NewNamespace(t), fmt.Sprintf(`
ports:
  - {name: west, device: "net_tap0,iface=west", wire: east}
  - name: east
    device: net_tap1,iface=east
    meter:
      threshold: {rate: %d, depth: 500ms}
      excess: {rate: %d, depth: 300ms}
`, admissibleCalls*callRate, supportableCalls*callRate))
	handOver(d.interior, "west", ingressHome)
	handOver(d.interior, "east", d.egressHome)

	d.ingress = d.start(ingressHome, d.authority.api("listen: '"+ingressAddress+":7070', token_file: $DIR/token, "+
		"tls: {cert: $DIR/server.pem, key: $DIR/server.key}")+`
node: in
ports:
  - {name: outside, device: "net_tap0,iface=a", side: outside, wire: inside}
  - {name: inside, device: west}
decision: {t_crit: 2s}
ingress:
  burst: 5s
  implicit: {rate: 96kbit}
  aggregates: [{name: in-out, egress: out, prefixes: [`+addressB+`]}]
`)
	d.startEgress()
	handOver(d.ingress, "a", d.a)
	handOver(d.egress, "b", d.b)
	hosts := wire{a: d.a, b: d.b}
	hosts.up(1500)
	// Host a has to keep sending when the egress is gone, and ARP with it.
	d.a.Run("ip", "neighbour", "change", addressB, "dev", "a", "nud", "permanent")
	go d.receive(d.b.UDP(callee, 0))
	return d
}

func (d *domain) start(home *lab.Namespace, config string) *lab.Daemon {
	daemon := lab.NewDaemon(d.t, idleSleep+"pcn: {dscp: [EF]}\n"+config)
	daemon.Namespace = home
	return daemon.Start()
}

func egressConfig(a *authority) string {
	return a.api("token_file: $DIR/token, tls: {ca: $DIR/ca.pem}") + `
node: out
ports:
  - {name: inside, device: east, wire: outside}
  - {name: outside, device: "net_tap0,iface=b", side: outside}
egress:
  aggregates: [{name: in-out, prefixes: [` + addressA + `], report_to: "https://` + ingressAddress + `:7070"}]
`
}

func (d *domain) startEgress() {
	d.egress = d.start(d.egressHome, egressConfig(d.authority))
}

func handOver(from *lab.Daemon, tap string, to *lab.Namespace) {
	from.Namespace.Run("ip", "link", "set", "dev", tap, "netns", to.Path())
	to.Run("ip", "link", "set", "dev", tap, "txqueuelen", "20000", "up")
}

// receive runs until the socket is closed.
func (d *domain) receive(socket *lab.UDP) {
	for buf := make([]byte, payloadLen); ; {
		payload, tos, err := socket.Receive(buf)
		if err != nil {
			return
		}
		d.mu.Lock()
		d.arrived[binary.BigEndian.Uint16(payload)] = tos
		d.mu.Unlock()
	}
}

// wantArrival waits for a new packet of a flow to reach b with this TOS.
func (d *domain) wantArrival(key flow.Key, want uint8) {
	d.t.Helper()
	d.mu.Lock()
	delete(d.arrived, key.Src.Port())
	d.mu.Unlock()
	testenv.Eventually(d.t, fmt.Sprintf("%s to arrive with TOS %#x", key, want), func() bool {
		d.mu.Lock()
		defer d.mu.Unlock()
		tos, ok := d.arrived[key.Src.Port()]
		return ok && tos == want
	})
}

func (d *domain) newFlow() flow.Key {
	d.phones++
	return flow.Key{Proto: 17, Src: netip.AddrPortFrom(netip.MustParseAddr(addressA), 5000+d.phones), Dst: callee}
}

// talk sends a call's packets with a TOS, until it is told to hang up or the test ends.
func (d *domain) talk(key flow.Key, tos uint8) (hangUp func()) {
	socket, payload := d.a.UDP(key.Src, tos), make([]byte, payloadLen)
	binary.BigEndian.PutUint16(payload, key.Src.Port())
	jitter := rand.New(rand.NewPCG(1, uint64(key.Src.Port())))
	stop, done := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(done)
		// The schedule is absolute, so a stalled sender catches up and the mean rate holds.
		for due := time.Now().Add(time.Duration(jitter.Int64N(int64(packetGap)))); ; due = due.Add(packetGap) {
			select {
			case <-stop:
				return
			case <-time.After(time.Until(due) + time.Duration(jitter.Int64N(int64(2*time.Millisecond)))):
			}
			if err := socket.Send(payload, key.Dst); err != nil {
				d.t.Errorf("%s: %v", key, err)
				return
			}
		}
	}()
	hangUp = sync.OnceFunc(func() { close(stop); <-done })
	d.t.Cleanup(hangUp)
	return hangUp
}
