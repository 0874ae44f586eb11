package slowpath

import (
	"bytes"
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/rs/zerolog"

	"pcnd/internal/config"
)

const (
	lan, core, west = 0, 1, 2 // ports

	node = `
ports:
  - {name: lan, addresses: [10.0.0.1/16, "2001:db8::1/64"]}
  - {name: core, vlan: 7, addresses: [10.1.0.1/24]}
  - {name: west, wire: east}
  - {name: east}
mpls: {classes: [{dscp: [AF11], not_cm: 2, cm: 3}, {tc: 1}]}
routes: [{prefix: 198.51.100.0/24, via: 10.1.0.2}]
labels:
  - {in: 100, swap: [200], via: 10.1.0.2}
  - {in: 101, pop: ip}
  - {in: 102, pop: ip, via: 10.1.0.2}
  - {in: 103, swap: [200], payload: ethernet, via: 10.1.0.2}
`
	bareWire = "ports: [{name: a}, {name: b}, {name: west, wire: east}, {name: east}]\n"

	lanLinkLocal = "fe80::ff:fe00:10"
)

var (
	portMACs = []config.MAC{{2, 5: 0x10}, {2, 5: 0x11}, {2, 5: 0x12}, {2, 5: 0x13}}
	hostMAC  = config.MAC{2, 5: 0xaa}
	otherMAC = config.MAC{2, 5: 0xbb}
	addr     = netip.MustParseAddr
	via      = Neighbour{core, 7, addr("10.1.0.2")}
)

// output is a frame that the Path gave to the dataplane.
type output struct {
	gopacket.Packet
	port     int
	received bool
}

// rig is a Path on a dataplane that only records.
type rig struct {
	*Path
	t          testing.TB
	clock      time.Duration
	out        []output
	installed  map[Neighbour]config.MAC
	awaited    map[Neighbour]bool
	full       bool
	labels     []config.Label
	unresolved uint64
	logged     bytes.Buffer
}

func parse(t testing.TB, yaml string) *config.Config {
	t.Helper()
	cfg, err := config.Parse("test.yaml", []byte(yaml))
	if err != nil {
		t.Fatal(err)
	}
	return cfg
}

func newRig(t testing.TB, yaml string) *rig { return rigOf(t, parse(t, yaml)) }

func rigOf(t testing.TB, cfg *config.Config) *rig {
	r := &rig{t: t, installed: map[Neighbour]config.MAC{}, awaited: map[Neighbour]bool{}}
	r.Path = New(r, zerolog.New(&r.logged))
	r.configure(cfg)
	return r
}

// configure also tells of the next hops, as the dataplane's table would.
func (r *rig) configure(cfg *config.Config) {
	used := map[Neighbour]bool{}
	for n := range r.vias {
		used[n] = false
	}
	add := func(hop config.NextHop) { used[Neighbour{hop.Port, hop.VLAN, hop.Via}] = hop.Via.IsValid() }
	for _, route := range cfg.Routes {
		add(route.NextHop)
	}
	for _, label := range cfg.Labels {
		add(label.NextHop)
	}
	for n := range used {
		if used[n] != r.vias[n] {
			r.SetNextHop(n, used[n])
		}
	}
	r.labels = cfg.Labels
	r.Configure(r.clock, SettingsOf(cfg), portMACs)
}

func (r *rig) Label(label uint32) (config.Payload, bool) {
	for _, l := range r.labels {
		if l.In == label {
			return l.Payload, l.Payload != config.PayloadEthernet && len(l.Swap) == 0 && l.NextHop.Port == config.NoPort
		}
	}
	return config.PayloadUnknown, false
}

func (r *rig) record(port int, frame []byte, received bool) bool {
	if !r.full {
		r.out = append(r.out, output{gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.Lazy), port, received})
	}
	return !r.full
}

func (r *rig) Transmit(port int, frame []byte) bool { return r.record(port, frame, false) }
func (r *rig) Receive(port int, frame []byte) bool  { return r.record(port, frame, true) }
func (r *rig) DeleteNeighbour(n Neighbour)          { delete(r.installed, n) }

func (r *rig) AskHost(Neighbour) {}

func (r *rig) Await(n Neighbour, awaited bool) {
	if r.awaited[n] = true; !awaited {
		delete(r.awaited, n)
	}
}

func (r *rig) SetNeighbour(n Neighbour, mac config.MAC, _ uint16) bool {
	if !r.full {
		r.installed[n] = mac
	}
	return !r.full
}

// during returns what a step sent, and checks that no unresolved packet went missing.
func (r *rig) during(step func()) []output {
	r.out = nil
	step()
	if c := r.Counters(); c.Held+c.Released+c.Abandoned != r.unresolved {
		r.t.Fatalf("%d unresolved packets, but %+v", r.unresolved, c)
	}
	return r.out
}

func (r *rig) punt(p Punt) []output {
	if p.Kind == KindUnresolved {
		r.unresolved++
	}
	p.Frame = slices.Clone(p.Frame)
	defer clear(p.Frame) // as the dataplane reuses it
	return r.during(func() { r.Handle(r.clock, p) })
}

