package offline_test

import (
	"bytes"
	"fmt"
	"net/netip"
	"testing"
	"time"

	"pcnd/internal/base/flow"
	"pcnd/internal/base/frame"
	"pcnd/internal/base/packet"
	"pcnd/internal/base/stats"
	"pcnd/internal/control/admission"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/rig"
)

const (
	efDS, efNM, efETM = 46 << 2, 46<<2 | 0b10, 46<<2 | 0b11

	probeDomain = "pcn: {dscp: [EF]}\nmpls: {classes: [{dscp: [EF], not_pcn: 4, nm: 5, thm: 6, etm: 7}]}\n"
	probeSites  = `
ingress:
  flows: [{proto: udp, dst_port: 6000}]
  aggregates:
    - {name: far, egress: e, prefixes: [198.51.100.0/24, '2001:db8:2::/48']}
    - {name: other, egress: e, prefixes: [203.0.113.0/24]}
`
	oneWire  = "ports: [{name: a, side: outside, wire: b}, {name: b}]\n"
	twoWires = "ports: [{name: a, side: outside, wire: b}, {name: b}, {name: c, side: outside, wire: d}, {name: d}]\n"
	wireOut  = "ports: [{name: a, wire: b}, {name: b, side: outside}]\n"
)

// ingress is a node whose probes the test asks for.
type ingress struct {
	*rig.Rig
	t *testing.T
}

func newIngress(t *testing.T, yaml string) ingress {
	return ingress{rig.New(t, probeDomain+yaml+probeSites), t}
}

func (in ingress) receive(port int, burst ...packet.Packet) {
	var frames []frame.Frame
	for _, p := range burst {
		frames = append(frames, frame.Frame{Port: port, Time: in.Now, Data: p.Bytes()})
	}
	in.Run(frames...)
}

// ask calls for a probe as the decision point does. It leaves with the next timer.
func (in ingress) ask(aggregate int, call packet.Packet) bool {
	key := flow.Key{Proto: 17, Src: netip.AddrPortFrom(call.Src, call.SrcPort), Dst: netip.AddrPortFrom(call.Dst, call.DstPort)}
	e := in.Node.Engine()
	return e.Edge.Ingress(e.Current()).Probe(aggregate, key)
}

// probe returns the one frame that a probe for the call becomes.
func (in ingress) probe(aggregate int, call packet.Packet) frame.Frame {
	in.t.Helper()
	sent := in.ask(aggregate, call)
	out := in.Advance(100 * time.Millisecond)
	if !sent || len(out) != 1 {
		in.t.Fatalf("sent: %t, and %d frames left", sent, len(out))
	}
	return out[0]
}

func offlineMAC(port byte) packet.MAC { return packet.MAC{2, 'p', 'c', 'n', 0, port} }

// probeOf is the probe of a call that comes by the first port.
func probeOf(call packet.Packet, ds uint8) packet.Packet {
	call.SrcMAC, call.TOS, call.DF = offlineMAC(0), ds, true
	call.SrcPort, call.DstPort, call.Payload = 9, 9, []byte("pcnd probe RFC5559")
	return call
}

func eachFamily(t *testing.T, test func(t *testing.T, call packet.Packet, octets uint64)) {
	t.Run("IPv4", func(t *testing.T) { test(t, rig.IPv4(efDS), 46) })
	t.Run("IPv6", func(t *testing.T) { test(t, rig.IPv6(efDS), 66) })
}

func TestRFC5559AppendixA1ProbeIsColouredWithoutAFlow(t *testing.T) {
	eachFamily(t, func(t *testing.T, call packet.Packet, octets uint64) {
		in := newIngress(t, oneWire)
		want := probeOf(call, efNM)
		want.DstMAC = offlineMAC(1)
		if got := in.probe(0, call); got.Port != 1 || !bytes.Equal(got.Data, want.Bytes()) {
			t.Errorf("port %d sent\n%x, want\n%x", got.Port, got.Data, want.Bytes())
		}
		in.receive(0, probeOf(call, efDS), probeOf(call, efNM)) // a host's imitations
		s := in.Stats()
		if got := s.Ingress.Aggregates["far"].Coloured; s.Generated != 1 || got != (stats.Count{Packets: 1, Bytes: octets}) || s.Ingress.Coloured != got {
			t.Errorf("%d generated; coloured %+v, of which %+v in the aggregate", s.Generated, s.Ingress.Coloured, got)
		}
	})
}

