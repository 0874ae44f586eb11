package classify_test

import (
	"slices"
	"testing"

	"pcnd/internal/base/packet"
	"pcnd/internal/testenv/rig"
)

func inSession(p packet.Packet, tags int) packet.Packet {
	p.Session, p.Tags = 7, []packet.Tag{{TPID: 0x88a8, ID: 1}, {ID: 2}, {ID: 3}}[:tags]
	return p
}

// compressed leaves out the first byte of PPP's protocol field (RFC 1661 6.5).
func compressed(p packet.Packet) []byte {
	frame, at := p.Bytes(), 20+4*len(p.Tags)
	frame[at-1]--
	return slices.Delete(frame, at, at+1)
}

func TestPPPoEIsMarkedAndStaysInItsSession(t *testing.T) {
	const entries = `
routes: [{prefix: 0.0.0.0/0, push: [100]}, {prefix: "::/0", tunnel: t}]
labels: [{in: 99, pop: ip}]
tunnels: [{name: t, local: 198.51.100.1, remote: 192.0.2.1}]`
	label := func(tc uint8) packet.Packet { return rig.IPv4(nm, packet.Label{Value: 99, TC: tc, TTL: 9}) }
	ipInIP := func(ds uint8) []byte {
		frame := inSession(rig.IPv4(ds), 0).Bytes()
		frame[22+9], frame[22+5] = 4, 17-4 // the identification keeps the checksum right
		return frame
	}
	cases := []rig.Case{{In: ipInIP(nm), Out: ipInIP(thm)}}
	for tags := range 4 {
		for _, ip := range []func(uint8, ...packet.Label) packet.Packet{rig.IPv4, rig.IPv6} {
			in, out := inSession(ip(nm), tags), inSession(ip(thm), tags)
			cases = append(cases, rig.Case{In: in.Bytes(), Out: out.Bytes()}, rig.Case{In: compressed(in), Out: compressed(out)})
		}
		cases = append(cases, rig.Case{In: inSession(label(5), tags).Bytes(), Out: inSession(label(6), tags).Bytes()})
	}
	rig.EachSIMD(t, func(t *testing.T, dpdk string) {
		r := rig.New(t, dpdk+node+entries)
		var metered uint64
		for _, c := range cases {
			expectNine(t, r, "PPPoE", c.In, c.Out)
			metered += 9 * uint64(len(c.In))
		}
		if east := r.Stats().Ports["east"]; east.PCN.MarkedThM.Bytes != metered || east.Unparsed.Packets != 0 {
			t.Errorf("want %d bytes marked and none unparsed: %+v", metered, east)
		}
	})
}

func TestPPPoECountsTowardsTheMTU(t *testing.T) {
	r := rig.New(t, rig.Wire("mtu: 1500"))
	for tags := range 2 {
		p := inSession(rig.IPv4(0), tags)
		p.Size = 14 + 4*tags + 1500
		r.Expect(t, rig.Case{In: p.Bytes(), Out: p.Bytes()})
		p.Size++
		r.Expect(t, rig.Case{In: p.Bytes(), Drop: "too_big", Alarm: "too_big"})
		r.Expect(t, rig.Case{In: compressed(p), Out: compressed(p)})
	}
}

func TestARoutedPortTakesNoPPPoE(t *testing.T) {
	r := rig.New(t, "ports: [{name: a, addresses: [192.0.2.254/24]}, {name: b, addresses: [198.51.100.254/24]}]")
	p := inSession(rig.IPv4(0), 0)
	r.Expect(t, rig.Case{In: p.Bytes(), Drop: "not_for_us"})
	r.Expect(t, rig.Case{In: compressed(p), Drop: "not_for_us"})
}
