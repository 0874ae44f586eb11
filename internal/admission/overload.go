package admission

import (
	"maps"
	"slices"
	"time"

	"pcnd/internal/flow"
)

const (
	// An overload is lasting once so many reports in a row, over so long, have shown it. An outage
	// or a pause shows in two at most.
	lastingReports = 3
	lastingTime    = 350 * time.Millisecond
	// Calls that talk in spurts overload a full link a little, now and then, and stop by themselves.
	// So where less than spurtsBelow of the granted rate is sent, an excess under mildShare must last longer.
	lastingMild            = 1200 * time.Millisecond
	spurtsBelow, mildShare = 0.7, 0.2
	// forgetOverload is how long it must have been gone. The last marks are few and far between.
	forgetOverload = time.Second
	// forgetMarked is how long a flow is taken to cross the link that marked it.
	forgetMarked = 3 * time.Second
	// leastLoss is the share of the traffic from which a difference between the two ends is loss.
	leastLoss = 0.03
)

// history holds a rate in octets a second by the latest reports, the newest first.
type history [3]float64

func (h *history) push(rate float64) { *h = history{rate, h[0], h[1]} }
func (h history) least() float64     { return slices.Min(h[:]) }
func (h history) mean() float64      { return (h[0] + h[1] + h[2]) / 3 }
func (h history) median() float64    { return max(min(h[0], h[1]), min(max(h[0], h[1]), h[2])) }

// overload is what an aggregate's reports have shown of traffic above the supportable rate.
type overload struct {
	excess  history // below zero where Single Marking shows room
	missing history // sent, less what arrived
	lost    float64 // of that, what has lasted
	octets  uint64  // sent, as of counted
	counted time.Time
	etm     time.Time // of the latest report with such marks

	run    int           // reports in a row with an excess
	runFor time.Duration // what they span
	seen   time.Time     // the latest of them

	lasting bool
	since   time.Time

	marked map[flow.Key]time.Time // nil if the egress has named none
}

// watchOverload follows an aggregate's excess, and calls for relief once that has lasted. The
// excess is the RFCs', but taken at the egress alone, where both rates are of the same packets.
func (c *Controller) watchOverload(now time.Time, a *aggregate, r *Report) {
	o, forget := &a.overload, max(forgetOverload, 3*a.interval)
	o.measureLoss(now, c.ingress.SentOctets(a.index), r)
	if r.ETMRate > 0 {
		o.etm = now
	}
	excess := r.received() + o.lost - c.sustainable(r)
	if now.Sub(o.etm) >= forget || c.cfg.Decision.SingleMarking && !a.block {
		excess = min(excess, 0)
	}
	if o.excess.push(excess); excess <= 0 {
		if o.run, o.runFor = 0, 0; now.Sub(o.seen) >= forget {
			o.lasting, o.marked = false, nil
		}
		return
	}
	o.run, o.runFor, o.seen = o.run+1, o.runFor+a.interval, now
	c.noteMarked(now, o, r.ETMFlows)
	if a.hasLasted() {
		o.begin(now)
	}
	if o.lasting {
		c.relief.call(now)
	}
}

func (o *overload) measureLoss(now time.Time, sentOctets uint64, r *Report) {
	span := now.Sub(o.counted).Seconds()
	if span < r.Interval/2 {
		return // two reports came in a bunch, and so short a span gives no rate
	}
	o.missing.push(float64(sentOctets-o.octets)/span - r.received())
	o.octets, o.counted, o.lost = sentOctets, now, 0
	if o.missing.least() > leastLoss*r.received() {
		o.lost = min(o.missing[0], o.missing.mean())
	}
}

// talksInSpurts reports whether an aggregate sends well under what it was granted.
func (a *aggregate) talksInSpurts() bool {
	return 8*(a.last.received()+a.overload.lost) < spurtsBelow*float64(a.granted)
}

func (a *aggregate) hasLasted() bool {
	o, need := &a.overload, lastingTime
	if a.talksInSpurts() && o.excess.least() < mildShare*a.last.received() {
		need = lastingMild
	}
	return o.run >= lastingReports && o.runFor >= need
}

func (o *overload) begin(now time.Time) {
	if !o.lasting {
		o.lasting, o.since = true, now.Add(-o.runFor)
	}
}

func (c *Controller) noteMarked(now time.Time, o *overload, keys []flow.Key) {
	if len(keys) == 0 {
		return
	}
	if o.marked == nil {
		o.marked = map[flow.Key]time.Time{}
	}
	maps.DeleteFunc(o.marked, func(_ flow.Key, at time.Time) bool { return now.Sub(at) > forgetMarked })
	for _, key := range keys {
		if _, known := c.ingress.Find(key); known {
			o.marked[key] = now
		}
	}
}
