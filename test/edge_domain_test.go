package test

import (
	"cmp"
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
	a, b, ingressNS, egressNS *lab.Namespace
	ingress, interior, egress *lab.Daemon
	authority                 *authority
	flows                     uint16

	mu      sync.Mutex
	arrived map[uint16]uint8 // the TOS of the latest packet at b, by source port
}

// emptyDomain has the namespaces, and no daemon yet.
func emptyDomain(t *testing.T) *domain {
	return &domain{
		t: t, a: lab.NewNamespace(t), b: lab.NewNamespace(t), ingressNS: lab.NewNamespace(t), egressNS: lab.NewNamespace(t),
		authority: newAuthority(t), arrived: map[uint16]uint8{},
	}
}

func newDomain(t *testing.T) *domain {
	d := emptyDomain(t)
	d.ingressNS.IP("link add name manage type veth peer name manage netns " + d.egressNS.Path())
	d.ingressNS.Up("manage", ingressAddress+"/24", 1500)
	d.egressNS.Up("manage", "203.0.113.2/24", 1500)

	// The buckets are deep, so that the burst after a stall of the machine does not pass for load.
	d.startInterior(fmt.Sprintf(`
ports:
  - {name: west, device: "net_tap0,iface=west", wire: east}
  - name: east
    device: net_tap1,iface=east
    meter:
      threshold: {rate: %d, depth: 500ms}
      excess: {rate: %d, depth: 300ms}
`, admissibleCalls*callRate, supportableCalls*callRate))
	d.startEdges("", "", "decision: {t_crit: 2s}", "burst: 5s, implicit: {rate: 96kbit}")
	// Host a has to keep sending when the egress is gone, and ARP with it.
	d.a.IP("neighbour change " + addressB + " dev a nud permanent")
	go receiveAll(d.b.UDP(callee, 0), func(payload []byte, tos uint8) {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.arrived[binary.BigEndian.Uint16(payload)] = tos
	})
	return d
}

const domainCommon = idleSleep + "pcn: {dscp: [EF]}\n"

// start runs a build of pcnd; "" is the one under test.
func (d *domain) start(build string, ns *lab.Namespace, config string) *lab.Daemon {
	daemon := daemonIn(d.t, ns, domainCommon+config)
	daemon.Cmd.Path = cmp.Or(build, daemon.Cmd.Path)
	return daemon.Start()
}

func (d *domain) startInterior(config string) {
	d.interior = d.start("", lab.NewNamespace(d.t), config)
	moveTAP(d.interior, "west", d.ingressNS)
	moveTAP(d.interior, "east", d.egressNS)
}

// startEdges also joins the hosts. The ingress gets a decision section, and further keys of its own.
func (d *domain) startEdges(ingressBuild, egressBuild, decision, ingressKeys string) {
	d.ingress = d.start(ingressBuild, d.ingressNS, d.authority.api("listen: '"+ingressAddress+":7070', token_file: $DIR/token, "+
		"tls: {cert: $DIR/server.pem, key: $DIR/server.key}")+`
node: in
ports:
  - {name: outside, device: "net_tap0,iface=a", side: outside, wire: inside}
  - {name: inside, device: west}
ingress: {aggregates: [{name: in-out, egress: out, prefixes: [`+addressB+`]}], `+ingressKeys+`}
`+decision)
	d.startEgress(egressBuild)
	moveTAP(d.ingress, "a", d.a)
	moveTAP(d.egress, "b", d.b)
	wire{a: d.a, b: d.b}.up(1500)
}

func (d *domain) startEgress(build string) {
	d.egress = d.start(build, d.egressNS, d.authority.api("token_file: $DIR/token, tls: {ca: $DIR/ca.pem}")+`
node: out
ports:
  - {name: inside, device: east, wire: outside}
  - {name: outside, device: "net_tap0,iface=b", side: outside}
egress:
  aggregates: [{name: in-out, prefixes: [`+addressA+`], report_to: "https://`+ingressAddress+`:7070"}]
`)
}

func moveTAP(from *lab.Daemon, tap string, to *lab.Namespace) {
	from.Namespace.IP("link set dev " + tap + " netns " + to.Path())
	to.IP("link set dev " + tap + " txqueuelen 20000 up")
}

// receiveAll runs until the socket is closed, or silent for longer than any test.
func receiveAll(socket *lab.UDP, use func(payload []byte, tos uint8)) {
	for buf := make([]byte, payloadLen); ; {
		payload, tos, err := socket.Receive(buf)
		if err != nil {
			return
		}
		use(payload, tos)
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
	d.flows++
	return flow.Key{Proto: 17, Src: netip.AddrPortFrom(netip.MustParseAddr(addressA), 5000+d.flows), Dst: callee}
}

// startCall sends a call's packets with a TOS, until it is told to hang up or the test ends.
func (d *domain) startCall(key flow.Key, tos uint8) (hangUp func()) {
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
