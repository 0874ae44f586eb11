package dataplane_test

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/rs/zerolog"

	"pcnd/internal/base/packet"
	"pcnd/internal/config"
	"pcnd/internal/fastpath/route"
)

func TestChangesDisturbNoOtherEntry(t *testing.T) {
	const file = "labels: [{in: 16, swap: [116]}]\nroutes: [{prefix: 20.1.1.0/24, push: [100]}, {prefix: \"2001:db8:1::/48\", push: [101]}"
	l := startLive(t, zerolog.Nop(), 2, "", file+"]")
	reloads := []*config.Config{l.Config(), parse(t, liveConfig(2, "", file+", {prefix: 20.1.3.0/24, push: [999]}]"))}
	wire := config.NextHop{Port: config.NoPort}
	push := func(op route.Op, prefix string, label uint32) route.Change {
		return route.Change{Op: op, Route: &config.Route{Prefix: netip.MustParsePrefix(prefix), Push: []uint32{label}, NextHop: wire}}
	}
	must(t, l.ChangeRoutes(push(route.Add, "20.1.2.1/32", 102)))

	// Each packet's source port is the label that it must leave with.
	var frames [][]byte
	for label, dst := range map[uint16]string{100: "20.1.1.1", 101: "2001:db8:1::1", 102: "20.1.2.1", 116: "20.0.0.1"} {
		p := packet.Packet{Src: netip.MustParseAddr(dst), Dst: netip.MustParseAddr(dst), TTL: 9, SrcPort: label}
		if label == 116 {
			p.Labels = []packet.Label{{Value: 16, TTL: 9}}
		}
		frames = append(frames, p.Bytes())
	}
	frames = slices.Repeat(frames, 64)

	// These share nodes with the packets' entries, or cover them, or lie hidden beneath them.
	around := []string{"0.0.0.0/0", "20.1.0.0/16", "20.1.0.0/22", "20.1.1.0/24", "20.1.1.128/25", "20.1.2.0/24", "20.1.2.2/32", "::/0", "2001:db8::/32", "2001:db8:2::/48"}
	for round := range uint32(300) {
		op := route.Op(round % 3)
		batch := []route.Change{{Op: op, Label: &config.Label{In: 17, Swap: []uint32{1000 + round}, NextHop: wire}}}
		for _, prefix := range around {
			batch = append(batch, push(op, prefix, 1000+round))
		}
		sent := l.west.Send(0, frames) + l.west.Send(1, frames)
		must(t, l.ChangeRoutes(batch[:5]...))
		for _, c := range batch[5:] {
			must(t, l.ChangeRoutes(c))
		}
		must(t, l.Apply(reloads[round%2]))
		for _, f := range l.receive(t, sent) {
			if p, err := packet.Parse(f); err != nil || len(p.Labels) != 1 || p.Labels[0].Value != uint32(p.SrcPort) {
				t.Fatalf("round %d: a packet for label %d left with %v, %v", round, p.SrcPort, p.Labels, err)
			}
		}
	}
}
