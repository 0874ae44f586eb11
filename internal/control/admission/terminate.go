package admission

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"pcnd/internal/base/stats"
)

// sar is the sustainable aggregate rate of RFC 6661 and 6662, 3.3.2.
func (c *Controller) sar(r *Report) float64 {
	if d := &c.cfg.Decision; d.SingleMarking {
		return d.U * r.NMRate
	}
	return r.NMRate + r.ThMRate
}

// candidate is a flow that termination may end, or a reservation with all its flows.
type candidate struct {
	call     *reservation
	slot     int32
	priority uint8
	unmarked uint8 // 0 if the egress saw it excess-marked
	admitted time.Duration
	rate     float32 // octets a second
	limit    float32
}

// youngFlow is the age until which a flow's average says less than the rate that it asked for.
const youngFlow = time.Second

// sendingRate is a flow's average, in octets a second.
func (c *Controller) sendingRate(now time.Time, slot int) float32 {
	r := c.records.at(slot)
	limit, octets, age := float32(r.rate)/8, c.ingress.Octets(slot), c.since(now)-max(r.admitted, 0) // a restored flow is counted from the epoch
	if octets > 0 && age < youngFlow {
		return limit
	}
	return min(limit, float32(float64(octets)/max(age, youngFlow).Seconds()))
}

// findCandidates lists each aggregate's flows that send: the lowest priority first; within one, those
// seen marked, and then the newest.
func (c *Controller) findCandidates(now time.Time, shares []*share) {
	byIndex, marked := make([]*share, len(c.aggregates)), map[int]bool{}
	for _, s := range shares {
		byIndex[s.index] = s
		for key := range s.marked {
			if slot, ok := c.match(key); ok {
				marked[slot] = true
			}
		}
	}
	totals, seen := make([]float64, len(byIndex)), map[*reservation]bool{}
	add := func(s *share, f candidate, isMarked bool) {
		if f.rate == 0 {
			return // ending it would gain nothing
		}
		if totals[s.index] += float64(f.rate); !isMarked {
			f.unmarked = 1
		}
		if isMarked || !s.onlyMarked {
			s.candidates = append(s.candidates, f)
		}
	}
	for slot, r := range c.records.all() {
		if r.state != admitted || r.rtcp || r.aggregate < 0 || byIndex[r.aggregate] == nil {
			continue
		}
		if !r.inCall {
			f := candidate{slot: int32(slot), priority: r.priority, admitted: r.admitted, rate: c.sendingRate(now, slot), limit: float32(r.rate) / 8}
			add(byIndex[r.aggregate], f, marked[slot])
			continue
		}
		for _, call := range c.holders[slot] {
			if call.State == Open && !seen[call] {
				f := candidate{call: call, priority: call.Priority, admitted: c.since(call.Since)}
				f.rate, f.limit = c.callRate(now, call)
				add(byIndex[r.aggregate], f, slices.ContainsFunc(call.slots, func(slot int) bool { return marked[slot] }))
				seen[call] = true
			}
		}
	}
	for _, s := range shares {
		// Averages fall short if flows were silent for long. Taking them as they are would end too many.
		scale := float32(max(1, max(s.sentRate, s.report.received())/totals[s.index]))
		for i := range s.candidates {
			s.candidates[i].rate = min(s.candidates[i].limit, scale*s.candidates[i].rate)
		}
		slices.SortStableFunc(s.candidates, func(p, q candidate) int {
			return cmp.Or(cmp.Compare(p.priority, q.priority), cmp.Compare(p.unmarked, q.unmarked), cmp.Compare(q.admitted, p.admitted))
		})
	}
}

// terminate ends a share's chosen flows for an excess, in octets a second, that has lasted some time, and says why.
func (c *Controller) terminate(now time.Time, s *share, excess float64, lasted time.Duration) {
	a, ended := s.aggregate, s.candidates[:s.ended]
	for _, f := range ended {
		if f.call != nil {
			c.stop(f.call, WasTerminated)
			for _, flow := range f.call.Flows {
				c.events.add(Event{Time: now, Kind: EventTerminated, Key: flow.Key, Aggregate: a.name, Priority: f.priority, Call: f.call.Call})
			}
			continue
		}
		r := c.records.at(int(f.slot))
		c.ingress.Block(int(f.slot))
		c.setState(r, terminated, r.rate)
		c.saveChange(now, int(f.slot))
		c.addEvent(now, EventTerminated, int(f.slot))
	}
	a.rounds++
	a.terminated += uint64(len(ended))
	a.lastTermination = &stats.Termination{Time: now, Flows: len(ended), ExcessRate: uint64(8 * excess), OverloadSeconds: lasted.Seconds()}
	a.lastTermination.Cause = s.explain(a.lastTermination)
	c.logEvent(c.log.Warn(), a, "TERM", 116).Dict("PCNTerm", zerolog.Dict().
		Str("IngrID", c.cfg.node).Str("EgrID", a.egress).Int64("TermRate", int64(excess/1000)).Int("FCnt", len(ended))).
		Str("cause", a.lastTermination.Cause).Msg("terminated flows, as the path cannot support them all")
}

func (s *share) explain(t *stats.Termination) string {
	cause := fmt.Sprintf("the path to %s had been overloaded for %.1f s, lately by %s of this aggregate; %.0f%% of what arrived was excess-marked",
		s.egress, t.OverloadSeconds, stats.Rate(t.ExcessRate), 100*s.report.ETMRate/max(s.report.received(), 1))
	if s.lostRate > 0 {
		cause += fmt.Sprintf(", and %s was lost", stats.Rate(uint64(8*s.lostRate)))
	}
	which := "marked flows"
	if slices.ContainsFunc(s.candidates[:s.ended], func(f candidate) bool { return f.unmarked == 1 }) {
		which = "flows"
	}
	return fmt.Sprintf("%s. The newest %s of priority up to %d were ended", cause, which, s.candidates[s.ended-1].priority)
}
