package admission

import (
	"cmp"
	"iter"
	"math"
	"slices"

	"pcnd/internal/base/flow"
)

// share is an aggregate's part in a round of termination. Rates are in octets a second.
type share struct {
	*aggregate
	report             *Report            // that shows the excess
	sentRate, lostRate float64            // if they were measured
	marked             iter.Seq[flow.Key] // the flows that the egress has named
	onlyMarked         bool               // no other may end

	excess     float64
	unmet      float64     // what has yet to end
	candidates []candidate // in the order in which they end
	ended      int         // the first so many
	endedRate  float64     // what those sent
}

// has reports whether a flow is left of a priority up to maxPriority.
func (s *share) has(maxPriority uint8) bool {
	return s.ended < len(s.candidates) && s.candidates[s.ended].priority <= maxPriority
}

// next returns the rate of the flow that ends next.
func (s *share) next() float64 { return float64(s.candidates[s.ended].rate) }

func (s *share) endNext() { s.endedRate, s.ended = s.endedRate+s.next(), s.ended+1 }

// round turns the aggregates' excess into whole flows. What one aggregate leaves of a flow passes
// to the next, so the node's total is right to within one flow, and each aggregate's on average.
type round struct {
	shares      []*share
	carry       float64 // the part of a flow that is passed on; at first, chance
	substituted float64 // the rate that has stood in for other aggregates
}

// endedRate is the rate of all flows ended.
func (r *round) endedRate() (rate float64) {
	for _, s := range r.shares {
		rate += s.endedRate
	}
	return rate
}

// spend puts up to some rate towards ending an aggregate's next flow, and returns what it used.
func (r *round) spend(s *share, rate float64) float64 {
	need := (1 - r.carry) * s.next()
	if rate < need {
		r.carry += rate / s.next()
		return rate
	}
	r.carry = 0
	s.endNext()
	return need
}

// endOwn has each aggregate meet its own excess, with flows up to a priority.
func (r *round) endOwn(maxPriority uint8) {
	for _, s := range r.shares {
		for s.unmet > 0 && s.has(maxPriority) {
			s.unmet -= r.spend(s, s.unmet)
		}
	}
}

// substitute has aggregates with flows up to a priority meet the excess of those without. Whether they
// share a link is not known. So they do it only in proportion to an excess of their own, which
// would be gone after the first round if they did not; but one flow may always stand in.
func (r *round) substitute(maxPriority uint8) {
	var unmet, all, ableRate, own float64
	var able []*share
	for _, s := range r.shares {
		if unmet, all = unmet+s.unmet, all+s.overload.received(); s.has(maxPriority) {
			able, ableRate, own = append(able, s), ableRate+s.overload.received(), own+s.excess
		}
	}
	if unmet == 0 || ableRate == 0 {
		return
	}
	slices.SortStableFunc(able, func(p, q *share) int { return cmp.Compare(q.excess, p.excess) })
	budget := min(unmet, max(own*(all/ableRate-1), able[0].next())-r.substituted)
	left := budget
	for ; left > 0 && len(able) > 0; able = slices.DeleteFunc(able, func(s *share) bool { return !s.has(maxPriority) }) {
		for _, s := range able {
			if left > 0 {
				left -= r.spend(s, left)
			}
		}
	}
	r.substituted += budget - left
	for _, s := range r.shares {
		s.unmet *= 1 - (budget-left)/unmet
	}
}

func (r *round) has(maxPriority uint8) bool {
	return slices.ContainsFunc(r.shares, func(s *share) bool { return s.has(maxPriority) })
}

// waiting returns the lowest priority that is left in the aggregates whose excess is unmet.
func (r *round) waiting() (lowest uint8, found bool) {
	lowest = math.MaxUint8
	for _, s := range r.shares {
		if s.unmet > 0 && s.has(lowest) {
			lowest, found = s.candidates[s.ended].priority, true
		}
	}
	return lowest, found
}
