package admission

import (
	"cmp"
	"math"
	"slices"
)

// share is an aggregate's part in a round of termination. Rates are in octets a second.
type share struct {
	*aggregate
	sent    float64 // if it was measured
	excess  float64
	unmet   float64  // what has yet to end
	victims []victim // in the order in which they end
	ended   int      // the first so many
	relief  float64  // what those sent
}

// has reports whether a flow is left of a priority up to the ceiling.
func (s *share) has(ceiling uint8) bool {
	return s.ended < len(s.victims) && s.victims[s.ended].priority <= ceiling
}

// next returns the rate of the flow that ends next.
func (s *share) next() float64 { return float64(s.victims[s.ended].rate) }

func (s *share) endNext() { s.relief, s.ended = s.relief+s.next(), s.ended+1 }

// round turns the aggregates' excess into whole flows. What one aggregate leaves of a flow passes
// to the next, so the node's total is right to within one flow, and each aggregate's on average.
type round struct {
	shares []*share
	owed   float64 // the part of a flow that is passed on; at first, chance
	stood  float64 // the rate that has stood in for other aggregates
}

// relief is the rate of all flows ended.
func (r *round) relief() (rate float64) {
	for _, s := range r.shares {
		rate += s.relief
	}
	return rate
}

// spend puts up to some rate towards ending an aggregate's next flow, and returns what it used.
func (r *round) spend(s *share, rate float64) float64 {
	need := (1 - r.owed) * s.next()
	if rate < need {
		r.owed += rate / s.next()
		return rate
	}
	r.owed = 0
	s.endNext()
	return need
}

// endOwn has each aggregate meet its own excess, with flows up to a priority.
func (r *round) endOwn(ceiling uint8) {
	for _, s := range r.shares {
		for s.unmet > 0 && s.has(ceiling) {
			s.unmet -= r.spend(s, s.unmet)
		}
	}
}

// standIn has aggregates with flows up to a priority meet the excess of those without. Whether they
// share a link is not known. So they do it only in proportion to an excess of their own, which
// would be gone after the first round if they did not; but one flow may always stand in.
func (r *round) standIn(ceiling uint8) {
	var unmet, all, willing, own float64
	var able []*share
	for _, s := range r.shares {
		if unmet, all = unmet+s.unmet, all+s.overload.received(); s.has(ceiling) {
			able, willing, own = append(able, s), willing+s.overload.received(), own+s.excess
		}
	}
	if unmet == 0 || willing == 0 {
		return
	}
	slices.SortStableFunc(able, func(p, q *share) int { return cmp.Compare(q.excess, p.excess) })
	budget := min(unmet, max(own*(all/willing-1), able[0].next())-r.stood)
	left := budget
	for ; left > 0 && len(able) > 0; able = slices.DeleteFunc(able, func(s *share) bool { return !s.has(ceiling) }) {
		for _, s := range able {
			if left > 0 {
				left -= r.spend(s, left)
			}
		}
	}
	r.stood += budget - left
	for _, s := range r.shares {
		s.unmet *= 1 - (budget-left)/unmet
	}
}

func (r *round) has(ceiling uint8) bool {
	return slices.ContainsFunc(r.shares, func(s *share) bool { return s.has(ceiling) })
}

// waiting returns the lowest priority that is left in the aggregates whose excess is unmet.
func (r *round) waiting() (lowest uint8, found bool) {
	lowest = math.MaxUint8
	for _, s := range r.shares {
		if s.unmet > 0 && s.has(lowest) {
			lowest, found = s.victims[s.ended].priority, true
		}
	}
	return lowest, found
}
