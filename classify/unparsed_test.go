package classify_test

import (
	"encoding/hex"
	"slices"
	"strings"
	"testing"

	"pcnd/internal/base/stats"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/rig"
)

// framed puts headers, written in hex, between a frame's MACs and its IP header or top label.
func framed(t *testing.T, headers string, frame []byte) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(headers, " ", ""))
	testenv.Must(t, err)
	return slices.Concat(frame[:12], b, frame[14:])
}

func TestUnreadFramingsCrossUnchangedAndAreCounted(t *testing.T) {
	const macs, fourTags = "020000000003 020000000004 ", "8100 0001 8100 0002 8100 0003 8100 0004 "
	cases := []struct {
		name, headers string
		counted       bool
	}{
		{"SNAP", "0044 aaaa03 000000 0800", true},
		{"SNAP under a tag", "8100 0007 0044 aaaa03 0000f8 0800", true},
		{"jumbo SNAP", "8870 aaaa03 000000 0800", true},
		{"IP's own SAP", "003f 060603", true},
		{"PBB", "88a8 0007 88e7 00000001 " + macs + "0800", true},
		{"VN-Tag", "8926 00010002 0800", true},
		{"multicast MPLS", "8848 00063b40", true},
		{"MACsec", "88e5 0000 00000001 0800", true},
		{"four tags", fourTags + "0800", true},
		{"multilink PPP", "8864 1100 0001 0043 003d c0000001 21", true},
		{"the wrong IP version", "86dd", true},
		{"ARP", "0806", false},
		{"ARP in SNAP", "0044 aaaa03 000000 0806", false},
		{"ARP under four tags", fourTags + "0806", false},
		{"LLDP", "88cc", false},
		{"LACP", "8809", false},
		{"spanning tree", "0026 424203", false},
		{"IS-IS", "8870 fefe03", false},
		{"CDP", "0044 aaaa03 00000c 2000", false},
		{"PPPoE discovery", "8863 1109 0000 003c", false},
		{"LCP", "8100 0007 8864 1100 0001 003e c021", false},
	}
	rig.EachSIMD(t, func(t *testing.T, dpdk string) {
		r := rig.New(t, dpdk+node+"routes: [{prefix: 0.0.0.0/0, push: [100]}]")
		var want stats.Count
		for _, c := range cases {
			in := framed(t, c.headers, rig.IPv4(nm).Bytes())
			expectNine(t, r, c.name, in, in)
			if c.counted {
				want.Packets, want.Bytes = want.Packets+9, want.Bytes+9*uint64(len(in))
			}
			if ports := r.Stats().Ports; ports["east"].Unparsed != want || ports["west"].Unparsed.Packets != 0 {
				t.Fatalf("%s: east counts %v and west %v, want %v and none", c.name, ports["east"].Unparsed, ports["west"].Unparsed, want)
			}
		}
	})
}

func TestADroppedFrameIsNotCountedAsUnparsed(t *testing.T) {
	r := rig.New(t, rig.Wire("mtu: 68"))
	r.Expect(t, rig.Case{In: framed(t, "88e5 0000 00000001 0000 0800", rig.IPv4(0).Bytes()), Drop: "too_big", Alarm: "too_big"})
	if got := r.Stats().Ports["east"].Unparsed; got.Packets != 0 {
		t.Errorf("counted %v", got)
	}
}
