package classify_test

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"pcnd/internal/base/frame"
	"pcnd/internal/base/packet"
	"pcnd/internal/testenv/rig"
)

const nm, thm = 46<<2 | 0b10, 46<<2 | 0b01 // with the DSCP EF

// This node threshold-marks every PCN packet that it recognises.
const node = `
pcn: {dscp: [EF]}
mpls: {classes: [{dscp: [EF], nm: 5, thm: 6, etm: 7}]}
ports: [{name: west, wire: east}, {name: east, meter: {threshold: {rate: 1Mbit, depth: 10}}}]
`

// expectNine sends a whole vector group of a frame, and one more.
func expectNine(t *testing.T, r *rig.Rig, what string, in, want []byte) {
	t.Helper()
	out := r.SendCopies(9, in)
	if len(out) != 9 || slices.ContainsFunc(out, func(f frame.Frame) bool { return !bytes.Equal(f.Data, want) }) {
		t.Fatalf("%s: got %x, want nine of %x", what, out, want)
	}
}

func TestOnlyAWholeHeaderUnderAtMostThreeTagsIsMarked(t *testing.T) {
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
					expectNine(t, r, fmt.Sprintf("%s under %d tags, cut to %d bytes", name, n, cut), in[:cut], want)
				}
			}
		}
	})
}
