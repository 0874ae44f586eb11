package admission

import (
	"slices"
	"time"

	"pcnd/internal/base/flow"
)

// The probes that one request sends (RFC 5559 A.1). A threshold meter marks every packet, so a
// few tell. An excess meter marks only some, and keeps sparing the same calls for as long as their
// packets keep their places; so under Single Marking a small aggregate is probed even if it sends.
const (
	probesCL, probesSM = 3, 24
	probeGap           = 3 * time.Millisecond // on average
	smallAggregate     = 20                   // calls

	// flightCL and flightSM are the least time for the last probe to show in a report. Where one
	// probe tells, its arrival is proof enough; where all are needed, the longest path is allowed for.
	flightCL, flightSM = 20 * time.Millisecond, 150 * time.Millisecond
	// probeTimeout is how much longer than an interval they are awaited.
	probeTimeout = 400 * time.Millisecond
	// probePoll is how often a waiting request looks for the result.
	probePoll = 10 * time.Millisecond
)

// probing is the state of an aggregate's probes.
type probing struct {
	key        flow.Key
	left       int
	flight     time.Duration
	next       time.Time // when the next is sent, or the last was
	ends       time.Time // of the wait for a report; zero once that has come
	validUntil time.Time // until when the result stands
}

func (p *probing) underWay(now time.Time) bool { return now.Before(p.ends) }

// onReport takes a report that has any traffic, and is late enough, as the probes' result.
func (p *probing) onReport(now time.Time, r *Report) {
	if p.underWay(now) && p.left == 0 && now.Sub(p.next) >= p.flight && r.received() > 0 {
		p.ends, p.validUntil = now, now.Add(2*seconds(r.Interval))
	}
}

// isMeasured reports whether an aggregate's own traffic shows the state of its path.
func (c *Controller) isMeasured(now time.Time, a *aggregate) bool {
	if c.cfg.SingleMarking && a.calls < smallAggregate {
		return false
	}
	return a.last.received() > 0 && (a.calls > 0 || now.Sub(a.reportedAt) < 2*a.interval)
}

// awaitsProbes reports whether a request must wait for probes, and starts them if need be.
// If none can be sent, or none arrives in time, the aggregate is judged as it stands.
func (c *Controller) awaitsProbes(now time.Time, a *aggregate, q *Pending) bool {
	p := &a.probing
	switch {
	case c.cfg.RFCRules || !a.last.TakesProbes || a.lost || c.isMeasured(now, a):
		return false
	case now.Add(probePoll).Sub(q.asked) > longestWait:
		return false
	case p.underWay(now):
		q.probed = true
		return true
	case now.Before(p.validUntil) || q.probed:
		return false
	}
	q.probed = true
	*p = probing{key: q.Key, left: byBehaviour(c, probesCL, probesSM), flight: byBehaviour(c, flightCL, flightSM), next: now, ends: now.Add(a.interval + probeTimeout)}
	p.validUntil = p.ends.Add(2 * a.interval)
	if !slices.Contains(c.probed, a) {
		c.probed = append(c.probed, a)
	}
	return true
}

// sendProbes sends those that are due. Their gaps are random, so that they keep no place among the calls' packets.
func (c *Controller) sendProbes(now time.Time) {
	c.probed = slices.DeleteFunc(c.probed, func(a *aggregate) bool {
		switch p := &a.probing; {
		case p.left == 0 || now.Before(p.next):
		case !c.ingress.Probe(a.index, p.key):
			p.left, p.ends = 0, now
		default:
			a.probes++
			if p.left, p.next = p.left-1, now; p.left > 0 {
				p.next = now.Add(seconds(2*c.random.Float64()*probeGap.Seconds()) + 1)
			}
		}
		return a.probing.left == 0
	})
}
