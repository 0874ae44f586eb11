package admission

import "time"

// rfcRound is an aggregate's way through flow termination by RFC 6661 and 6662, 3.3.2.
type rfcRound struct {
	asked   time.Time // when the measurement of the sent rate began; zero if it has not
	octets  uint64    // sent by then
	settles time.Time // until then, reports may still show flows that were ended
}

func (c *Controller) terminateByRFC(now time.Time, a *aggregate, r *Report) {
	state := &a.round
	if a.overload = (overload{report: *r}); r.ETMRate == 0 || now.Before(state.settles) {
		state.asked = time.Time{}
		return
	}
	octets := c.ingress.SentOctets(a.index)
	if state.asked.IsZero() {
		if a.block || !c.cfg.SingleMarking {
			state.asked, state.octets = now, octets
		}
		return
	}
	span := now.Sub(state.asked)
	if span < a.interval/2 {
		return // two reports came in a bunch, and so short a span gives no rate
	}

	s := &share{aggregate: a, sent: float64(octets-state.octets) / span.Seconds()}
	state.asked = time.Time{}
	if s.excess = s.sent - c.sustainable(r); s.excess <= 0 {
		return
	}
	c.noteMarked(now, &a.overload)
	c.findVictims(now, []*share{s})
	for s.ended < len(s.victims) && s.relief < s.excess {
		s.endNext()
	}
	if s.ended > 0 {
		// The next report began before the flows ended. The one after may start a round.
		state.settles = now.Add(a.interval * 3 / 2)
		c.terminate(now, a, s.victims[:s.ended], s.excess, span+a.interval)
	}
}
