package route_test

import (
	"testing"

	"pcnd/internal/base/packet"
	"pcnd/internal/testenv/rig"
)

func TestLabelledPacketsThatWaitedAreMetered(t *testing.T) {
	const nm, etm = 5, 7
	for name, c := range map[string]struct {
		route  string
		lastTC uint8
	}{
		"E-LSP": {"", etm},
		// This TC is not-PCN here, so the port's classes must not be used to mark it.
		"L-LSP": {", l_lsp: {dscp: EF, not_pcn: 5, nm: 3, thm: 2, etm: 1}", nm},
	} {
		t.Run(name, func(t *testing.T) {
			r := rig.New(t, `
pcn: {dscp: [EF]}
mpls: {classes: [{dscp: [EF], not_pcn: 4, nm: 5, thm: 6, etm: 7}, {tc: 0}]}
ports: [{name: a, vlan: 7, mac: "02:00:00:00:00:02", addresses: [10.0.0.1/16], meter: {excess: {rate: 8kbit, depth: 1600}}}]
routes: [{prefix: 198.51.100.0/24, via: 10.0.0.2, push: [100]`+c.route+`}]
`)
			p := rig.IPv4(map[uint8]uint8{etm: 0xba, nm: 0xb8}[c.lastTC])
			p.Tags, p.Size = []packet.Tag{{ID: 7}}, 1000
			r.Send(p.Bytes(), p.Bytes(), p.Bytes())
			out := r.Send(arp(2)(addr("10.0.0.2"), addr("10.0.0.1")))
			if len(out) != 3 {
				t.Fatalf("%d packets were released", len(out))
			}
			for i, want := range []uint8{nm, nm, c.lastTC} {
				if got, err := packet.Parse(out[i].Data); err != nil || got.Labels[0].TC != want {
					t.Errorf("packet %d has labels %v, want TC %d (%v)", i, got.Labels, want, err)
				}
			}
		})
	}
}