func TestProbesAreMarkedOnTheWayAndEndAtTheEgress(t *testing.T) {
	const (
		routes  = "routes: [{prefix: 198.51.100.0/24, %s}, {prefix: '2001:db8:2::/48', %[1]s}]\n"
		tunnels = "tunnels: [{name: t, local: '%s', remote: '%s'}]\n"
		ports   = "ports: [{name: a, side: outside, wire: b}, {name: b, queue: {rate: 1Mbit}, meter: " +
			"{threshold: {rate: 1kbit, depth: 2kB}, excess: {rate: 1kbit, depth: 2kB}}}]\n"
	)
	pushed, wrapped := fmt.Sprintf(routes, "push: [100]"), fmt.Sprintf(routes, "tunnel: t")
	for name, way := range map[string]struct{ head, tail, aggregate string }{
		"bare":           {"", "", "prefixes: [192.0.2.0/24, '2001:db8:1::/48']"},
		"popped":         {pushed, "labels: [{in: 100, pop: ip}]\n", "labels: 100"},
		"still labelled": {pushed, "labels: [{in: 100, swap: [200, 300]}]\n", "labels: 100"},
		"IPv4 tunnel":    {wrapped + fmt.Sprintf(tunnels, "10.0.0.1", "10.0.0.2"), fmt.Sprintf(tunnels, "10.0.0.2", "10.0.0.1"), "tunnels: t"},
		"IPv6 tunnel":    {wrapped + fmt.Sprintf(tunnels, "fd00::1", "fd00::2"), fmt.Sprintf(tunnels, "fd00::2", "fd00::1"), "tunnels: t"},
	} {
		t.Run(name, func(t *testing.T) {
			eachFamily(t, func(t *testing.T, call packet.Packet, octets uint64) {
				const probes = 60
				in := newIngress(t, ports+way.head)
				out := rig.New(t, probeDomain+wireOut+way.tail+"egress: {aggregates: [{name: far, "+way.aggregate+"}]}")
				out.OnReport(func(r admission.Report) {
					if len(r.ETMFlows) > 0 {
						t.Errorf("a report names %v", r.ETMFlows)
					}
				})
				for range probes {
					if leaked := out.Cross(in.probe(0, call).Data); leaked != nil {
						t.Fatalf("a host got %x", leaked)
					}
				}
				out.Advance(time.Second)
				s := out.Stats()
				got := s.Egress.Aggregates["far"]
				if got.Probes != probes || s.Consumed != probes || got.NM.Packets*got.ThM.Packets*got.ETM.Packets == 0 ||
					got.NM.Bytes+got.ThM.Bytes+got.ETM.Bytes != probes*octets {
					t.Errorf("%d consumed, and the aggregate has %+v", s.Consumed, got)
				}
			})
		})
	}
}

func TestEgressPassesWhatOnlyResemblesAProbe(t *testing.T) {
	eachFamily(t, func(t *testing.T, call packet.Packet, _ uint64) {
		out := rig.New(t, probeDomain+wireOut)
		for name, change := range map[string]func(*packet.Packet){
			"not PCN":      func(p *packet.Packet) { p.TOS = efDS },
			"another port": func(p *packet.Packet) { p.SrcPort++ },
			"another text": func(p *packet.Packet) { p.Payload[len(p.Payload)-1]++ },
			"longer":       func(p *packet.Packet) { p.Payload = append(p.Payload, 0) },
		} {
			p := probeOf(call, efETM)
			if change(&p); out.Cross(p.Bytes()) == nil {
				t.Errorf("%s: it was consumed", name)
			}
		}
		if out.Cross(probeOf(call, efETM).Bytes()) != nil {
			t.Error("a probe of no aggregate reached a host")
		}
	})
}

func TestProbeTakesTheLinkHeaderOfCalls(t *testing.T) {
	via := func(p packet.Packet, router byte, tags ...packet.Tag) packet.Packet {
		p.DstMAC, p.Tags = packet.MAC{2, 0, 0, 0, 1, router}, tags
		return p
	}
	far := via(rig.IPv4(efDS), 1, packet.Tag{TPID: 0x88a8, ID: 7}, packet.Tag{Priority: 5, ID: 100})
	other, data, group := via(far, 2), via(far, 3, packet.Tag{ID: 9}), far
	other.Dst, data.DstPort, group.DstMAC[0] = netip.MustParseAddr("203.0.113.1"), 443, 1

	in := newIngress(t, oneWire)
	expect := func(why string, aggregate int, call, like packet.Packet) {
		t.Helper()
		want := probeOf(call, efNM)
		want.DstMAC, want.Tags = like.DstMAC, like.Tags
		if got := in.probe(aggregate, call).Data; !bytes.Equal(got, want.Bytes()) {
			t.Errorf("%s: got\n%x, want\n%x", why, got, want.Bytes())
		}
	}
	in.receive(0, data)
	expect("any traffic, before the first call", 0, far, data)
	in.receive(0, far)
	in.receive(0, data)
	in.receive(0, group)
	expect("the port's latest call", 1, other, far)
	for range 64 {
		in.receive(0, far, other)
	}
	expect("its own aggregate", 0, far, far)
	expect("its own, though it never led a burst", 1, other, other)
}

