package demo

import (
	"context"
	"fmt"
)

// The link's rates in bits per second. They are low so that the capture stays small.
const (
	thresholdRate = 1_000_000
	excessRate    = 2_000_000
	raisedRate    = 4_000_000
	raisedAt      = 9
)

// A call is 81 kbit/s, so 13 calls pass the threshold rate and 25 the excess rate.
var ramp = [rows]int{4, 8, 11, 18, 21, 24, 31, 37, 37, 37, 37, 20, 8, 6, 4}

type marking struct{ node *node }

// Mark shows one link marking a load that ramps through both of its rates.
func Mark(ctx context.Context, o Options) error {
	return run(ctx, o, func(n *network, p *player) {
		var west, east string
		p.in, west = n.port("west")
		p.metered, east = n.port("east")
		p.generator.ecn = ecnNM
		p.script = marking{n.node(plain(west), metered(east, thresholdRate, excessRate), "node: core")}
	})
}

func (m marking) intro(v *view) {
	v.printf(`Voice calls cross one link, through a DPDK worker (%s) on virtual ports.
PCN marks their packets before the link fills, so that the edges act in time.
`, m.node.Stats().SIMD)
	v.legend(thresholdRate, excessRate, "an edge would")
}

func (m marking) begin(v *view, index int) error {
	if index != raisedAt {
		return nil
	}
	v.event(fmt.Sprintf("excess rate raised in flight, as by: pcnd set east excess %gMbit", raisedRate/1e6))
	return m.node.setRate("excess", raisedRate)
}

func (marking) calls(r *row) (calls []int) {
	for call := range ramp[r.index] {
		calls = append(calls, call)
	}
	return calls
}

func (marking) deliver([]byte) error { return nil }
func (marking) summary(*view)        {}

// action reads the marks roughly as a Controlled Load edge does (RFC 6661 §3.3).
func (marking) action(r *row) string {
	switch {
	case r.share(ecnETM) >= 0.05:
		return "end some calls"
	case r.share(ecnNM) < 0.5:
		return "block new calls"
	default:
		return "admit calls"
	}
}
