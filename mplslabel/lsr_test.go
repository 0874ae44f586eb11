package mplslabel_test

import (
	"slices"
	"strings"
	"testing"

	"pcnd/internal/base/packet"
	"pcnd/internal/testenv/rig"
)

const (
	ef, af11, af12, af41 = 46 << 2, 10 << 2, 12 << 2, 34 << 2

	notECT, ect1, ect0, ce      = af11, af11 | 0b01, af11 | 0b10, af11 | 0b11
	ipNotPCN, ipNM, ipAM, ipTM  = ef, ef | 0b10, ef | 0b01, ef | 0b11
	plain, notCM, cm            = 0, 2, 3
	notPCN, nm, am, tm          = 4, 5, 6, 7
	anomaly, markLost, notAnECT = "pop_anomaly", "pcn_mark_lost", "cm_not_ect"

	tcAF41       = 1
	alert, eli   = 1, 7
	usualClasses = `classes: [{dscp: EF, not_pcn: 4, nm: 5, thm: 6, etm: 7}, {dscp: [AF11, AF12], not_cm: 2, cm: 3}, {dscp: AF41, tc: 1}]`
)

// setup is a node with the ports west and east. In tables, VIA stands for the next hop, if any.
type setup struct {
	pcn, mpls    string // further keys, each after a comma
	east, tables string
}

// lsr is such a node. As a router it has the MACs of rig.IPv4, so frames look as on a wire.
type lsr struct {
	*rig.Rig
	routed bool
}

func (s setup) open(t *testing.T, routed bool) lsr {
	t.Helper()
	ports, via := rig.Wire(s.east), ""
	if routed {
		ports, via = rig.Router(s.east), ", via: 10.1.0.2"
	}
	r := rig.New(t, "pcn: {dscp: EF"+s.pcn+"}\nmpls: {"+usualClasses+s.mpls+"}\n"+ports+strings.ReplaceAll(s.tables, " VIA", via))
	r.Send([]byte{0}) // lets a router announce its addresses
	return lsr{r, routed}
}

// each runs a test on a wire and on a router.
func (s setup) each(t *testing.T, test func(t *testing.T, n lsr)) {
	t.Helper()
	t.Run("wire", func(t *testing.T) { test(t, s.open(t, false)) })
	t.Run("routed", func(t *testing.T) { test(t, s.open(t, true)) })
}

// routes gives both of rig's destinations a route with the given further keys.
func routes(keys string) string {
	return "\nroutes: [{prefix: 198.51.100.0/24" + keys + " VIA}, {prefix: '2001:db8:2::/48'" + keys + " VIA}]"
}

// hdr is a frame's IP header and labels.
type hdr struct {
	ds, ttl uint8
	labels  []packet.Label
}

func h(ds, ttl uint8, labels ...packet.Label) hdr { return hdr{ds, ttl, labels} }

func l(value uint32, tc, ttl uint8) packet.Label { return packet.Label{Value: value, TC: tc, TTL: ttl} }

func (f hdr) on(p packet.Packet) []byte {
	p.TOS, p.TTL, p.Labels = f.ds, f.ttl, f.labels
	return p.Bytes()
}

var ipVersions = map[string]packet.Packet{"IPv4": rig.IPv4(0), "IPv6": rig.IPv6(0)}

func (n lsr) forwards(t *testing.T, name string, in, out hdr, alarm ...string) {
	for version, p := range ipVersions {
		t.Run(name+"/"+version, func(t *testing.T) {
			n.Expect(t, rig.Case{In: in.on(p), Out: out.on(p), Alarm: strings.Join(alarm, "")})
		})
	}
}

func (n lsr) dropsSilently(t *testing.T, name string, in hdr, reason string) {
	for version, p := range ipVersions {
		t.Run(name+"/"+version, func(t *testing.T) { n.Expect(t, rig.Case{In: in.on(p), Drop: reason}) })
	}
}

// drops allows for an ICMP error, which is the slow path's concern.
func (n lsr) drops(t *testing.T, name string, in hdr, reason string) {
	t.Helper()
	for _, p := range ipVersions {
		before := n.Stats().Drops[reason]
		for _, f := range n.Send(in.on(p)) {
			if out, _ := packet.Parse(f.Data); out.DstPort == p.DstPort {
				t.Errorf("%s: %v left as %x", name, p.Dst, f.Data)
			}
		}
		if drops := n.Stats().Drops; drops[reason] != before+1 {
			t.Errorf("%s: %v was not counted as %s: %v", name, p.Dst, reason, drops)
		}
	}
}

// over puts labels above a payload that is not IP.
func over(payload []byte, labels ...packet.Label) []byte {
	return slices.Concat(rig.IPv4(0, labels...).Bytes()[:14+4*len(labels)], payload)
}
