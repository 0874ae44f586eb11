package admission

import (
	"fmt"
	"math"
	"time"

	"pcnd/internal/base/stats"
)

// A call that rings sends nothing, so no mark can tell what it will do to its link. The room of such
// calls may therefore be only so far above its usual amount, which replaces calls that hang up: by a
// share of the node's flows, by its share of a starting rate, or by a few calls.
const (
	ringingShare = 0.15
	ringingStart = 2e6
	ringingCalls = 8
	usualOver    = time.Minute
)

// accountRoom adds an open reservation to the totals, or with a sign of -1 takes it out.
func (c *Controller) accountRoom(r *reservation, sign int) {
	if a := r.aggregate; a != nil && r.State == Open && r.Rate > 0 {
		room := uint64(sign) * r.unused()
		a.reservations, a.reserved, c.reserved = a.reservations+sign, a.reserved+room, c.reserved+room
		if len(r.Flows) > 0 {
			a.calls, a.twoWayCalls = a.calls+sign, a.twoWayCalls+sign
		}
	}
}

// committed is the rate of an aggregate's flows, and of the calls that will soon be.
func (a *aggregate) committed() uint64 { return a.granted + a.reserved }

// boundRinging refuses more room that no flow would use, if the node has too much of it.
func (c *Controller) boundRinging(more uint64) *Refusal {
	chance := 3 * math.Sqrt(c.usualReserved*float64(more)) // standard deviations
	limit := c.usualReserved + max(ringingShare*float64(c.granted), c.startShare()*ringingStart, ringingCalls*float64(more)+chance)
	if more == 0 || !c.cfg.Admission || !c.cfg.Pacing || float64(c.reserved+more) <= limit {
		return nil
	}
	return &Refusal{Ramp, fmt.Sprintf("calls of %s are ringing, and their effect has yet to be measured; try again later", stats.Rate(c.reserved))}
}

// tickRinging runs once in each tickInterval.
func (c *Controller) tickRinging() {
	c.usualReserved += (float64(c.reserved) - c.usualReserved) * float64(tickInterval) / float64(usualOver)
}
