package admission

import (
	"time"

	"pcnd/internal/base/flow"
	"pcnd/internal/config"
)

// Octets counts an aggregate's IP bytes at the egress, by mark.
type Octets struct{ NM, ThM, ETM uint64 }

// MaxReportedFlows bounds the flows that one report names; the latest are kept.
const MaxReportedFlows = 2000

// Reporter measures an egress node's aggregates. It is not safe for concurrent use.
type Reporter struct {
	read       func(aggregate int) Octets
	node       string
	cfg        config.Egress
	aggregates []*measurement
	due        time.Time
	stamp      time.Time // of the latest report
}

type measurement struct {
	name     string
	since    time.Time
	octets   Octets
	flows    []flow.Key
	named    map[flow.Key]bool // those in flows
	marked   bool              // the CLE of the interval before was above the reporting threshold
	reported time.Time
	reports  uint64
}

// NewReporter returns a Reporter that reads an aggregate's counters, by its index in the config.
func NewReporter(read func(aggregate int) Octets) *Reporter { return &Reporter{read: read} }

// Configure takes the node's name and its egress settings. An aggregate that keeps its name keeps its interval.
func (r *Reporter) Configure(now time.Time, node string, cfg config.Egress) {
	known := map[string]*measurement{}
	for _, m := range r.aggregates {
		known[m.name] = m
	}
	if len(r.aggregates) == 0 || r.cfg.TMeas != cfg.TMeas {
		r.due = now.Add(cfg.TMeas)
	}
	r.node, r.cfg, r.aggregates = node, cfg, nil
	for i, a := range cfg.Aggregates {
		m := known[a.Name]
		if m == nil {
			m = &measurement{name: a.Name, since: now, octets: r.read(i), named: map[flow.Key]bool{}}
		}
		r.aggregates = append(r.aggregates, m)
	}
}

// Marked notes a flow that had an excess-marked packet.
func (r *Reporter) Marked(aggregate int, key flow.Key) {
	m := r.aggregates[aggregate]
	if m.named[key] {
		return
	}
	if len(m.flows) == MaxReportedFlows {
		delete(m.named, m.flows[0])
		m.flows = m.flows[1:]
	}
	m.flows, m.named[key] = append(m.flows, key), true
}

// Due returns when the measurement interval ends, or the zero time if nothing is measured.
func (r *Reporter) Due() time.Time {
	if len(r.aggregates) == 0 {
		return time.Time{}
	}
	return r.due
}

// Skip leaves out the intervals of a silence, but for the last one that ends by a given time.
func (r *Reporter) Skip(to time.Time) {
	if len(r.aggregates) == 0 || to.Before(r.due) {
		return
	}
	skipped := to.Sub(r.due).Truncate(r.cfg.TMeas)
	r.due = r.due.Add(skipped)
	for _, m := range r.aggregates {
		m.since = m.since.Add(skipped)
	}
}

// Reports counts the reports made of an aggregate.
func (r *Reporter) Reports(aggregate int) uint64 { return r.aggregates[aggregate].reports }

// Tick ends the interval if it is due, and passes on each report that is not suppressed.
func (r *Reporter) Tick(now time.Time, send func(aggregate int, report Report)) {
	if len(r.aggregates) == 0 || now.Before(r.due) {
		return
	}
	// After a late tick the next interval is still a long enough one to measure.
	if r.due = r.due.Add(r.cfg.TMeas); r.due.Sub(now) < r.cfg.TMeas/2 {
		r.due = now.Add(r.cfg.TMeas)
	}
	// The wall clock may step back, but a report's time must not.
	if wall := now.Round(0); wall.After(r.stamp) {
		r.stamp = wall
	} else {
		r.stamp = r.stamp.Add(time.Microsecond)
	}
	for i, m := range r.aggregates {
		if now.Sub(m.since) < r.cfg.TMeas/2 {
			continue // it was only just configured
		}
		if report := r.measure(now, i); r.mustSend(now, m, &report) {
			m.reported = now
			m.reports++
			send(i, report)
		}
	}
}

// measure follows RFC 6661 3.2.1.
func (r *Reporter) measure(now time.Time, aggregate int) Report {
	m, octets := r.aggregates[aggregate], r.read(aggregate)
	interval := now.Sub(m.since).Seconds()
	report := Report{
		Aggregate: m.name, Egress: r.node, Time: r.stamp, Interval: interval, ETMFlows: m.flows, TakesProbes: true, Aggregates: len(r.aggregates),
		NMRate:  float64(octets.NM-m.octets.NM) / interval,
		ThMRate: float64(octets.ThM-m.octets.ThM) / interval,
		ETMRate: float64(octets.ETM-m.octets.ETM) / interval,
	}
	cle := report.congestionLevel()
	report.CLE = &cle
	m.since, m.octets, m.flows = now, octets, nil
	clear(m.named)
	return report
}

// mustSend follows RFC 6661 3.2.3.
func (r *Reporter) mustSend(now time.Time, m *measurement, report *Report) bool {
	if !r.cfg.Suppress {
		return true
	}
	before := m.marked
	if m.marked = *report.CLE > r.cfg.ReportingThreshold; !m.marked {
		report.MaxSuppress = r.cfg.TMaxSuppress.Seconds()
	}
	return m.marked || before || m.reports == 0 || now.Sub(m.reported) >= r.cfg.TMaxSuppress
}
