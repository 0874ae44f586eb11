package dataplane

// #include "internal/fastpath/pipeline/slow.h"
// #include "lcore/lcore.h"
import "C"

import (
	"errors"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"pcnd/internal/base/flow"
	"pcnd/internal/base/stats"
	"pcnd/internal/config"
	"pcnd/internal/control/admission"
	"pcnd/internal/dpdk"
	"pcnd/internal/fastpath/edge"
)

const (
	sightingRing   = 1024
	controllerTick = 100 * time.Millisecond
)

var errNoReportTo = errors.New("this node is not the aggregate's ingress; set its report_to to that node's API")

// edgeControl joins package admission to the workers.
type edgeControl struct {
	engine     *engine // only for what never changes: the workers
	controller *admission.Controller
	sightings  [C.SIGHTING_KINDS]*C.struct_rte_ring

	mu       sync.Mutex // guards the rest, and Go's end of each ring
	cfg      *config.Config
	leaving  slots
	reporter *admission.Reporter
	send     func(to string, report admission.Report, failed func())
	failures map[string]*reportFailures // by aggregate
	room     *edge.Sightings
}

// reportFailures counts an aggregate's reports that no decision point took.
type reportFailures struct {
	count     atomic.Uint64
	explained atomic.Bool // the log has said why, and no report has gone anywhere since
}

// ingress is admission.Ingress for one version.
type ingress struct {
	*edge.Flows
	forwarding
	cfg    *config.Config
	engine *engine
}

func (in *ingress) Aggregate(dst netip.Addr) int {
	if i, ok := in.entering.indexOf[uint16(in.destinations.Lookup(dst))]; ok {
		return i
	}
	return -1
}

func (in *ingress) SentOctets(aggregate int) (sum uint64) {
	for _, c := range in.engine.aggregateCounters(in.entering.of[aggregate]) {
		sum += uint64(c.coloured.bytes)
	}
	return sum
}

func (c *edgeControl) open(e *engine) error {
	c.engine, c.controller, c.failures = e, admission.NewController(e.log), map[string]*reportFailures{}
	c.reporter = admission.NewReporter(func(aggregate int) admission.Octets {
		marks := c.marks(c.leaving.of[aggregate])
		return admission.Octets{NM: marks.NM.Bytes, ThM: marks.ThM.Bytes, ETM: marks.ETM.Bytes}
	})
	c.room = new(edge.Sightings)
	for kind := range c.sightings {
		if c.sightings[kind] = C.ring_create(sightingRing, C.sizeof_struct_sighting); c.sightings[kind] == nil {
			return errNoMemory
		}
	}
	for _, l := range e.workers {
		l.worker.edge.sightings = c.sightings
	}
	return nil
}

func (c *edgeControl) configure(now time.Time, v *version, flows *edge.Flows) {
	var in admission.Ingress
	if flows != nil {
		in = &ingress{flows, v.forwarding, v.cfg, c.engine}
	}
	c.controller.Configure(now, v.cfg, in)

	c.mu.Lock()
	defer c.mu.Unlock()
	c.cfg, c.leaving = v.cfg, v.leaving
	c.reporter.Configure(now, v.cfg.Node, v.cfg.Egress)
	failures := map[string]*reportFailures{}
	for _, name := range v.leaving.names {
		if failures[name] = c.failures[name]; failures[name] == nil {
			failures[name] = new(reportFailures)
		}
	}
	c.failures = failures
}

func (c *edgeControl) onReport(send func(to string, report admission.Report, failed func())) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.send = send
}

// step takes the workers' sightings and runs the timers. It returns when a timer is next
// due, and how long sightings may wait; both are zero on a node that has no edge.
func (c *edgeControl) step(now time.Time) (due time.Time, poll time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.room.Take(unsafe.Pointer(c.sightings[C.SIGHTING_NEW]), func(key flow.Key, _ int) { c.controller.Seen(now, key) })
	if !c.cfg.HasEdge() {
		return time.Time{}, 0
	}
	c.room.Take(unsafe.Pointer(c.sightings[C.SIGHTING_MARKED]), func(key flow.Key, slot int) {
		if aggregate, ok := c.leaving.indexOf[uint16(slot)]; ok {
			c.reporter.Marked(aggregate, key)
		}
	})
	c.reporter.Tick(now, func(aggregate int, report admission.Report) { c.deliver(now, aggregate, report) })
	c.controller.Tick(now)

	due, poll = c.controller.Due(), 10*time.Millisecond
	if report := c.reporter.Due(); !report.IsZero() && report.Before(due) {
		due = report
	}
	if c.cfg.Ingress.Implicit != nil {
		poll = time.Millisecond
	}
	return due, poll
}

