package admission

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"pcnd/internal/base/stats"
)

// sustainable is the SAR of RFC 6661 and 6662, 3.3.2.
func (c *Controller) sustainable(r *Report) float64 {
	if d := &c.cfg.Decision; d.SingleMarking {
		return d.U * r.NMRate
	}
	return r.NMRate + r.ThMRate
}

// victim is a flow that termination may end.
type victim struct {
	slot     int32
	priority uint8
	unmarked uint8 // 0 if the egress saw it excess-marked
	admitted time.Duration
	rate     float32 // octets a second
	limit    float32
}

// youngFlow is the age until which a flow's average says less than the rate that it asked for.
const youngFlow = time.Second

// findVictims lists each aggregate's flows that send: the lowest priority first; within one, those
// seen marked, and then the newest. The cautious rules leave out the flows that they spare.
func (c *Controller) findVictims(now time.Time, shares []*share) {
	byIndex, marked := make([]*share, len(c.aggregates)), map[int]bool{}
	for _, s := range shares {
		byIndex[s.index] = s
		for key := range s.overload.marked {
			if slot, ok := c.ingress.Find(key); ok {
				marked[slot] = true
			}
		}
	}
	totals := make([]float64, len(byIndex))
	for slot, r := range c.records.all() {
		if r.state != admitted || r.rtcp || r.aggregate < 0 || byIndex[r.aggregate] == nil {
			continue
		}
		v := victim{slot: int32(slot), priority: r.priority, admitted: r.admitted, limit: float32(r.rate) / 8, unmarked: 1}
		octets, age := c.ingress.Octets(slot), c.since(now)-max(r.admitted, 0) // a restored flow is counted from the epoch
		if octets == 0 {
			continue // ending it would gain nothing
		}
		if v.rate = v.limit; age >= youngFlow {
			v.rate = min(v.limit, float32(float64(octets)/age.Seconds()))
		}
		if marked[slot] {
			v.unmarked = 0
		}
		totals[r.aggregate] += float64(v.rate)
		if s := byIndex[r.aggregate]; marked[slot] || c.cfg.RFCRules || !s.overload.spares() {
			s.victims = append(s.victims, v)
		}
	}
	for _, s := range shares {
		// Averages fall short if flows were silent for long. Taking them as they are would end too many.
		scale := float32(max(1, max(s.sent, s.overload.received())/totals[s.index]))
		for i := range s.victims {
			s.victims[i].rate = min(s.victims[i].limit, scale*s.victims[i].rate)
		}
		slices.SortStableFunc(s.victims, func(p, q victim) int {
			return cmp.Or(cmp.Compare(p.priority, q.priority), cmp.Compare(p.unmarked, q.unmarked), cmp.Compare(q.admitted, p.admitted))
		})
	}
}

// terminate ends flows for an excess, in octets a second, that has lasted some time, and says why.
func (c *Controller) terminate(now time.Time, a *aggregate, victims []victim, excess float64, lasted time.Duration) {
	for _, v := range victims {
		r := c.records.at(int(v.slot))
		c.ingress.Block(int(v.slot))
		c.move(r, terminated, r.rate)
		c.catchUp(now, int(v.slot))
		c.note(now, EventTerminated, int(v.slot))
	}
	a.rounds++
	a.terminated += uint64(len(victims))
	a.lastTermination = &stats.Termination{Time: now, Flows: len(victims), ExcessRate: uint64(8 * excess), OverloadSeconds: lasted.Seconds()}
	a.lastTermination.Cause = c.explain(a, victims)
	c.logEvent(c.log.Warn(), a, "TERM", 116).Dict("PCNTerm", zerolog.Dict().
		Str("IngrID", c.cfg.node).Str("EgrID", a.egress).Int64("TermRate", int64(excess/1000)).Int("FCnt", len(victims))).
		Str("cause", a.lastTermination.Cause).Msg("terminated flows, as the path cannot support them all")
}

func (c *Controller) explain(a *aggregate, victims []victim) string {
	cause := fmt.Sprintf("the path to %s had been overloaded for %.1f s, lately by %s of this aggregate; %.0f%% of what arrived was excess-marked",
		a.egress, a.lastTermination.OverloadSeconds, stats.Rate(a.lastTermination.ExcessRate), 100*a.overload.report.ETMRate/max(a.overload.received(), 1))
	if lost := a.overload.lost; lost > 0 {
		cause += fmt.Sprintf(", and %s was lost", stats.Rate(uint64(8*lost)))
	}
	which := "marked flows"
	if slices.ContainsFunc(victims, func(v victim) bool { return v.unmarked == 1 }) {
		which = "flows"
	}
	return fmt.Sprintf("%s. The newest %s of priority up to %d were ended", cause, which, victims[len(victims)-1].priority)
}
