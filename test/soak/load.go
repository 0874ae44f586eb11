package main

import (
	"math/rand/v2"
	"net/netip"

	"pcnd/internal/base/flow"
	"pcnd/internal/base/packet"
)

// ends holds pairs of hosts: along the wire, into an LSP, and over IPv6.
var ends = [][2]netip.Addr{
	{netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("198.51.100.1")},
	{netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("198.51.100.129")},
	{netip.MustParseAddr("2001:db8:a::1"), netip.MustParseAddr("2001:db8:b::1")},
}

func randomCall(r *rand.Rand) flow.Key {
	const udp = 17
	pair := ends[r.IntN(len(ends))]
	return flow.Key{Proto: udp, Src: netip.AddrPortFrom(pair[0], uint16(5000+r.IntN(200))), Dst: netip.AddrPortFrom(pair[1], 6000)}
}

func randomFrame(r *rand.Rand) []byte {
	const ef = 46 << 2
	oneIn := func(n int) bool { return r.IntN(n) == 0 }
	call := randomCall(r)
	p := packet.Packet{
		Src: call.Src.Addr(), Dst: call.Dst.Addr(), SrcPort: call.Src.Port(), DstPort: call.Dst.Port(),
		TOS: uint8(r.IntN(4)), TTL: uint8(r.IntN(64)), Size: 100 + r.IntN(400),
	}
	if oneIn(2) {
		p.TOS |= ef
	}
	switch r.IntN(4) {
	case 0:
		p.DstPort = 7000 // the standing flow
	case 1, 2:
		p.DstPort = 8000 // never admitted
	}
	if oneIn(4) {
		p.Tags = []packet.Tag{{ID: 7}}
	}
	if oneIn(5) {
		p.Labels = []packet.Label{{Value: uint32(100 + r.IntN(3)), TC: uint8(r.IntN(8)), TTL: p.TTL}}
	}
	if oneIn(100) {
		p.Size = 5000
	}
	frame := p.Bytes()
	if oneIn(10) { // garbage: damaged headers, perhaps cut short
		for range 1 + r.IntN(8) {
			frame[12+r.IntN(60)] = byte(r.Uint32())
		}
		if oneIn(2) {
			frame = frame[:1+r.IntN(80)]
		}
	}
	return frame
}
