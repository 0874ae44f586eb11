package edge_test

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pcnd/internal/base/flow"
	"pcnd/internal/base/packet"
	"pcnd/internal/control/admission"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/rig"
)

// DS bytes. EF and VA are the PCN DSCPs.
const (
	ef, va, af11 = 46 << 2, 44 << 2, 10 << 2

	notECT, ect1, ect0, ce = 0b00, 0b01, 0b10, 0b11
	thm, nm, etm           = ect1, ect0, ce
)

// The sides of the first port, where frames arrive, and of the second.
var (
	ingress  = [2]string{"outside", "inside"}
	interior = [2]string{"inside", "inside"}
	egress   = [2]string{"inside", "outside"}
	outside  = [2]string{"outside", "outside"}
)

const (
	classes     = "mpls: {classes: [{dscp: [EF, VA], not_pcn: 4, nm: 5, thm: 6, etm: 7}]}\n"
	standing    = "flows: [{proto: udp, dst_port: 6000}]"
	noAdmission = "decision: {admission: false}\n"
)

var be = binary.BigEndian

// variant is a kind of port and an IP version to run a test on.
type variant struct{ routed, v6 bool }

func eachVariant(t *testing.T, test func(t *testing.T, v variant)) {
	t.Helper()
	for name, v := range map[string]variant{"wire4": {}, "wire6": {v6: true}, "routed4": {routed: true}, "routed6": {true, true}} {
		t.Run(name, func(t *testing.T) { test(t, v) })
	}
}

// config completes yaml. Packets to the far hosts take the route with the given keys, if any.
// A routed node's MACs are such that a frame leaves with those that it came with.
func (v variant) config(sides [2]string, yaml, route string) string {
	if !strings.Contains(yaml, "pcn: {") {
		yaml += "\npcn: {dscp: [EF, VA]}"
	}
	first, second, via := "wire: b", "", ""
	if v.routed {
		first = "mac: '02:00:00:00:00:02', addresses: [10.0.0.1/24, '2001:db8:a::1/64']"
		second, via = ", mac: '02:00:00:00:00:01', addresses: [10.0.1.1/24]", ", via: 10.0.1.2"
		yaml += "\nneighbours: [{address: 10.0.1.2, mac: '02:00:00:00:00:02'}]"
	}
	if route != "" {
		route = ", " + route
	}
	if route += via; route != "" {
		yaml += fmt.Sprintf("\nroutes: [{prefix: 198.51.100.0/24%s}, {prefix: '2001:db8:2::/48'%[1]s}]", route)
	}
	return fmt.Sprintf("%s\nports: [{name: a, side: %s, %s}, {name: b, mtu: 1500, side: %s%s}]\n", yaml, sides[0], first, sides[1], second)
}

func (v variant) open(t *testing.T, sides [2]string, yaml, route string) *rig.Rig {
	t.Helper()
	return rig.New(t, v.config(sides, yaml, route))
}

func (v variant) packet(ds uint8, labels ...packet.Label) packet.Packet {
	if v.v6 {
		return rig.IPv6(ds, labels...)
	}
	return rig.IPv4(ds, labels...)
}

// unlisted is a packet of no standing flow.
func (v variant) unlisted(ds uint8) packet.Packet {
	p := v.packet(ds)
	p.DstPort += 2 // the next port is RTCP's
	return p
}

// becomes is the case of a packet that follows no route of the test's, and leaves with a DS byte.
func (v variant) becomes(p packet.Packet, ds uint8, alarm ...string) rig.Case {
	in := p.Bytes()
	if p.TOS = ds; v.routed {
		p.TTL--
	}
	return rig.Case{In: in, Out: p.Bytes(), Alarm: strings.Join(alarm, "")}
}

func withTTL(p packet.Packet, ttl uint8) packet.Packet {
	p.TTL = ttl
	return p
}

func octets(p packet.Packet) uint64 { return uint64(len(p.Bytes()) - 14 - 4*len(p.Labels)) }

func keyOf(p packet.Packet) flow.Key {
	return flow.Key{Proto: 17, Src: netip.AddrPortFrom(p.Src, p.SrcPort), Dst: netip.AddrPortFrom(p.Dst, p.DstPort)}
}

func request(t *testing.T, r *rig.Rig, p packet.Packet, rate uint64) {
	t.Helper()
	_, _, err := r.Admission().Request(r.Time(), admission.Request{Key: keyOf(p), Rate: rate})
	testenv.Must(t, err)
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}

// dsOf reads the outermost DS byte of an untagged frame.
func dsOf(frame []byte) uint8 {
	if frame[14]>>4 == 6 {
		return frame[14]<<4 | frame[15]>>4
	}
	return frame[15]
}

// fixIP sets the length and checksum of an untagged frame's IP header.
func fixIP(frame []byte) []byte {
	ip := frame[14:]
	if ip[0]>>4 == 6 {
		be.PutUint16(ip[4:], uint16(len(ip)-40))
		return frame
	}
	be.PutUint16(ip[2:], uint16(len(ip)))
	be.PutUint16(ip[10:], 0)
	be.PutUint16(ip[10:], rig.Checksum(ip[:20]))
	return frame
}

// tunnel is the addresses of a tunnel's head and tail.
type tunnel struct{ head, tail netip.Addr }

var (
	tunnel4 = tunnel{netip.MustParseAddr("203.0.113.1"), netip.MustParseAddr("10.0.0.1")}
	tunnel6 = tunnel{netip.MustParseAddr("2001:db8:f::1"), netip.MustParseAddr("2001:db8:a::1")}
)

func eachTunnel(t *testing.T, test func(t *testing.T, v variant, k tunnel)) {
	t.Helper()
	eachVariant(t, func(t *testing.T, v variant) {
		t.Run("in4", func(t *testing.T) { test(t, v, tunnel4) })
		t.Run("in6", func(t *testing.T) { test(t, v, tunnel6) })
	})
}

func (k tunnel) atHead() string {
	return fmt.Sprintf("tunnels: [{name: t, local: '%s', remote: '%s'}]\n", k.head, k.tail)
}

func (k tunnel) atTail() string { return tunnel{k.tail, k.head}.atHead() }

func (k tunnel) overhead() int { return 20 + 20*(k.head.BitLen()/128) }

// wrap follows RFC 2003 3.1 and RFC 2473 5.
func (k tunnel) wrap(ds uint8, inner packet.Packet) []byte {
	frame, proto := inner.Bytes(), byte(4)
	if inner.Src.Is6() {
		proto = 41
	}
	outer := []byte{0x08, 0x00, 0x45, ds, 0, 0, 0, 0, 0x40, 0, 64, proto, 0, 0}
	if k.head.Is6() {
		outer = []byte{0x86, 0xdd, 0x60 | ds>>4, ds << 4, 0, 0, 0, 0, proto, 64}
	}
	return fixIP(slices.Concat(frame[:12], outer, k.head.AsSlice(), k.tail.AsSlice(), frame[14:]))
}