// skip passes over a silence that lasts until end, unless its timers still have work to do.
// It returns when step must next run, which is no later than end.
func (c *edgeControl) skip(end time.Time) (resume time.Time, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.controller.AtRest() {
		return time.Time{}, false
	}
	// That step begins with a report, so the decision point does not find its egress silent.
	c.reporter.Skip(end)
	if due := c.reporter.Due(); !due.IsZero() && due.Before(end) {
		return due, true
	}
	return end, true
}

// deliver sends a report to its decision point, which without report_to is this node's own.
func (c *edgeControl) deliver(now time.Time, aggregate int, report admission.Report) {
	to, failures := c.cfg.Egress.Aggregates[aggregate].ReportTo, c.failures[report.Aggregate]
	own := slices.ContainsFunc(c.cfg.Ingress.Aggregates, func(a config.IngressAggregate) bool { return a.Name == report.Aggregate })
	fail := func(cause error) {
		if failures.count.Add(1); !failures.explained.Swap(true) {
			c.engine.log.Warn().Err(cause).Str("aggregate", report.Aggregate).Msg("reports are not taken by any decision point")
		}
	}
	switch {
	case to == "" && own:
		report.TakesProbes = !c.engine.offline || c.send != nil // in a replay none would come back
		if err := c.controller.Report(now, report); err != nil {
			fail(err)
		} else {
			failures.explained.Store(false)
		}
	case c.send == nil:
	case to == "" && !c.engine.offline:
		c.send(to, report, func() { fail(errNoReportTo) })
	default: // the sender knows the cause, and a simulation has no use for report_to
		failures.explained.Store(false)
		c.send(to, report, func() { failures.count.Add(1) })
	}
}

// poll runs step on the wall clock.
func (c *edgeControl) poll() time.Duration {
	due, poll := c.step(time.Now())
	if due.IsZero() {
		return controllerTick
	}
	return min(poll, time.Until(due))
}

func (c *edgeControl) marks(slot uint16) (marks stats.Marks) {
	for _, counters := range c.engine.aggregateCounters(slot) {
		addCount(&marks.NM, counters.arrived[nm])
		addCount(&marks.ThM, counters.arrived[thm])
		addCount(&marks.ETM, counters.arrived[etm])
	}
	return marks
}

func (c *edgeControl) count(now time.Time, v *version, to *stats.Node) {
	in := &to.Ingress
	in.Aggregates = map[string]stats.IngressAggregate{}
	for i, slot := range v.entering.of {
		var a stats.IngressAggregate
		for _, counters := range c.engine.aggregateCounters(slot) {
			addCount(&a.Coloured, counters.coloured)
			addCount(&a.Dropped, counters.dropped)
		}
		in.Aggregates[v.entering.names[i]] = a
	}
	for _, l := range c.engine.workers {
		addCount(&in.Coloured, l.worker.edge.coloured)
		addCount(&in.Remarked, l.worker.edge.remarked)
	}
	c.controller.Count(now, in)
	if n := c.controller.OverRateAlarms(); n > 0 {
		to.Alarms[admission.AlarmOverRate] = n
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	to.Egress = stats.Egress{Aggregates: map[string]stats.EgressAggregate{}, Other: c.marks(0)}
	for i, name := range c.leaving.names {
		to.Egress.Aggregates[name] = stats.EgressAggregate{
			Marks: c.marks(c.leaving.of[i]), Reports: c.reporter.Reports(i), FailedReports: c.failures[name].count.Load(),
			Probes: c.engine.probes(c.leaving.of[i]),
		}
	}
}

func (c *edgeControl) free() {
	if c.controller != nil {
		c.controller.Close()
	}
	for _, ring := range c.sightings {
		dpdk.Free(ring)
	}
}
