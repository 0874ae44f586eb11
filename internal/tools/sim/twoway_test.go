package sim

import (
	"cmp"
	"fmt"
	"strings"
	"testing"
	"time"
)

// duplex is a domain of sites at default settings. Each call runs between a western site and an
// eastern one, over one link that is metered in both directions. Rates are in calls, as in a star.
type duplex struct {
	star
	west, east int
	mixedNames bool    // else each eastern node gives way to each western one
	backAfter  float64 // the fall of the way back; supportableAfter is that of the way there
	ring       time.Duration
}

func (d duplex) text() string {
	var s strings.Builder
	add := func(format string, args ...any) { fmt.Fprintf(&s, format+"\n", args...) }
	d.calls = cmp.Or(d.calls, voice)
	pcn, sites := "pcn: {dscp: EF}", ""
	if d.singleMarking {
		pcn = "pcn: {dscp: EF, marking: excess}"
	}
	counts, cores := [2]int{d.west, d.east}, [2]string{"west", "east"}
	name := func(side, i int) string {
		if d.mixedNames {
			return fmt.Sprintf("s%02d%c", i*7%5, 'a'+side) + fmt.Sprint(i)
		}
		return fmt.Sprintf("%c%d", 'a'+side, i)
	}
	for side, n := range counts {
		for i := range n {
			sites += fmt.Sprintf("{name: %s, prefixes: 10.%d.%d.0/24, api: 'unix:///none'}, ", name(side, i), side, i)
		}
	}
	add("duration: %ds\nwarmup: 1s\nnodes:", d.seconds)
	links := "links:\n- {from: west.link, to: east.link, delay: 5ms}"
	for side, n := range counts {
		ports, routes := "", ""
		for i := range n {
			add("- {name: %s, config: {%s, ports: [{name: phones, side: outside, wire: wan}, {name: wan}], ingress: {max_flows: 8192}, sites: [%s]}}", name(side, i), pcn, sites)
			ports, routes = ports+fmt.Sprintf("{name: p%d}, ", i), routes+fmt.Sprintf("{prefix: 10.%d.%d.0/24, port: p%[2]d}, ", side, i)
			delay := 2
			if len(d.delays) > 0 {
				delay = d.delays[i%len(d.delays)]
			}
			links += fmt.Sprintf("\n- {from: %s.wan, to: %s.p%d, delay: %dms}", name(side, i), cores[side], i, delay)
		}
		add("- {name: %s, config: {%s, routes: [%s{prefix: 10.%d.0.0/16, port: link}], ports: [%s{name: link, meter: {%s}}]}}",
			cores[side], pcn, routes, 1-side, ports, d.rates(d.admissible, "%s: {rate: %s}, "))
	}
	if len(d.delays) > 0 {
		add("report_delay: %dms", d.delays[len(d.delays)-1])
	}
	add("%s\ncalls:", links)
	pairs := d.west * d.east
	for g := range pairs {
		w, e := g%d.west, g/d.west
		title, keys := "plain", fmt.Sprintf("%s, ring: %dms", d.calls.keys, d.ring.Milliseconds())
		if d.urgentEvery > 0 && g%d.urgentEvery == 0 {
			title, keys = "urgent", keys+", priority: 7"
		}
		if d.length > 0 {
			keys += fmt.Sprintf(", length: %ds", d.length)
		}
		add("- {name: %s%d, port: %s.phones, two_way: %s.phones, src: 10.0.%d.0/24, dst: 10.1.%d.0/24, initial: %d, arrivals: %f, %s}",
			title, g, name(0, w), name(1, e), w, e, (d.initial+pairs-1-g)/pairs, d.arrivals/float64(pairs), keys)
	}
	add("events: [")
	for side, after := range []float64{d.supportableAfter, d.backAfter} {
		if after > 0 {
			add("  {at: 2.03s, set: {%sport: %s.link}},", d.rates(after/1.25, "%s: %s, "), cores[side])
		}
	}
	add("  ]")
	return s.String()
}

