package edge_test

import (
	"net/netip"
	"slices"
	"testing"

	"pcnd/internal/base/packet"
	"pcnd/internal/testenv/rig"
)

func TestPPPoEAtTheEdges(t *testing.T) {
	for _, v := range []variant{{}, {v6: true}} {
		// The route does not apply, so the packet itself is coloured.
		in := v.open(t, ingress, classes+"ingress: {"+standing+"}", "push: 100")
		out := v.open(t, egress, "", "")
		for _, tags := range [][]packet.Tag{nil, {{ID: 5}}} {
			session := func(p packet.Packet) packet.Packet {
				p.Session, p.Tags = 7, tags
				return p
			}
			in.Expect(t, v.becomes(session(v.packet(0)), ef|nm))
			in.Expect(t, v.becomes(session(v.packet(ef|ect1)), ect1, "no_tunnel"))
			in.Expect(t, v.becomes(session(v.unlisted(ef|etm)), etm, "unadmitted"))
			out.Expect(t, v.becomes(session(v.packet(ef|etm)), ef))
		}
		equal(t, "IP bytes coloured", in.Stats().Ingress.Coloured.Bytes, 2*octets(v.packet(0)))
	}
}

func TestLinkScopedTrafficIsPolicedButNotWrapped(t *testing.T) {
	var v variant
	for _, route := range []string{"push: 100", "tunnel: t"} {
		r := v.open(t, ingress, classes+"tunnels: [{name: t, local: 10.0.0.1, remote: 10.0.0.2}]\ningress: {"+standing+"}", route)
		local := func(p packet.Packet) packet.Packet {
			p.Src = netip.MustParseAddr("169.254.0.1")
			return p
		}
		r.Expect(t, v.becomes(local(v.unlisted(af11|ect0)), af11|ect0))
		r.Expect(t, v.becomes(local(v.unlisted(ef|etm)), etm, "unadmitted"))
		r.Expect(t, v.becomes(local(v.packet(0)), ef|nm))
	}
}

// atomic adds a Fragment header with offset 0 and M 0, and the reserved bits set.
func atomic(frame []byte, id byte) []byte { return extend(frame, 44, 0, 0xff, 0, 0b110, 0, 0, 0, id) }

func TestRFC8200AtomicFragmentLeavesItsTunnel(t *testing.T) {
	eachTunnel(t, func(t *testing.T, v variant, k tunnel) {
		if !k.head.Is6() {
			return
		}
		r := v.open(t, interior, k.atTail(), "")
		r.Expect(t, rig.Case{In: atomic(k.wrap(0, v.packet(0)), 1), Out: withTTL(v.packet(0), 63).Bytes()})
		r.Expect(t, rig.Case{In: fragment(atomic(k.wrap(0, v.packet(0)), 1), 2, 0), Drop: "tunnel_fragment"})
	})
}

func TestRFC8200AtomicFragmentIsNoFirstFragment(t *testing.T) {
	v := variant{v6: true}
	r := v.open(t, ingress, "ingress: {"+standing+"}", "")
	first := fragment(v.unlisted(0).Bytes(), 1, 0)
	whole := atomic(v.packet(0).Bytes(), 0)
	copy(whole[58:62], first[58:62]) // the same identification
	equal(t, "another flow's first fragment", dsOf(r.Cross(first)), 0)
	equal(t, "the flow's whole packet", dsOf(r.Cross(whole)), ef|nm)
	equal(t, "the other flow's second", dsOf(r.Cross(fragment(v.unlisted(0).Bytes(), 1, 5))), 0)
}

func TestRFC8200AtomicFragmentKeepsItsFlowsEntropyLabel(t *testing.T) {
	v := variant{v6: true}
	r := v.open(t, interior, classes, "push: 100, entropy: true")
	stack := func(frame []byte) []byte { return slices.Clone(r.Cross(frame)[14:26]) }
	equal(t, "labels", stack(atomic(v.packet(0).Bytes(), 1)), stack(v.packet(0).Bytes()))
}

func TestATrailerIsNoPartOfATunnelsPacket(t *testing.T) {
	eachTunnel(t, func(t *testing.T, v variant, k tunnel) {
		head, tail := v.open(t, interior, k.atHead(), "tunnel: t"), v.open(t, interior, k.atTail(), "")
		p, trailer := v.packet(0), make([]byte, 16)
		p.DF, p.Size = true, 14+1500-k.overhead()
		head.Expect(t, rig.Case{In: append(p.Bytes(), trailer...), Out: k.wrap(0, withTTL(p, 63))})
		p.Size = 14 + 1500
		tail.Expect(t, rig.Case{In: append(k.wrap(0, p), trailer...), Out: withTTL(p, 63).Bytes()})
	})
}