func TestProbeDoesNotGuessAmongWires(t *testing.T) {
	call, in := rig.IPv4(efDS), newIngress(t, twoWires)
	if in.ask(0, call) {
		t.Error("a probe was sent before any call showed the way")
	}
	for _, port := range []int{2, 0} {
		in.receive(port, call)
		if got := in.probe(0, call).Port; got != port+1 {
			t.Errorf("after a call at port %d, the probe left by %d", port, got)
		}
	}
	if call.Dst = netip.MustParseAddr("203.0.113.1"); in.ask(1, call) {
		t.Error("one aggregate's wire was taken for another's")
	}
}

const probeRouter = `
ports:
  - {name: a, side: outside, addresses: [192.0.2.254/24]}
  - {name: b, addresses: [10.0.1.1/24]}
  - {name: c, side: outside, addresses: [10.0.2.1/24]}
`

func TestProbeIsRoutedAsItsCall(t *testing.T) {
	in := newIngress(t, probeRouter+"routes: [{prefix: 198.51.100.0/24, via: 10.0.1.2}, {prefix: 203.0.113.0/25, via: 10.0.2.2}]\n"+
		"neighbours: [{address: 10.0.1.2, mac: '02:00:00:00:00:02'}]")
	call := rig.IPv4(efDS)
	want := probeOf(call, efNM)
	want.SrcMAC, want.TTL = offlineMAC(1), 63
	if got := in.probe(0, call); got.Port != 1 || !bytes.Equal(got.Data, want.Bytes()) {
		t.Errorf("port %d sent\n%x, want\n%x", got.Port, got.Data, want.Bytes())
	}
	for why, dst := range map[string]string{"leads outside": "203.0.113.1", "has no route": "203.0.113.200", "is a group": "239.1.1.1"} {
		if call.Dst = netip.MustParseAddr(dst); in.ask(1, call) {
			t.Errorf("a probe was sent to an address that %s", why)
		}
	}
}

func TestProbeEarnsNoICMPError(t *testing.T) {
	const host = "neighbours: [{address: 192.0.2.1, mac: '02:00:00:00:00:01'}]\n"
	call := rig.IPv4(efDS)
	in := newIngress(t, probeRouter+host+"routes: [{prefix: 198.51.100.0/24, via: 10.0.1.2}]")
	unreachable := func() uint64 {
		in.Advance(5 * time.Second)
		return in.Stats().SlowPath.Unreachable
	}
	if in.Advance(0); !in.ask(0, call) || unreachable() != 0 || in.Stats().Drops["no_neighbour"] != 1 {
		t.Errorf("a probe for a silent next hop: %+v", in.Stats().SlowPath)
	}
	if in.receive(0, call); unreachable() != 1 {
		t.Errorf("a call for that next hop: %+v", in.Stats().SlowPath)
	}

	core := rig.New(t, probeDomain+host+"ports: [{name: a, addresses: [192.0.2.254/24]}, {name: b, addresses: [10.0.1.1/24]}]")
	if core.Cross(probeOf(call, efNM).Bytes()) != nil || core.Cross(call.Bytes()) == nil || core.Stats().Drops["no_route"] != 2 {
		t.Errorf("at a router with no route: %+v", core.Stats().SlowPath)
	}
}

func TestProbeTakesItsCallsPathAndEntropyLabel(t *testing.T) {
	const paths = "entropy: true, paths: [{port: b, push: [100]}, {port: d, push: [200]}]"
	in := newIngress(t, twoWires+"routes: [{prefix: 198.51.100.0/24, "+paths+"}, {prefix: '2001:db8:2::/48', "+paths+"}]\n")
	for _, call := range rig.IPv4And6(efDS) {
		taken := map[int]bool{}
		for range 16 {
			call.SrcPort++
			sent := in.Send(call.Bytes())[0]
			parsed, err := packet.Parse(sent.Data)
			testenv.Must(t, err)
			want := probeOf(call, efDS) // only the label is coloured
			want.Labels, want.TTL = parsed.Labels, 63
			if got := in.probe(0, call); got.Port != sent.Port || !bytes.Equal(got.Data, want.Bytes()) {
				t.Fatalf("port %d sent\n%x, want port %d and\n%x", got.Port, got.Data, sent.Port, want.Bytes())
			}
			taken[sent.Port] = true
		}
		if len(taken) != 2 {
			t.Errorf("the calls took only %v", taken)
		}
	}
}