// endsJustEnough holds the calls that ended against the worse direction.
func (d duplex) endsJustEnough(points float64, limit time.Duration) demand {
	return func(t *testing.T, r *Result) {
		t.Helper()
		left := min(cmp.Or(d.supportableAfter, d.backAfter), cmp.Or(d.backAfter, d.supportableAfter))
		over := 100 * (total(r, "", func(c CallFigures) int { return c.Terminated }) - (float64(d.initial) - left)) / float64(d.initial)
		within(t, "points over the ideal", over, -points, points)
		within(t, "overloaded links", float64(len(r.Failures)), 1, 2)
		slowest := 0.0
		for _, f := range r.Failures {
			slowest = max(slowest, *cmp.Or(f.Recovery, new(1e9)))
		}
		if limit > 0 {
			within(t, "recovery", slowest, 0, limit.Seconds())
		}
		t.Logf("%+.1f points, in %.1f s", over, slowest)
	}
}

func TestTwoWayCallsEndOnceForBothDirections(t *testing.T) {
	falls := func(to float64) star { return star{admissible: 210, initial: 200, supportableAfter: to, seconds: 7} }
	single, far, urgent := falls(140), falls(123.4), falls(123.4)
	single.singleMarking, far.delays, urgent.urgentEvery = true, []int{5, 60}, 4
	for name, c := range map[string]struct {
		duplex
		within time.Duration
	}{
		"both ways":               {duplex{star: falls(123.4), west: 1, east: 1, backAfter: 123.4}, time.Second},
		"the way there":           {duplex{star: falls(123.4), west: 1, east: 1}, time.Second},
		"the way back":            {duplex{star: falls(0), west: 1, east: 1, backAfter: 123.4}, time.Second},
		"the way back more":       {duplex{star: falls(160), west: 1, east: 1, backAfter: 100}, 3 * time.Second},
		"a hub that chooses":      {duplex{star: falls(123.4), west: 1, east: 30, backAfter: 123.4}, 3 * time.Second},
		"a hub that gives way":    {duplex{star: falls(123.4), west: 30, east: 1, backAfter: 123.4}, 3 * time.Second},
		"a mesh":                  {duplex{star: falls(123.4), west: 7, east: 7, mixedNames: true, backAfter: 123.4}, 3 * time.Second},
		"a mesh, one way":         {duplex{star: falls(123.4), west: 7, east: 7, mixedNames: true}, 3 * time.Second},
		"far and near":            {duplex{star: far, west: 2, east: 2, mixedNames: true, backAfter: 123.4}, 3 * time.Second},
		"priorities":              {duplex{star: urgent, west: 1, east: 20, backAfter: 123.4}, 3 * time.Second},
		"Single Marking":          {duplex{star: single, west: 1, east: 1, backAfter: 140}, time.Second},
		"Single Marking at a hub": {duplex{star: single, west: 1, east: 20, backAfter: 140}, 0},
	} {
		t.Run(name, func(t *testing.T) {
			points := 3.0
			if c.within == 0 {
				points = 4
			}
			checkDemands(t, load(t, c.text()), []demand{c.endsJustEnough(points, c.within), spares("urgent")})
		})
	}
}

func TestTwoWayCallsAreAdmittedWithoutEndingAny(t *testing.T) {
	busyDay := star{admissible: 100, initial: 100, arrivals: 25, length: 20, seconds: 20}
	surge := star{admissible: 120, initial: 60, arrivals: 800, seconds: 8}
	quietDay := star{admissible: 400, initial: 200, arrivals: 5, length: 40, seconds: 20}
	longSurge := surge
	longSurge.arrivals, longSurge.seconds = 100, 22
	for name, c := range map[string]struct {
		duplex
		demands []demand
	}{
		"busy":           {duplex{star: busyDay, west: 4, east: 4}, busy},
		"busy, ringing":  {duplex{star: busyDay, west: 1, east: 10, ring: 2 * time.Second}, busy},
		"crowd":          {duplex{star: surge, west: 3, east: 3}, crowd},
		"crowd, ringing": {duplex{star: longSurge, west: 1, east: 3, ring: 3 * time.Second}, crowd},
		"quiet":          {duplex{star: quietDay, west: 1, east: 10}, quiet},
		"quiet, ringing": {duplex{star: quietDay, west: 1, east: 10, ring: 2 * time.Second}, quiet},
	} {
		t.Run(name, func(t *testing.T) { checkDemands(t, load(t, c.text()), c.demands) })
	}
}
