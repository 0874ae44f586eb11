package admission

import (
	"fmt"
	"time"
)

// grant takes more rate for an aggregate, or says why not. With a refusal it may set p.Retry.
func (c *Controller) grant(now time.Time, a *aggregate, rate uint64, p *Pending) *Refusal {
	d := &c.cfg.Decision
	if !d.Admission {
		return nil
	}
	if a == nil {
		return &Refusal{NoAggregate, "no aggregate holds the destination; add its prefix to ingress.aggregates"}
	}
	if p.asked.IsZero() {
		p.asked = now
	}
	c.checkContact(now, a)
	if refusal := c.blocking(now, a, rate); refusal != nil {
		return refusal
	}
	// Probes that a request starts are paced with it, lest a crowd fill the link with them.
	if p.noWait && a.probing.underWay(now) && !c.isMeasured(now, a) {
		return p.wait(now, now.Add(probePoll), a, "is being probed")
	}
	if d.Pacing && !p.paced {
		if refusal := c.awaitTurn(now, a, rate, p); refusal != nil {
			return refusal
		}
	}
	if c.awaitsProbes(now, a, p) {
		return p.wait(now, now.Add(probePoll), a, "is being probed")
	}
	if !a.ramp(now, rate, float64(d.RampRate), d.RampShare) {
		const why = "has admitted all that decision.ramp_rate and ramp_share allow until the effect is measured"
		if d.Pacing {
			return p.wait(now, a.rampEnds, a, why)
		}
		return rampRefusal(now, a.rampEnds, a, why)
	}
	return nil
}

func (c *Controller) awaitTurn(now time.Time, a *aggregate, rate uint64, p *Pending) *Refusal {
	const noTurn = "has no turn free, as calls arrive faster than their effect is measured"
	// The first report tells how many nodes may be starting together.
	if first := a.reportedAt.Add(2 * a.interval); a.reports == 0 && !p.noWait && !p.implicit && now.Before(first) {
		return p.wait(now, now.Add(probePoll), a, "awaits its first report")
	}
	if p.turn.IsZero() {
		turn, booked := c.bookTurn(now, a, rate, p)
		if !booked {
			return rampRefusal(now, turn, a, noTurn)
		}
		p.turn = turn
	}
	if now.Before(p.turn) {
		return p.wait(now, p.turn, a, "has no turn free yet")
	}
	if p.paced = p.noWait || !c.losesTurn(now, a, rate); !p.paced {
		return rampRefusal(now, now.Add(usualTurn), a, noTurn)
	}
	return nil
}

// longestWait bounds the time from a request to its final answer.
const longestWait = 3 * time.Second

// wait has a request ask again at a time, if it can wait that long.
func (p *Pending) wait(now, until time.Time, a *aggregate, why string) *Refusal {
	if !p.noWait && until.Sub(p.asked) <= longestWait {
		p.Retry = until
	}
	return rampRefusal(now, until, a, why)
}

func rampRefusal(now, until time.Time, a *aggregate, why string) *Refusal {
	return &Refusal{Ramp, fmt.Sprintf("aggregate %q %s; try again in %s", a.name, why, until.Sub(now).Round(time.Millisecond))}
}

// ramp takes a rate from what an aggregate may add in one interval, which is always one flow.
func (a *aggregate) ramp(now time.Time, rate uint64, least, share float64) bool {
	if !now.Before(a.rampEnds) {
		a.rampEnds, a.ramped = now.Add(a.interval), 0
	}
	if a.ramped > 0 && float64(a.ramped+rate) > max(least, share*8*a.last.received()) {
		return false
	}
	a.ramped += rate
	return true
}

// undoGrant undoes a grant that came to nothing.
func (c *Controller) undoGrant(a *aggregate, rate uint64) {
	if c.cfg.Admission {
		a.ramped -= rate
	}
}
