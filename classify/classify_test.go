package classify_test

import (
	"bytes"
	"slices"
	"testing"

	"pcnd/internal/base/packet"
	"pcnd/internal/testenv/rig"
)

// This node threshold-marks every PCN packet that it recognises.
const node = `
pcn: {dscp: [EF]}
mpls: {classes: [{dscp: [EF], nm: 5, thm: 6, etm: 7}]}
ports: [{name: west, wire: east}, {name: east, meter: {threshold: {rate: 1Mbit, depth: 10}}}]
`

func TestOnlyAWholeHeaderUnderAtMostThreeTagsIsMarked(t *testing.T) {
	const nm, thm = 46<<2 | 0b10, 46<<2 | 0b01
	withOptions := func(p packet.Packet) packet.Packet {
		p.Options = bytes.Repeat([]byte{1}, 40)
		return p
	}
	headers := map[string]struct {
		in, marked packet.Packet
		length     int
	}{
		"IPv4":         {rig.IPv4(nm), rig.IPv4(thm), 20},
		"IPv4 options": {withOptions(rig.IPv4(nm)), withOptions(rig.IPv4(thm)), 60},
		"IPv6":         {rig.IPv6(nm), rig.IPv6(thm), 40},
		"MPLS":         {rig.IPv4(nm, packet.Label{Value: 99, TC: 5}), rig.IPv4(nm, packet.Label{Value: 99, TC: 6}), 4},
	}
	tags := []packet.Tag{{TPID: 0x88a8, ID: 1}, {ID: 2, Priority: 5}, {TPID: 0x9100, ID: 3}, {ID: 4}}
	rig.EachSIMD(t, func(t *testing.T, dpdk string) {
		r := rig.New(t, dpdk+node)
		for name, h := range headers {
			for n := range len(tags) + 1 {
				h.in.Tags, h.marked.Tags = tags[:n], tags[:n]
				in, marked := h.in.Bytes(), h.marked.Bytes()
				for cut := range len(in) + 1 {
					want := in[:cut]
					if n <= 3 && cut >= 14+4*n+h.length {
						want = marked[:cut]
					}
					// A whole vector group, and one more.
					out := r.Send(slices.Repeat([][]byte{in[:cut]}, 9)...)
					for i := range 9 {
						if len(out) != 9 || !bytes.Equal(out[i].Data, want) {
							t.Fatalf("%s under %d tags, cut to %d bytes: got %x, want nine of %x", name, n, cut, out, want)
						}
					}
				}
			}
		}
	})
}
