package mplslabel_test

import (
	"slices"
	"strings"
	"testing"

	"pcnd/internal/base/packet"
	"pcnd/internal/testenv/rig"
)

const (
	af12, af41   = 12 << 2, 34 << 2
	tcAF41       = 1
	alert, eli   = 1, 7
	usualClasses = `classes: [{dscp: EF, not_pcn: 4, nm: 5, thm: 6, etm: 7}, {dscp: [AF11, AF12], not_cm: 2, cm: 3}, {dscp: AF41, tc: 1}]`
)

// setup is a node with the ports west and east. In tables, EXIT stands for the way east.
type setup struct {
	pcn, mpls, east string // further keys, each after a comma
	tables          string
}

// lsr is such a node. As a router it has the MACs of rig.IPv4, so frames look as on a wire.
type lsr struct {
	*rig.Rig
	routed bool
}

func (s setup) open(t *testing.T, routed bool) lsr {
	t.Helper()
	ports, exit := `ports: [{name: west, wire: east}, {name: east`+s.east+`}]`, ""
	if routed {
		exit = ", via: 10.1.0.2"
		ports = `neighbours: [{address: 10.1.0.2, mac: "02:00:00:00:00:02"}]
ports: [{name: west, addresses: 10.0.0.1/24}, {name: east, addresses: 10.1.0.1/24, mac: "02:00:00:00:00:01"` + s.east + `}]`
	}
	r := rig.New(t, "pcn: {dscp: EF"+s.pcn+"}\nmpls: {"+usualClasses+s.mpls+"}\n"+ports+strings.ReplaceAll(s.tables, " EXIT", exit))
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
	return "\nroutes: [{prefix: 198.51.100.0/24" + keys + " EXIT}, {prefix: '2001:db8:2::/48'" + keys + " EXIT}]"
}

// hdr is a frame's IP header and labels.
type hdr struct {
	ds, ttl uint8
	labels  []packet.Label
}

func h(ds, ttl uint8, labels ...packet.Label) hdr { return hdr{ds, ttl, labels} }

func (f hdr) in(ip builder) []byte { return ip(f.ds, f.ttl, f.labels...) }

func (n lsr) forwards(t *testing.T, name string, in, out hdr, alarm ...string) {
	t.Helper()
	expect(t, n.Rig, name, func(ip builder) rig.Case {
		return rig.Case{In: in.in(ip), Out: out.in(ip), Alarm: strings.Join(alarm, "")}
	})
}

// drops allows for an ICMP error, which is the slow path's concern.
func (n lsr) drops(t *testing.T, name string, in hdr, reason string) {
	t.Helper()
	for _, p := range []packet.Packet{rig.IPv4(in.ds, in.labels...), rig.IPv6(in.ds, in.labels...)} {
		p.TTL = in.ttl
		before := n.Stats().Drops[reason]
		for _, f := range n.Send(p.Bytes()) {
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
