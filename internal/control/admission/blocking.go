package admission

import (
	"cmp"
	"fmt"
	"math"
	"time"
)

// In t seconds after a mark, an aggregate may grow by regrowthCL × t² of itself. So the link grows
// that gently however its load is divided, yet is soon free again if room has come.
const (
	regrowthCL, regrowthSM = 0.03, 0.015 // Single Marking's marks come later
	regrowthCalls          = 7           // a smaller aggregate counts as this many, which bounds its wait
	regrowthEnds           = 8 * time.Second
)

// regrowth is what an aggregate may add after a mark.
type regrowth struct {
	marked  time.Time
	granted uint64 // then
	rate    float64
	offset  float64 // the share of a call that it starts with, so that aggregates do not move in step
}

// allows returns when the aggregate may have a call more than it has been granted.
func (g *regrowth) allows(granted, call uint64) time.Time {
	if g.marked.IsZero() {
		return g.marked
	}
	more := float64(granted) - float64(g.granted) + (1-g.offset)*float64(call)
	base := max(float64(g.granted), regrowthCalls*float64(call))
	return g.marked.Add(min(seconds(math.Sqrt(max(more, 0)/(g.rate*base))), regrowthEnds))
}

// setAdmissionState sets the admission state from a report (RFC 6661 3.3.1).
func (c *Controller) setAdmissionState(now time.Time, a *aggregate, r *Report) {
	if limit := c.cfg.CLELimit; limit > 0 {
		a.block, a.regrowth = a.cle >= limit, regrowth{}
		return
	}
	marked := r.congestionLevel() > 0
	if marked {
		a.regrowth = regrowth{now, a.committed(), byBehaviour(c, regrowthCL, regrowthSM), c.random.Float64()}
	}
	a.block = marked && r.MaxSuppress == 0 // else the report that would lift it is not going to come
}

// blockedUntil returns when the aggregate, if no more marks come, takes a call like those that it has.
func (a *aggregate) blockedUntil() time.Time {
	return a.regrowth.allows(a.committed(), cmp.Or(a.granted/uint64(max(a.calls, 1)), a.regrowth.granted, 1))
}

// blocksAll reports whether the aggregate takes no flow until a report says otherwise.
func (c *Controller) blocksAll(a *aggregate) bool {
	d := &c.cfg.Decision
	if a.lost {
		return d.Admission && !d.AdmitWithoutContact
	}
	return d.Admission && a.block
}

// regrows reports whether the aggregate's growth is bounded by the time since its last mark.
func (c *Controller) regrows(a *aggregate) bool {
	return c.cfg.Admission && c.cfg.CLELimit == 0 && !a.lost
}

// timeBlocking brings blockedFor up to date. It comes before any change to what blocksAll reads.
func (c *Controller) timeBlocking(now time.Time, a *aggregate) {
	passed := now.Sub(a.timed)
	switch {
	case passed < 0:
		return // the caller read the clock, and then waited for the lock
	case c.blocksAll(a):
		a.blockedFor += passed
	case c.regrows(a):
		a.blockedFor += min(passed, max(a.blockedUntil().Sub(a.timed), 0))
	}
	a.timed = now
}

// blocking returns why an aggregate does not take a flow of some rate, or nil.
func (c *Controller) blocking(now time.Time, a *aggregate, rate uint64) *Refusal {
	switch limit := c.cfg.CLELimit; {
	case c.blocksAll(a) && a.lost:
		return &Refusal{LostContact, fmt.Sprintf("egress %q has stopped reporting on aggregate %q; check that node and its report_to", a.egress, a.name)}
	case c.blocksAll(a) && limit > 0:
		return &Refusal{PreCongestion, fmt.Sprintf("aggregate %q is pre-congested: %.1f%% is marked, and the limit is %.1f%%; try again later", a.name, 100*a.cle, 100*limit)}
	case c.blocksAll(a):
		return &Refusal{PreCongestion, fmt.Sprintf("aggregate %q is pre-congested: %.1f%% is marked; try again later", a.name, 100*a.last.congestionLevel())}
	case c.regrows(a) && now.Before(a.regrowth.allows(a.committed(), rate)):
		return &Refusal{PreCongestion, fmt.Sprintf("aggregate %q was pre-congested %.1f s ago, and grows back slowly; try again later", a.name, now.Sub(a.regrowth.marked).Seconds())}
	}
	return nil
}
