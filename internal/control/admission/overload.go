package admission

import (
	"maps"
	"slices"
	"time"

	"pcnd/internal/base/flow"
)

const (
	// shortestWindow is the least time over which a few calls have a rate. Shorter reports are merged.
	shortestWindow = 75 * time.Millisecond
	// An overload is lasting once so many reports in a row, over so long, have shown it. An outage
	// or a pause shows in two at most.
	lastingReports = 3
	lastingTime    = 350 * time.Millisecond
	// Calls that talk in spurts overload a full link a little, now and then, and stop by themselves.
	// So where less than spurtsBelow of the granted rate is sent, an excess under mildShare must last longer.
	lastingMild            = 1200 * time.Millisecond
	spurtsBelow, mildShare = 0.7, 0.2
	// A link above both of its rates leaves no packet unmarked. Where unmarkedShare is, pauses follow
	// each other, or the aggregate has a second path; that too must last longer.
	unmarkedShare = 0.1
	// leastLoss is the share of the traffic from which a difference between the two ends is loss.
	leastLoss = 0.03
	// forgetOverload is how long it must have been gone. The last marks are few and far between.
	forgetOverload = time.Second
	// forgetMarked is how long a flow is taken to cross the link that marked it.
	forgetMarked = 3 * time.Second
	// longList is the number of names from which a list may have been cut off; an old egress cuts at 128.
	longList = 100
)

// history holds a rate in octets a second by the latest reports, the newest first.
type history [3]float64

func (h *history) push(rate float64) { *h = history{rate, h[0], h[1]} }
func (h *history) least() float64    { return slices.Min(h[:]) }
func (h *history) mean() float64     { return (h[0] + h[1] + h[2]) / 3 }

func (h *history) add(other *history) {
	for i, rate := range other {
		h[i] += rate
	}
}

// overload is what an aggregate's reports have shown of traffic above the supportable rate.
type overload struct {
	merging, report Report // the window under way, and the latest whole one

	excess  history // below zero where Single Marking shows room
	missing history // sent, less what arrived
	lost    float64 // of that, what has lasted
	octets  uint64  // sent, as of counted
	counted time.Time
	etm     time.Time // of the latest report with such marks
	mixed   time.Time // and of the latest with both threshold-marked and unmarked packets

	run         int           // reports in a row with an excess
	runFor      time.Duration // what they span
	since, seen time.Time     // when reports began to show one, gaps allowed, and last did
	lasting     bool
	excluded    bool // from the node's pool, under Single Marking

	marked  map[flow.Key]time.Time // nil if the egress has named none
	unnamed bool                   // it had more marked flows than it could name
}

func (o *overload) received() float64       { return o.report.received() }
func (o *overload) interval() time.Duration { return seconds(o.report.Interval) }

// merge adds a report to the window, and reports whether that is whole.
func (o *overload) merge(r *Report) bool {
	m := &o.merging
	m.Interval += r.Interval
	weight := r.Interval / m.Interval
	m.NMRate += weight * (r.NMRate - m.NMRate)
	m.ThMRate += weight * (r.ThMRate - m.ThMRate)
	m.ETMRate += weight * (r.ETMRate - m.ETMRate)
	if m.ETMFlows = append(m.ETMFlows, r.ETMFlows...); seconds(m.Interval) < shortestWindow {
		return false
	}
	o.report, o.merging = o.merging, Report{}
	return true
}

// watchOverload follows an aggregate's excess, and schedules termination once that has lasted. The
// excess is the RFCs', but taken at the egress alone, where both rates are of the same packets.
func (c *Controller) watchOverload(now time.Time, a *aggregate, latest *Report) {
	o, d := &a.overload, &c.cfg.Decision
	if !o.merge(latest) {
		return
	}
	r, forget := &o.report, max(forgetOverload, 3*o.interval())
	o.measureLoss(now, c.ingress.SentOctets(a.index))
	if r.ETMRate > 0 {
		o.etm = now
	}
	if r.ThMRate > 0 && r.NMRate > unmarkedShare*r.received() {
		o.mixed = now
	}
	excess := r.received() + o.lost - c.sar(r)
	if now.Sub(o.etm) >= forget || d.SingleMarking && d.CLELimit > 0 && !a.block {
		excess = min(excess, 0)
	}
	if o.excess.push(excess); excess <= 0 {
		if o.run, o.runFor = 0, 0; now.Sub(o.seen) >= forget {
			o.lasting, o.since, o.marked, o.unnamed = false, time.Time{}, nil, false
		}
		return
	}
	if o.since.IsZero() {
		o.since = now.Add(-o.interval())
	}
	o.run, o.runFor, o.seen = o.run+1, o.runFor+o.interval(), now
	c.recordMarked(now, o)
	if !o.lasting && a.hasLasted() {
		o.lasting, o.since = true, now.Add(-o.runFor)
	}
	if o.lasting {
		c.cautious.schedule(now)
	}
}

func (o *overload) measureLoss(now time.Time, sentOctets uint64) {
	span := now.Sub(o.counted)
	if span < o.interval()/2 {
		return // two reports came in a bunch, and so short a span gives no rate
	}
	o.missing.push(float64(sentOctets-o.octets)/span.Seconds() - o.received())
	known := o.lost > 0
	o.octets, o.counted, o.lost = sentOctets, now, 0
	if o.missing.least() <= leastLoss*o.received() {
		return
	}
	if o.lost = min(o.missing[0], o.missing.mean()); !known {
		for i, excess := range o.excess {
			if excess > 0 {
				o.excess[i] += o.lost // it was being lost then too
			}
		}
	}
}

// talksInSpurts reports whether an aggregate sends well under what it was granted.
func (a *aggregate) talksInSpurts() bool {
	return 8*(a.overload.received()+a.overload.lost) < spurtsBelow*float64(a.granted)
}

func (o *overload) isMixed() bool { return o.seen.Sub(o.mixed) < o.interval()*3/2 }

func (a *aggregate) hasLasted() bool {
	o, need := &a.overload, lastingTime
	if a.talksInSpurts() && o.excess.least() < mildShare*o.received() || o.isMixed() {
		need = lastingMild
	}
	return o.run >= lastingReports && o.runFor >= need
}

// mayJoin reports whether an excess has lasted but for a report that missed it, as one of a few
// calls may. That is believed once another aggregate has had a round scheduled.
func (a *aggregate) mayJoin() bool {
	o := &a.overload
	lasted := o.seen.Sub(o.since)
	if a.calls < tinyAggregate {
		lasted += o.interval()
	}
	return o.excess[0] > 0 && max(o.excess[1], o.excess[2]) > 0 && lasted >= lastingTime && !a.talksInSpurts() && !o.isMixed()
}

func (c *Controller) recordMarked(now time.Time, o *overload) {
	keys, named := o.report.ETMFlows, 0.0
	if o.marked == nil && len(keys) > 0 {
		o.marked = map[flow.Key]time.Time{}
	}
	maps.DeleteFunc(o.marked, func(_ flow.Key, at time.Time) bool { return now.Sub(at) > forgetMarked })
	for _, key := range keys {
		if slot, known := c.match(key); known {
			o.marked[key], named = now, named+float64(c.records.at(slot).rate)/8
		}
	}
	o.unnamed = len(keys) >= longList && named < o.report.ETMRate
}

// sparesUnmarked reports whether flows that the egress has not named are safe, as they may take another path.
func (o *overload) sparesUnmarked() bool { return o.marked != nil && (!o.unnamed || o.isMixed()) }
