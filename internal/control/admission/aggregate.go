package admission

import (
	"fmt"
	"time"

	"github.com/rs/zerolog"

	"pcnd/internal/base/stats"
)

const (
	// defaultInterval stands for the egress's T_meas until a report tells it.
	defaultInterval = 100 * time.Millisecond
	// lostAgainAfter is when a loss of contact is logged anew (RFC 6661 5.2.1.1).
	lostAgainAfter = time.Minute
)

// aggregate is the decision point's state of one ingress-egress aggregate.
type aggregate struct {
	name, egress string
	index        int // in the config
	flows        int
	calls        int    // that send: a reservation with flows, or another flow that is not RTCP
	granted      uint64 // the sum of its admitted flows' rates
	reservations int    // that are open
	twoWayCalls  int    // of those, the ones with flows
	reserved     uint64 // their room, less that of their flows

	last       Report
	reportedAt time.Time
	interval   time.Duration
	cle        float64 // smoothed
	block      bool    // by the latest report
	lost       bool
	lostAgain  bool

	regrowth regrowth
	rampEnds time.Time
	ramped   uint64 // bits a second granted in the interval up to rampEnds
	pacer    pacer
	probing  probing

	overload overload // by the cautious rules
	round    rfcRound
	twoWay   twoWay

	lastTermination *stats.Termination

	reports, losses, rounds, terminated, probes uint64
	blockedFor                                  time.Duration // up to timed
	timed                                       time.Time
}

// Report acts on an egress node's report. One that is refused, with a *Refusal, changes nothing.
// The caller vouches for who sent it.
func (c *Controller) Report(now time.Time, r Report) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	a := c.byName[r.Aggregate]
	if refusal := c.validate(now, a, &r); refusal != nil {
		c.badReports[string(refusal.Reason)]++
		return refusal
	}
	if a.lost {
		c.logContact(c.log.Info(), a, "RECVD", 117).Msg("contact with the egress node is back")
	}
	c.timeBlocking(now, a)
	// RFC 6661 3.3.1. What was known before a silence says nothing of the present.
	weight := c.cfg.Smoothing
	if a.lost || a.reports == 0 {
		weight = 1
	}
	a.cle += weight * (r.congestionLevel() - a.cle)
	if r.MaxSuppress > 0 {
		// The reports that would bring the average down are not going to come.
		a.cle = min(a.cle, r.congestionLevel())
	}
	c.setAdmissionState(now, a, &r)
	a.last, a.reportedAt, a.interval, a.lost, a.lostAgain = r, now, seconds(r.Interval), false, false
	if a.reports++; a.reports == 1 {
		c.share = 0
	}
	a.probing.onReport(now, &r)
	a.twoWay.onReport(now, &r)
	switch d := &c.cfg.Decision; {
	case !d.Termination:
		a.round, a.overload = rfcRound{}, overload{}
	case d.RFCRules:
		a.overload = overload{}
		c.terminateByRFC(now, a, &r)
	default:
		a.round = rfcRound{}
		c.watchOverload(now, a, &r)
	}
	return nil
}

func (c *Controller) validate(now time.Time, a *aggregate, r *Report) *Refusal {
	within := func(v, hi float64) bool { return v >= 0 && v <= hi } // false for NaN
	const maxOctets, maxSeconds = 1e13, 3600
	switch age := now.Sub(r.Time).Abs(); {
	case a == nil || c.ingress == nil:
		return &Refusal{NoAggregate, fmt.Sprintf("this node is no ingress of an aggregate %.130q; use one name at both ends", r.Aggregate)}
	case r.Egress != a.egress:
		return &Refusal{WrongEgress, fmt.Sprintf("the egress of %q is %q, not %.130q; correct node there or egress here", a.name, a.egress, r.Egress)}
	case !within(r.NMRate, maxOctets) || !within(r.ThMRate, maxOctets) || !within(r.ETMRate, maxOctets) ||
		!within(r.congestionLevel(), 1) || !within(r.MaxSuppress, maxSeconds) ||
		!within(r.Interval, maxSeconds) || r.Interval < 0.001 || len(r.ETMFlows) > MaxReportedFlows:
		return &Refusal{Invalid, "the report has a rate, share, interval or list out of range"}
	case age > c.cfg.ReportMaxAge:
		return &Refusal{Stale, fmt.Sprintf("the report's time is %.1f s from this node's; synchronise the clocks, or raise decision.report_max_age", age.Seconds())}
	// One from before the start could be a copy of what an earlier run acted on.
	case !r.Time.After(a.last.Time), a.reports == 0 && r.Time.Before(c.epoch):
		return &Refusal{Repeated, "the report is no later than one already taken, or than this node's start"}
	}
	return nil
}

// checkContact follows RFC 6661 3.3.3.
func (c *Controller) checkContact(now time.Time, a *aggregate) {
	fail := c.cfg.TCrit
	if a.last.MaxSuppress > 0 {
		fail = 3 * seconds(a.last.MaxSuppress)
	}
	const remedy = "; check that node and its report_to. Admitted flows go on"
	switch silent := now.Sub(a.reportedAt); {
	case !a.lost && silent >= fail:
		c.timeBlocking(now, a)
		a.lost, a.round, a.overload, a.probing = true, rfcRound{}, overload{}, probing{}
		a.losses++
		c.logContact(c.log.Error(), a, "LOST", 115).Str("alarm", "lost_contact").Msg("lost contact with the egress node" + remedy)
	case a.lost && !a.lostAgain && silent >= fail+lostAgainAfter:
		a.lostAgain = true
		c.logContact(c.log.Error(), a, "LOST", 113).Str("alarm", "lost_contact").Msg("still no contact with the egress node" + remedy)
	}
}

// logEvent adds the fields that RFC 6661 5.2.1 asks of every event.
func (c *Controller) logEvent(e *zerolog.Event, a *aggregate, id string, priority int) *zerolog.Event {
	return e.Str("hostname", c.cfg.node).Str("appname", "PCN").Str("msgid", id).Int("pri", priority).Str("aggregate", a.name)
}

func (c *Controller) logContact(e *zerolog.Event, a *aggregate, id string, priority int) *zerolog.Event {
	return c.logEvent(e, a, id, priority).Dict("PCNNode", zerolog.Dict().Str("ID", a.egress).Str("RTyp", "egr"))
}
