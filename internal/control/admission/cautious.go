package admission

import (
	"cmp"
	"maps"
	"slices"
	"time"
)

const (
	// batchDelay lets the other reports of a batch arrive before a round.
	batchDelay = 2 * time.Millisecond
	// settleTime is the time, beyond an interval, until reports show what all nodes ended in a round:
	// the longest path, and the difference between their clocks for reports.
	settleTime = 280 * time.Millisecond

	// A node with few calls on the link may be one of many, each of which rounds by chance. So it
	// ends only smallPart of its excess in a round, and lateGain more in each after the third. One
	// with largeNode calls can be little wrong: it ends all, and rounds up but for a sliver.
	smallPart, lateGain = 0.7, 0.15
	largeNode, roundUp  = 50, 0.85
	// From lateRound on, counted from 0, what is left is small beside the noise of one report.
	lateRound = 2

	// Calls with priority wait while lower ones, of which this node may not know, are ended.
	// A large node soon sees whether its excess has fallen; a small one needs longer.
	graceLarge   = 180 * time.Millisecond // beyond an interval
	graceSmall   = 1100 * time.Millisecond
	graceLongest = 1900 * time.Millisecond
	fallen       = 0.7
)

// cautiousRounds is a node's state of termination by the cautious rules. Each round covers all
// overloaded aggregates, so that the parts of a call that each is over add up to whole calls.
type cautiousRounds struct {
	due         time.Time // of the next round; zero if none is called for
	settles     time.Time
	began       time.Time
	last        time.Time // the latest round
	rounds      int
	skipped     int     // as it gave way to another node
	maxPriority uint8   // the highest priority that may end
	first       float64 // the excess at the first round
	carry       float64 // what the latest put towards a flow, if it ended none; so chance cannot spare one for long
	left        float64 // what the latest left of its own, by this node's count
}

func (r *cautiousRounds) schedule(now time.Time) {
	if r.due.IsZero() && !now.Before(r.settles) {
		r.due = now.Add(batchDelay)
	}
}

// terminateCautiously runs a round, if one is due.
func (c *Controller) terminateCautiously(now time.Time) {
	r := &c.cautious
	if r.due.IsZero() || now.Before(r.due) {
		return
	}
	shares, interval := c.overloaded(now)
	if r.due = (time.Time{}); now.Sub(r.last) > forgetOverload+settleTime+2*interval {
		*r = cautiousRounds{began: now}
	}
	for _, s := range shares {
		r.skipped = max(r.skipped, int(s.twoWay.waited(now)/(interval+settleTime))-1-r.rounds)
	}
	stage := r.rounds + r.skipped
	excess, calls := lastingExcess(shares, stage >= lateRound)
	if c.cfg.SingleMarking {
		excess, calls = c.pooledExcess(now, interval)
		shares = slices.DeleteFunc(shares, func(s *share) bool { return s.overload.excluded })
	}
	own := 0.0
	for _, s := range shares {
		own += s.excess
	}
	if excess = min(excess, own) - c.unreportedRelief(now); excess <= 0 {
		r.settles = now.Add(interval * 3 / 4)
		return
	}

	size := min(1, float64(calls)/largeNode)
	part := min(1, smallPart+(1-smallPart)*size+lateGain*float64(max(stage-lateRound, 0)))
	for _, s := range shares {
		s.unmet = part * excess * s.excess / own
	}
	c.findCandidates(now, shares)
	round := round{shares: shares, carry: cmp.Or(r.carry, 1-c.random.Float64()*(1-roundUp*size))}
	r.choose(now, &round, excess, size == 1)

	if r.carry = 0; round.endedRate() == 0 {
		r.carry = round.carry
	}
	r.first, r.left = cmp.Or(r.first, excess), excess-round.endedRate()
	r.last, r.rounds, r.settles = now, r.rounds+1, now.Add(interval+settleTime)
	if _, waiting := round.waiting(); waiting && r.rounds == 1 && size == 1 {
		r.settles = now.Add(interval + graceLarge)
	}
	for _, s := range shares {
		if s.ended > 0 {
			c.terminate(now, s, cmp.Or(s.excess, s.endedRate), now.Sub(s.overload.since))
		}
	}
}

// overloaded returns the aggregates that take part in a round, in a random order, and their longest interval.
func (c *Controller) overloaded(now time.Time) (shares []*share, interval time.Duration) {
	for _, a := range c.aggregates {
		o := &a.overload
		if o.lasting = o.lasting || a.mayJoin(); !o.lasting || a.calls == 0 || now.Sub(a.reportedAt) > 2*o.interval() || c.givesWay(now, a) {
			continue
		}
		s := &share{aggregate: a, report: &o.report, lostRate: o.lost, marked: maps.Keys(o.marked), onlyMarked: o.sparesUnmarked(), excess: max(o.excess[0], 0)}
		if a.talksInSpurts() {
			if s.excess = min(s.excess, max(o.excess.mean(), 0)); !a.hasLasted() {
				s.excess = 0
			}
		}
		shares, interval = append(shares, s), max(interval, o.interval())
	}
	c.random.Shuffle(len(shares), func(i, j int) { shares[i], shares[j] = shares[j], shares[i] })
	return shares, interval
}

// lastingExcess bounds a round by what the reports before the latest showed, as a pause may come on top of an overload.
// It also counts the calls.
func lastingExcess(shares []*share, late bool) (limit float64, calls int) {
	var sum history
	var call float64
	for _, s := range shares {
		sum.add(&s.overload.excess)
		call, calls = max(call, s.overload.received()/float64(s.calls)), calls+s.calls
	}
	switch limit = 1.5*min(sum[1], sum[2]) + call; {
	case calls < fewCalls: // they may get an overload's marks only now and then
	case max(sum[1], sum[2]) <= 0: // an overload leaves the bucket empty, so for a while mere jitter is marked
		limit = 0
	case late:
		limit = min(limit, sum.mean())
	}
	return limit, calls
}

// choose picks the flows that end in a round: the lowest priority of the whole node first.
func (r *cautiousRounds) choose(now time.Time, round *round, excess float64, large bool) {
	for {
		round.endOwn(r.maxPriority)
		if r.rounds > 0 {
			round.substitute(r.maxPriority)
		}
		next, waiting := round.waiting()
		if !waiting || !r.graceIsOver(now, excess, large, round.has(r.maxPriority)) {
			return
		}
		r.maxPriority = next
	}
}

// graceIsOver reports whether calls of a higher priority have waited long enough for others to end.
func (r *cautiousRounds) graceIsOver(now time.Time, excess float64, large, lowerLeft bool) bool {
	switch waited := now.Sub(r.began); {
	case waited >= graceLongest:
		return true
	case lowerLeft:
		return false
	case r.maxPriority > 0:
		return true
	case large:
		return r.rounds > 0 && excess >= fallen*r.left
	default:
		return waited >= graceSmall && excess >= fallen*r.first
	}
}
