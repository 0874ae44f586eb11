package admission

import (
	"slices"
	"time"
)

// rfcRound is an aggregate's state of flow termination by RFC 6661 and 6662, 3.3.2.
type rfcRound struct {
	began   time.Time // when the measurement of the sent rate began; zero if it has not
	octets  uint64    // sent by then
	settles time.Time // until then, reports may still show flows that were ended
}

func (c *Controller) terminateByRFC(now time.Time, a *aggregate, r *Report) {
	round := &a.round
	if r.ETMRate == 0 || now.Before(round.settles) || a.unreportedRelief(now) > 0 || c.givesWay(now, a) {
		round.began = time.Time{}
		return
	}
	octets := c.ingress.SentOctets(a.index)
	if round.began.IsZero() {
		if a.block || !c.cfg.SingleMarking {
			round.began, round.octets = now, octets
		}
		return
	}
	span := now.Sub(round.began)
	if span < a.interval/2 {
		return // two reports came in a bunch, and so short a span gives no rate
	}

	s := &share{aggregate: a, report: r, marked: slices.Values(r.ETMFlows), sentRate: float64(octets-round.octets) / span.Seconds()}
	round.began = time.Time{}
	if s.excess = s.sentRate - c.sar(r); s.excess <= 0 {
		return
	}
	c.findCandidates(now, []*share{s})
	for s.ended < len(s.candidates) && s.endedRate < s.excess {
		s.endNext()
	}
	if s.ended > 0 {
		// The next report began before the flows ended. The one after may start a round.
		round.settles = now.Add(a.interval * 3 / 2)
		c.terminate(now, s, s.excess, span+a.interval)
	}
}
