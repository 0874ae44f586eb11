package sim

import (
	"cmp"
	"fmt"
	"strings"
	"testing"
	"time"
)

// kind is a sort of call: its keys in a scenario, and its mean rate as metered.
type kind struct {
	keys string
	rate float64
}

var (
	voice  = kind{"size: 200", 85_600}
	spurts = kind{"on: 340ms, off: 660ms", 85_600 * 0.34}
	video  = kind{"size: 1200, period: 4800us", 1214 * 8 / 0.0048}
)

// star is a domain at default settings: ingress nodes, one metered link and one egress.
// Rates are in calls, and the supportable one is a quarter above the admissible.
type star struct {
	singleMarking     bool
	aggregates, nodes int
	delays            []int // from each ingress, in milliseconds and in rotation
	calls             kind
	implicit          bool
	admissible        float64
	initial           int
	urgentEvery       int     // every such aggregate has only calls with priority
	arrivals          float64 // a second, over all aggregates
	length            int     // of a call, in seconds; 0 is for ever
	supportableAfter  float64 // a fall, if not 0
	queue             bool    // a tenth above the supportable rate
	egress            string  // keys of that section
	events            string
	seconds           int
}

func (d star) rates(admissible float64, format string) string {
	rate := func(name string, calls float64) string {
		return fmt.Sprintf(format, name, fmt.Sprintf("%.0f", calls*d.calls.rate))
	}
	if d.singleMarking {
		return rate("excess", admissible)
	}
	return rate("threshold", admissible) + rate("excess", 1.25*admissible)
}

func (d star) text() string {
	var s strings.Builder
	add := func(format string, args ...any) { fmt.Fprintf(&s, format+"\n", args...) }
	d.calls, d.nodes = cmp.Or(d.calls, voice), max(d.nodes, 1)
	pcn, implicit, admission := "pcn: {dscp: EF}", "", "signalled"
	if d.singleMarking {
		pcn = "pcn: {dscp: EF, marking: excess}"
	}
	if d.implicit {
		implicit, admission = "implicit: {rate: 80kbit}, ", "implicit"
	}
	list := func(from, step, end int, format string) (items string) {
		for i := from; i < end; i += step {
			items += fmt.Sprintf(format, i)
		}
		return items
	}
	queue := func(supportable float64, format string) string {
		if !d.queue {
			return ""
		}
		return fmt.Sprintf(format, 1.1*supportable*d.calls.rate)
	}

	add("duration: %ds\nwarmup: 1s\nnodes:", d.seconds)
	for n := range d.nodes {
		add("- {name: a%d, config: {%s, ports: [{name: phones, side: outside, wire: east}, {name: east}], ingress: {max_flows: 8192, %saggregates: [%s]}}}",
			n, pcn, implicit, list(n, d.nodes, d.aggregates, "{name: g%[1]d, egress: c, prefixes: 10.2.%[1]d.0/24}, "))
	}
	add("- {name: b, config: {%s, routes: {prefix: 10.2.0.0/16, port: east}, ports: [%s{name: east, meter: {%s}%s}]}}",
		pcn, list(0, 1, d.nodes, "{name: w%d}, "), d.rates(d.admissible, "%s: {rate: %s}, "), queue(1.25*d.admissible, ", queue: {rate: %.0f}"))
	add("- {name: c, config: {%s, ports: [{name: west, wire: phones}, {name: phones, side: outside}], ingress: {max_flows: 8}, egress: {%saggregates: [%s]}}}",
		pcn, d.egress, list(0, 1, d.aggregates, "{name: g%[1]d, prefixes: 10.1.%[1]d.0/24}, "))
	add("links:\n- {from: b.east, to: c.west, delay: 5ms}")
	for n := range d.nodes {
		delay := 5
		if len(d.delays) > 0 {
			delay = d.delays[n%len(d.delays)]
		}
		add("- {from: a%[1]d.east, to: b.w%[1]d, delay: %dms}", n, delay)
	}
	add("calls:")
	for g := range d.aggregates {
		name, keys, initial := "plain", d.calls.keys, (d.initial+d.aggregates-1-g)/d.aggregates
		if d.urgentEvery > 0 && g%d.urgentEvery == 0 {
			name, keys = "urgent", keys+", priority: 7"
		}
		if d.length > 0 {
			keys += fmt.Sprintf(", length: %ds", d.length)
		}
		if initial > 0 || d.arrivals > 0 {
			add("- {name: %s%d, port: a%d.phones, src: 10.1.%[2]d.0/24, dst: 10.2.%[2]d.0/24, initial: %[4]d, arrivals: %f, admission: %s, %s}",
				name, g, g%d.nodes, initial, d.arrivals/float64(d.aggregates), admission, keys)
		}
	}
	if d.supportableAfter > 0 {
		d.events = fmt.Sprintf("{at: 2.03s, set: {%s%sport: b.east}}", d.rates(d.supportableAfter/1.25, "%s: %s, "), queue(d.supportableAfter, "queue: %.0f, "))
	}
	add("events: [%s]", d.events)
	return s.String()
}

// demand is what a run must show.
type demand func(*testing.T, *Result)

func total(r *Result, names string, of func(CallFigures) int) (sum float64) {
	for _, c := range r.Calls {
		if strings.Contains(c.Name, names) {
			sum += float64(of(c))
		}
	}
	return sum
}

// endsAtMost limits the calls that end of the sources with some text in their names.
func endsAtMost(calls float64, names string) demand {
	return func(t *testing.T, r *Result) {
		t.Helper()
		within(t, "ended calls of "+cmp.Or(names, "all"), total(r, names, func(c CallFigures) int { return c.Terminated }), 0, calls)
	}
}

func spares(names string) demand { return endsAtMost(0, names) }

// admits demands that under 0.1% of those sources' requests are refused.
func admits(names string) demand {
	return func(t *testing.T, r *Result) {
		t.Helper()
		refused, offered := total(r, names, func(c CallFigures) int { return c.Blocked }), total(r, names, func(c CallFigures) int { return c.Offered })
		within(t, "refused share", refused/offered, 0, 0.000999)
	}
}

func wellUsed(t *testing.T, r *Result) {
	t.Helper()
	within(t, "over-admission", r.Links[0].OverAdmission.Mean, -10, 25)
}

func fills(t *testing.T, r *Result) {
	t.Helper()
	within(t, "peak", r.Links[0].OverAdmission.Peak, -10, 25)
}

func theFailure(t *testing.T, r *Result) Failure {
	t.Helper()
	if len(r.Failures) != 1 {
		t.Fatalf("want one failure, got %+v", r.Failures)
	}
	return r.Failures[0]
}

// recovers demands that at most 3 points more than the ideal end, within a time.
func recovers(limit time.Duration) demand {
	return func(t *testing.T, r *Result) {
		t.Helper()
		f := theFailure(t, r)
		within(t, "points over the ideal", f.Terminated-f.Ideal, -3, 3)
		within(t, "recovery", *cmp.Or(f.Recovery, new(1e9)), 0, limit.Seconds())
	}
}

// nearIdeal is the looser demand on Single Marking with small aggregates.
func nearIdeal(t *testing.T, r *Result) {
	t.Helper()
	f := theFailure(t, r)
	within(t, "points over the ideal", f.Terminated-f.Ideal, -4, 4)
}
