package admission

import (
	"net/netip"
	"slices"
	"time"

	"pcnd/internal/config"
)

// A call has two directions, and either ingress can end both. When both directions are overloaded,
// each node would end its own choice of calls. So the one whose name sorts later gives way. It knows
// the state of the other direction, as it is that one's egress.
const (
	// longestGivingWay is how long it does so, lest the other node cannot act.
	longestGivingWay = 1500 * time.Millisecond
	// An aggregate of fewer than fewCalls may get no excess mark on an overloaded link.
	fewCalls = 10
)

// twoWay is what an aggregate knows of its calls' other direction.
type twoWay struct {
	etm, marked time.Time // when that last had such marks, and any
	since, seen time.Time // when this direction's excess marks began, and were last reported
	gaveWay     time.Time // last
	relief      []relief
}

// relief is the rate, in octets a second, of a call that another node has ended.
type relief struct {
	at   time.Time
	rate float64
}

// pairUp finds each aggregate's other direction: the one that comes from the prefixes that it goes to.
func (c *Controller) pairUp(cfg *config.Config) {
	byPrefix := map[netip.Prefix]*aggregate{}
	for i, a := range cfg.Ingress.Aggregates {
		for _, p := range a.Prefixes {
			byPrefix[p] = c.aggregates[i]
		}
	}
	c.reverseOf = map[string]*aggregate{}
	for _, a := range cfg.Egress.Aggregates {
		if len(a.Prefixes) > 0 {
			c.reverseOf[a.Name] = byPrefix[a.Prefixes[0]]
		}
	}
}

// Measured takes a report that this node has made as an egress.
func (c *Controller) Measured(now time.Time, r *Report) {
	if r.ThMRate+r.ETMRate == 0 {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if a := c.reverseOf[r.Aggregate]; a != nil {
		if a.twoWay.marked = now; r.ETMRate > 0 {
			a.twoWay.etm = now
		}
	}
}

func (t *twoWay) onReport(now time.Time, r *Report) {
	if r.ETMRate > 0 {
		if now.Sub(t.seen) > max(forgetOverload, 3*seconds(r.Interval)) {
			t.since = now
		}
		t.seen = now
	}
}

// givesWay reports whether an aggregate leaves the choice of calls to the node at its other end.
func (c *Controller) givesWay(now time.Time, a *aggregate) bool {
	t, lately := &a.twoWay, now.Add(-a.interval-settleTime)
	if 2*a.twoWayCalls <= a.calls || c.cfg.node < a.egress || now.Sub(t.since) >= longestGivingWay+2*a.interval {
		return false
	}
	gives := t.etm.After(lately) || a.calls < fewCalls && (c.cfg.SingleMarking || t.marked.After(lately))
	if gives {
		t.gaveWay = now
	}
	return gives
}

// waited returns how long an aggregate gave way, if that has only just ended.
func (t *twoWay) waited(now time.Time) time.Duration {
	if now.Sub(t.gaveWay) > forgetOverload {
		return 0
	}
	return t.gaveWay.Sub(t.since)
}

// countRelief notes that a call has ended from elsewhere, which the reports will take a while to show.
func (c *Controller) countRelief(now time.Time, r *reservation) {
	if a := r.aggregate; a != nil && c.since(now)-max(r.sent, c.since(r.Since)) < 2*time.Second { // it was still sending
		rate, _ := c.callRate(now, r)
		a.unreportedRelief(now) // forgets the old
		a.twoWay.relief = append(a.twoWay.relief, relief{now, float64(rate)})
	}
}

// unreportedRelief is the rate that has gone, though the aggregate's latest report may still show it.
func (a *aggregate) unreportedRelief(now time.Time) (rate float64) {
	t := &a.twoWay
	t.relief = slices.DeleteFunc(t.relief, func(r relief) bool { return now.Sub(r.at) >= a.interval+settleTime })
	for _, r := range t.relief {
		rate += r.rate
	}
	return rate
}

// unreportedRelief is that of all aggregates that may be on an overloaded link.
func (c *Controller) unreportedRelief(now time.Time) (rate float64) {
	for _, a := range c.aggregates {
		if now.Sub(a.twoWay.seen) <= forgetMarked {
			rate += a.unreportedRelief(now)
		}
	}
	return rate
}
