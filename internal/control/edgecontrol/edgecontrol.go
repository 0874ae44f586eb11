// Package edgecontrol joins package admission to the edge stage: it gives the decision point the
// flow table, and turns the egress's counters into reports.
package edgecontrol

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"pcnd/internal/base/flow"
	"pcnd/internal/base/stats"
	"pcnd/internal/config"
	"pcnd/internal/control/admission"
	"pcnd/internal/control/punt"
	"pcnd/internal/fastpath/edge"
	"pcnd/internal/fastpath/route"
	"pcnd/internal/fastpath/tables"
)

var errNoReportTo = errors.New("this node is not the aggregate's ingress; set its report_to to that node's API")

// Control's methods may be called concurrently.
type Control struct {
	Controller *admission.Controller

	edge    *edge.Edge
	routes  *route.Table
	slow    *punt.Path
	offline bool
	log     zerolog.Logger

	mu                sync.Mutex // guards the rest, and Go's end of the edge's rings
	enabled, implicit bool
	own               []string // the aggregates that this node is the ingress of
	egress            []config.EgressAggregate
	slots             edge.Slots // the egress's
	reporter          *admission.Reporter
	send              func(to string, report admission.Report, failed func())
	failures          map[string]*reportFailures // by aggregate
}

// reportFailures counts an aggregate's reports that no decision point took.
type reportFailures struct {
	count     atomic.Uint64
	explained atomic.Bool // the log has said why, and no report has gone anywhere since
}

// New returns a Control that has yet to be configured. Its probes are injected by slow.
func New(e *edge.Edge, routes *route.Table, slow *punt.Path, offline bool, log zerolog.Logger) *Control {
	c := &Control{Controller: admission.NewController(log), edge: e, routes: routes, slow: slow, offline: offline, log: log}
	c.reporter = admission.NewReporter(func(aggregate int) admission.Octets {
		marks := e.Egress(c.slots.Of[aggregate]).Marks
		return admission.Octets{NM: marks.NM.Bytes, ThM: marks.ThM.Bytes, ETM: marks.ETM.Bytes}
	})
	return c
}

// Configure takes a config and the tables that were compiled from it.
func (c *Control) Configure(now time.Time, cfg *config.Config, v *tables.Version) {
	c.Controller.Configure(now, cfg, c.Ingress(cfg, v))

	c.mu.Lock()
	defer c.mu.Unlock()
	c.enabled, c.implicit, c.own = cfg.HasEdge(), cfg.Ingress.Implicit != nil, v.Boundary.Ingress.Names
	c.egress, c.slots = cfg.Egress.Aggregates, v.Boundary.Egress
	c.reporter.Configure(now, cfg.Node, cfg.Egress)
	failures := map[string]*reportFailures{}
	for _, name := range c.slots.Names {
		if failures[name] = c.failures[name]; failures[name] == nil {
			failures[name] = new(reportFailures)
		}
	}
	c.failures = failures
}

// OnReport sets where reports go that are not for this node's own decision point.
func (c *Control) OnReport(send func(to string, report admission.Report, failed func())) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.send = send
}

// Step takes the workers' flow events and runs the timers. It returns when a timer is next
// due, and how long flow events may wait; both are zero on a node that has no edge.
func (c *Control) Step(now time.Time) (due time.Time, poll time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.edge.TakeEvents(edge.NewFlows, func(key flow.Key, _ uint16) { c.Controller.Seen(now, key) })
	if !c.enabled {
		return time.Time{}, 0
	}
	c.edge.TakeEvents(edge.MarkedFlows, func(key flow.Key, slot uint16) {
		if aggregate, ok := c.slots.IndexOf[slot]; ok {
			c.reporter.Marked(aggregate, key)
		}
	})
	c.reporter.Tick(now, func(aggregate int, report admission.Report) { c.deliver(now, aggregate, report) })
	c.Controller.Tick(now)

	due, poll = c.Controller.Due(), 10*time.Millisecond
	if report := c.reporter.Due(); !report.IsZero() && report.Before(due) {
		due = report
	}
	if c.implicit {
		poll = time.Millisecond
	}
	return due, poll
}

// Skip passes over a silence that lasts until end, unless its timers still have work to do.
// It returns when Step must next run, which is no later than end.
func (c *Control) Skip(end time.Time) (resume time.Time, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.Controller.AtRest() {
		return time.Time{}, false
	}
	// That run begins with a report, so the decision point does not find its egress silent.
	c.reporter.Skip(end)
	if due := c.reporter.Due(); !due.IsZero() && due.Before(end) {
		return due, true
	}
	return end, true
}

// deliver sends a report to its decision point, which without report_to is this node's own.
func (c *Control) deliver(now time.Time, aggregate int, report admission.Report) {
	c.Controller.Measured(now, &report)
	to, failures := c.egress[aggregate].ReportTo, c.failures[report.Aggregate]
	fail := func(cause error) {
		if failures.count.Add(1); !failures.explained.Swap(true) {
			c.log.Warn().Err(cause).Str("aggregate", report.Aggregate).Msg("reports are not taken by any decision point")
		}
	}
	switch {
	case to == "" && slices.Contains(c.own, report.Aggregate):
		report.TakesProbes = !c.offline || c.send != nil // in a replay none would come back
		if err := c.Controller.Report(now, report); err != nil {
			fail(err)
		} else {
			failures.explained.Store(false)
		}
	case c.send == nil:
	case to == "" && !c.offline:
		c.send(to, report, func() { fail(errNoReportTo) })
	default: // the sender knows the cause, and a simulation has no use for report_to
		failures.explained.Store(false)
		c.send(to, report, func() { failures.count.Add(1) })
	}
}

// Poll runs Step on the wall clock.
func (c *Control) Poll() time.Duration {
	due, poll := c.Step(time.Now())
	if due.IsZero() {
		return 100 * time.Millisecond
	}
	return min(poll, time.Until(due))
}

// Count adds the counters of both edges. It takes the slots of the ingress's aggregates.
func (c *Control) Count(now time.Time, slots edge.Slots, to *stats.Node) {
	in := &to.Ingress
	in.Coloured, in.Remarked = c.edge.Totals()
	in.Aggregates = map[string]stats.IngressAggregate{}
	for i, name := range slots.Names {
		in.Aggregates[name] = c.edge.Ingress(slots.Of[i])
	}
	c.Controller.Count(now, in)
	stats.AddNonZero(to.Alarms, admission.AlarmOverRate, c.Controller.OverRateAlarms())

	c.mu.Lock()
	defer c.mu.Unlock()
	to.Egress = stats.Egress{Aggregates: map[string]stats.EgressAggregate{}, Other: c.edge.Egress(0).Marks}
	for i, name := range c.slots.Names {
		a := c.edge.Egress(c.slots.Of[i])
		a.Reports, a.FailedReports = c.reporter.Reports(i), c.failures[name].count.Load()
		to.Egress.Aggregates[name] = a
	}
}
