package demo

import (
	"cmp"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"pcnd/internal/base/flow"
	"pcnd/internal/base/packet"
)

// A call is as G.711 voice. Without jitter, calls would lock to the bucket's rhythm.
const (
	payloadLen = 160
	interval   = 20 * time.Millisecond
	maxJitter  = time.Millisecond
)

// ECN codepoints of the 3-in-1 encoding (RFC 6660 §3).
const (
	ecnThM = 0b01
	ecnNM  = 0b10
	ecnETM = 0b11
)

const dscpEF = 46

// timedFrame is a frame and when to send it, from the start of an interval.
type timedFrame struct {
	at    time.Duration
	frame []byte
}

// generator makes the traffic. Each call keeps its own place in the interval.
type generator struct {
	ecn    uint8
	random *rand.Rand
	all    []timedFrame
}

func newGenerator() *generator { return &generator{random: rand.New(rand.NewPCG(5670, 6660))} }

// next returns one interval's packets of some calls, in order of time.
func (g *generator) next(calls []int) (packets []timedFrame) {
	for _, call := range calls {
		for len(g.all) <= call {
			g.all = append(g.all, timedFrame{g.upTo(interval - maxJitter), callFrame(len(g.all), g.ecn)})
		}
		packets = append(packets, timedFrame{g.all[call].at + g.upTo(maxJitter), g.all[call].frame})
	}
	slices.SortFunc(packets, func(a, b timedFrame) int { return cmp.Compare(a.at, b.at) })
	return packets
}

func (g *generator) upTo(d time.Duration) time.Duration {
	return time.Duration(g.random.Int64N(int64(d)))
}

func callKey(call int) flow.Key {
	end := func(a, b, c byte) netip.AddrPort {
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte{a, b, c, byte(1 + call)}), 16384)
	}
	return flow.Key{Proto: 17, Src: end(192, 0, 2), Dst: end(198, 51, 100)}
}

func callFrame(call int, ecn uint8) []byte {
	key := callKey(call)
	return packet.Packet{
		SrcMAC: packet.MAC{2, 0, 0, 0, 0, 1}, DstMAC: packet.MAC{2, 0, 0, 0, 0, 2},
		Src: key.Src.Addr(), Dst: key.Dst.Addr(), SrcPort: key.Src.Port(), DstPort: key.Dst.Port(),
		TOS: dscpEF<<2 | ecn, TTL: 64, Payload: make([]byte, payloadLen),
	}.Bytes()
}