func (r *rig) send(kind Kind, port int, frame []byte) []output {
	return r.punt(Punt{Kind: kind, Port: port, Frame: frame, UsableMTU: 1492})
}

func (r *rig) sendTo(n Neighbour, frame []byte) []output {
	return r.punt(Punt{Kind: KindUnresolved, Port: lan, Frame: frame, Neighbour: n})
}

func (r *rig) wait(d time.Duration) []output {
	return r.during(func() {
		for end := r.clock + d; r.clock < end; {
			r.clock += 100 * time.Millisecond
			r.Tick(r.clock)
		}
	})
}

func (r *rig) state(n Neighbour) string {
	for _, e := range r.Neighbours() {
		if e.Neighbour == n {
			return e.State
		}
	}
	return "absent"
}

func want[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func only(t testing.TB, out []output) output {
	t.Helper()
	want(t, "frames sent", len(out), 1)
	return out[0]
}

func build(stack ...gopacket.SerializableLayer) []byte { return slices.Clip(serialise(stack...)) }

// ether frames a payload from hostMAC to the lan port.
func ether(vlan uint16, etherType layers.EthernetType, payload []byte) []byte {
	b := slices.Concat(portMACs[lan][:], hostMAC[:])
	if vlan != 0 {
		b = append(b, 0x81, 0, 0, byte(vlan))
	}
	return append(be.AppendUint16(b, uint16(etherType)), payload...)
}

func framed(ip []byte) []byte {
	if ip[0]>>4 == 4 {
		return ether(0, etherIPv4, ip)
	}
	return ether(0, etherIPv6, ip)
}

// packet has DF, TTL 255, DSCP AF11 with CE, and the right checksums.
func packet(src, dst string, protocol layers.IPProtocol, upper []byte) []byte {
	s, d := addr(src).AsSlice(), addr(dst).AsSlice()
	var ip interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	} = &layers.IPv6{Version: 6, TrafficClass: 0x2b, HopLimit: 255, NextHeader: protocol, SrcIP: s, DstIP: d}
	if len(s) == 4 {
		ip = &layers.IPv4{Version: 4, TOS: 0x2b, TTL: 255, Flags: layers.IPv4DontFragment, Protocol: protocol, SrcIP: s, DstIP: d}
	}
	switch protocol {
	case layers.IPProtocolUDP:
		l := &layers.UDP{SrcPort: 40000, DstPort: 33434}
		_ = l.SetNetworkLayerForChecksum(ip) // fails only for what is not IP
		return build(ip, l, gopacket.Payload(upper))
	case layers.IPProtocolICMPv6:
		l := &layers.ICMPv6{TypeCode: layers.ICMPv6TypeCode(be.Uint16(upper))}
		_ = l.SetNetworkLayerForChecksum(ip)
		return build(ip, l, gopacket.Payload(upper[4:]))
	case layers.IPProtocolICMPv4:
		l := &layers.ICMPv4{TypeCode: layers.ICMPv4TypeCode(be.Uint16(upper)), Id: be.Uint16(upper[4:]), Seq: be.Uint16(upper[6:])}
		return build(ip, l, gopacket.Payload(upper[8:]))
	}
	return build(ip, gopacket.Payload(upper))
}

func udp(src, dst string, size int) []byte {
	return packet(src, dst, layers.IPProtocolUDP, bytes.Repeat([]byte{0x5a}, size))
}

func icmpOfType(src, dst string, kind byte, size int) []byte {
	return packet(src, dst, icmpProtocol(addr(src)), append([]byte{kind, 0, 0, 0, 1, 2, 3, 4}, bytes.Repeat([]byte{0x5a}, size)...))
}

// withFlags sets the flags and fragment offset of an IPv4 packet.
func withFlags(ip []byte, flags uint16) []byte {
	be.PutUint16(ip[6:], flags)
	be.PutUint16(ip[10:], 0)
	be.PutUint16(ip[10:], checksum(ip[:ipv4Len], 0))
	return ip
}

func flip(b []byte, at int) []byte {
	b[at] ^= 0x10
	return b
}

func (o output) dstMAC() config.MAC { return config.MAC(o.Data()) }

// icmp returns "source>destination" and the ICMP message, once gopacket has verified the checksums.
func (o output) icmp(t testing.TB) (string, []byte) {
	t.Helper()
	ip := o.NetworkLayer()
	if ip == nil {
		t.Fatalf("not IP: %v", o.Packet)
	}
	if l, ok := o.Layer(layers.LayerTypeICMPv6).(*layers.ICMPv6); ok {
		want(t, "pseudo-header", l.SetNetworkLayerForChecksum(ip), nil)
	}
	for _, l := range o.Layers() {
		if l, ok := l.(gopacket.LayerWithChecksum); ok {
			err, result := l.VerifyChecksum()
			want(t, "checksum is valid", err == nil && result.Valid, true)
		}
	}
	return ip.NetworkFlow().Src().String() + ">" + ip.NetworkFlow().Dst().String(), ip.LayerPayload()
}
