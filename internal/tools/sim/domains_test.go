package sim

import (
	"cmp"
	"flag"
	"fmt"
	"maps"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"pcnd/internal/testenv"
	"pcnd/internal/tools/sim/scenario"
)

var (
	seeds   = flag.Int("seeds", 1, "how many seeds each domain runs with")
	domains = flag.Int("domains", 20, "how many domains are drawn at random")
)

// checkDemands runs a scenario with each seed, and logs the figures that docs/sim.md gives.
func checkDemands(t *testing.T, s *scenario.Scenario, demands []demand) {
	figures := map[string]Spread{}
	record := func(name string, v float64) { figures[name] = append(figures[name], v) }
	for seed := range uint64(*seeds) {
		t.Run(fmt.Sprint("seed ", seed+1), func(t *testing.T) {
			r := run(t, s, seed+1)
			for _, d := range demands {
				d(t, r)
			}
			if len(r.Failures) > 0 {
				f := r.Failures[0]
				record("points", f.Terminated-f.Ideal)
				record("recovery", *cmp.Or(f.Recovery, new(math.Inf(1))))
			} else if load := r.Links[0].OverAdmission; load != nil {
				record("over-admission", load.Mean)
				record("peak", load.Peak)
			}
		})
	}
	for _, name := range slices.Sorted(maps.Keys(figures)) {
		t.Logf("%s: mean %+.1f, most %+.1f", name, figures[name].Mean(), slices.Max(figures[name]))
	}
}

var (
	busy   = []demand{spares(""), wellUsed}
	crowd  = []demand{spares(""), fills}
	unhurt = []demand{spares("")}
	quiet  = []demand{spares(""), admits("")}
	fast   = []demand{recovers(time.Second)}
	fall   = []demand{recovers(3 * time.Second)}
)

func TestDomainsAtDefaultSettings(t *testing.T) {
	const outages = "{at: 2.12s, fail: b.east}, {at: 2.17s, restore: b.east}, {at: 2.58s, fail: b.east}, {at: 2.7s, restore: b.east}"
	for name, c := range map[string]struct {
		star
		demands []demand
	}{
		"busy":                    {star{aggregates: 40, admissible: 80, initial: 80, arrivals: 20, length: 20, seconds: 20}, busy},
		"busy, Single Marking":    {star{singleMarking: true, aggregates: 40, nodes: 2, admissible: 120, initial: 120, arrivals: 30, length: 20, seconds: 20}, busy},
		"busy with talkspurts":    {star{calls: spurts, aggregates: 10, admissible: 250, initial: 250, arrivals: 21, length: 60, seconds: 20}, busy},
		"busy, implicit":          {star{implicit: true, aggregates: 30, admissible: 60, initial: 60, arrivals: 10, seconds: 12}, busy},
		"busy, mostly idle":       {star{calls: video, aggregates: 60, nodes: 3, admissible: 16, initial: 16, arrivals: 3, length: 30, seconds: 20}, busy},
		"crowd":                   {star{aggregates: 30, admissible: 120, initial: 60, arrivals: 800, seconds: 5}, crowd},
		"crowd, Single Marking":   {star{singleMarking: true, aggregates: 25, admissible: 150, initial: 75, arrivals: 800, seconds: 6}, crowd},
		"crowd on many nodes":     {star{aggregates: 40, nodes: 20, delays: []int{5, 100}, admissible: 80, initial: 70, arrivals: 500, seconds: 5}, crowd},
		"crowd on an empty link":  {star{aggregates: 5, admissible: 100, arrivals: 300, seconds: 8}, crowd},
		"quiet":                   {star{aggregates: 100, admissible: 400, initial: 200, arrivals: 20, length: 10, seconds: 10}, quiet},
		"quiet, Single Marking":   {star{singleMarking: true, aggregates: 24, nodes: 8, admissible: 100, initial: 50, arrivals: 2.5, length: 20, seconds: 20}, quiet},
		"outages":                 {star{aggregates: 3, admissible: 100, initial: 120, events: outages, seconds: 4}, unhurt},
		"outages, Single Marking": {star{singleMarking: true, aggregates: 1, admissible: 100, initial: 115, events: outages, seconds: 4}, unhurt},

		"fall, one aggregate":    {star{aggregates: 1, admissible: 210, initial: 200, supportableAfter: 123.4, seconds: 5}, fast},
		"fall, 4000 calls":       {star{aggregates: 1, admissible: 4100, initial: 4000, supportableAfter: 2200, seconds: 3}, fast},
		"fall, all urgent":       {star{aggregates: 1, urgentEvery: 1, admissible: 105, initial: 100, supportableAfter: 60, seconds: 5}, fast},
		"fall, Single Marking":   {star{singleMarking: true, aggregates: 1, admissible: 210, initial: 200, supportableAfter: 140, seconds: 5}, fast},
		"fall, 100 aggregates":   {star{aggregates: 100, admissible: 105, initial: 100, supportableAfter: 66, seconds: 7}, fall},
		"fall, 30 nodes":         {star{aggregates: 60, nodes: 30, delays: []int{5, 60, 150}, admissible: 190, initial: 180, supportableAfter: 110, seconds: 7}, fall},
		"fall, short reports":    {star{aggregates: 50, egress: "t_meas: 10ms, ", admissible: 105, initial: 100, supportableAfter: 70, seconds: 6}, fall},
		"quiet, long reports":    {star{aggregates: 30, egress: "t_meas: 2.5s, ", admissible: 40, initial: 20, arrivals: 2, length: 10, seconds: 15}, quiet},
		"fall with loss":         {star{aggregates: 20, queue: true, admissible: 125, initial: 120, supportableAfter: 55, seconds: 7}, fall},
		"fall, small and single": {star{singleMarking: true, aggregates: 50, admissible: 105, initial: 100, supportableAfter: 80, seconds: 7}, []demand{nearIdeal}},
		"fall, urgent sites": {
			star{aggregates: 40, urgentEvery: 3, admissible: 125, initial: 120, supportableAfter: 75, seconds: 7}, append(fall, spares("urgent")),
		},
		"fall, urgent nodes": {
			// The marks of the last call too many can all fall on the urgent node, which must then act.
			star{aggregates: 4, nodes: 4, urgentEvery: 4, admissible: 125, initial: 120, supportableAfter: 85, seconds: 7}, append(fall, endsAtMost(1, "urgent")),
		},
	} {
		t.Run(name, func(t *testing.T) { checkDemands(t, load(t, c.text()), c.demands) })
	}
}

// fork has two links from one ingress to one egress. The aggregate "both" crosses either.
const fork = `
duration: 7s
nodes:
  - name: a
    config:
      pcn: {dscp: EF}
      ports:
        - {name: phones, side: outside}
        - {name: north, meter: {threshold: {rate: 8.6Mbit}, excess: {rate: 10.7Mbit}}}
        - {name: south, meter: {threshold: {rate: 17Mbit}, excess: {rate: 21Mbit}}}
      routes: [{prefix: 10.2.0.0/16, port: north}, {prefix: 10.3.0.0/16, port: south}]
      ingress:
        aggregates:
          - {name: north, egress: c, prefixes: 10.2.0.0/24}
          - {name: south, egress: c, prefixes: 10.3.0.0/24}
          - {name: both, egress: c, prefixes: [10.2.1.0/24, 10.3.1.0/24]}
  - name: c
    config:
      pcn: {dscp: EF}
      ports: [{name: north, wire: o1}, {name: o1, side: outside}, {name: south, wire: o2}, {name: o2, side: outside}]
      egress:
        aggregates: [{name: north, prefixes: 10.1.0.0/24}, {name: south, prefixes: 10.1.1.0/24}, {name: both, prefixes: 10.1.2.0/24}]
links: [{from: a.north, to: c.north, delay: 5ms}, {from: a.south, to: c.south, delay: 5ms}]
calls:
  - {name: north, port: a.phones, src: 10.1.0.0/24, dst: 10.2.0.0/24, initial: 40, priority: 3}
  - {name: both north, port: a.phones, src: 10.1.2.0/24, dst: 10.2.1.0/24, initial: 40, priority: 3}
  - {name: both sound, port: a.phones, src: 10.1.2.0/24, dst: 10.3.1.0/24, initial: 40}
  - {name: sound south, port: a.phones, src: 10.1.1.0/24, dst: 10.3.0.0/24, initial: 40, arrivals: 4, length: 10s}
`

func TestOnlyTheCongestedLinkSuffers(t *testing.T) {
	t.Run("fall", func(t *testing.T) {
		text := fork + "events: {at: 2s, set: {port: a.north, threshold: 3Mbit, excess: 3.8Mbit}}"
		checkDemands(t, load(t, text), append(fall, spares("sound"), admits("south")))
	})
	t.Run("fall beside a short dip", func(t *testing.T) {
		text := fork + `events:
  - {at: 2s, set: {port: a.north, threshold: 3Mbit, excess: 3.8Mbit}}
  - {at: 2.27s, set: {port: a.south, threshold: 3Mbit, excess: 3.8Mbit}}
  - {at: 2.4s, set: {port: a.south, threshold: 17Mbit, excess: 21Mbit}}`
		checkDemands(t, load(t, text), []demand{spares("south")})
	})
	t.Run("fall beside a full link, Single Marking", func(t *testing.T) {
		text := strings.NewReplacer("dscp: EF", "dscp: EF, marking: excess", "threshold: {rate: 8.6Mbit}, ", "",
			"threshold: {rate: 17Mbit}, excess: {rate: 21Mbit}", "excess: {rate: 12.9Mbit}", ", arrivals: 4, length: 10s", "",
			"10.3.0.0/24, initial: 40", "10.3.0.0/24, initial: 120", "10.2.1.0/24, initial: 40", "10.3.1.0/24, initial: 1").Replace(fork)
		text += "events: {at: 2s, set: {port: a.north, excess: 1.9Mbit}}"
		checkDemands(t, load(t, text), append(fall, spares("sound")))
	})
	t.Run("crowd", func(t *testing.T) {
		text := fork + "  - {name: crowd, port: a.phones, src: 10.1.0.0/24, dst: 10.2.0.0/24, arrivals: 500, start: 1s}"
		checkDemands(t, load(t, text), []demand{spares(""), admits("south"), fills})
	})
}

func TestSharedDomains(t *testing.T) {
	twoLinks := append(fall, spares("sound"), admits("sound"))
	demands := map[string][]demand{
		"busy": busy, "video": busy, "crowd": crowd, "outage": unhurt, "quiet": quiet,
		"fall-cl-1": fast, "fall-cl-5": fall, "far-and-near": fall, "priorities": append(fall, spares("p7")), "fall-sm": {nearIdeal},
		"two-links": twoLinks, "two-paths": append(fall, spares("healthy")),
	}
	paths, err := filepath.Glob(filepath.Join(testenv.Shared(t, "domains"), "*.json"))
	if err != nil || len(paths) == 0 {
		t.Fatalf("no scenarios: %v", err)
	}
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			s := loadFile(t, path)
			for prefix, d := range demands {
				if strings.HasPrefix(filepath.Base(path), prefix) {
					checkDemands(t, s, d)
					return
				}
			}
			t.Skip("needs a list of what this scenario must show")
		})
	}
}

// drawnDomain stays within the limits that docs/edge.md gives for the size of a link.
var drawnDomain = rapid.Custom(func(t *rapid.T) star {
	d := star{
		singleMarking: rapid.Bool().Draw(t, "single marking"),
		calls:         rapid.SampledFrom([]kind{voice, voice, video, spurts}).Draw(t, "calls"),
		nodes:         rapid.SampledFrom([]int{1, 1, 2, 3, 5, 12, 30}).Draw(t, "nodes"),
		delays:        rapid.SliceOfN(rapid.SampledFrom([]int{2, 5, 20, 60, 120}), 1, 3).Draw(t, "delays"),
		length:        rapid.SampledFrom([]int{0, 5, 20, 60}).Draw(t, "length"),
		arrivals:      rapid.SampledFrom([]float64{2, 10, 50, 300, 1000}).Draw(t, "arrivals"),
		seconds:       10,
	}
	d.aggregates = max(d.nodes, rapid.SampledFrom([]int{1, 3, 10, 30, 60, 100}).Draw(t, "aggregates"))
	least := map[kind]int{voice: 30, video: 20, spurts: 200}[d.calls]
	if least = max(least, 2*d.nodes); d.singleMarking {
		least = max(2*least, 6*d.nodes)
	}
	d.admissible = float64(least) * rapid.SampledFrom([]float64{1, 1.5, 2.5}).Draw(t, "size")
	d.initial = int(d.admissible * rapid.SampledFrom([]float64{0, 0.5, 0.8, 0.95, 1}).Draw(t, "fill"))
	d.implicit = d.calls == voice && d.arrivals < 300 && rapid.Bool().Draw(t, "implicit")
	return d
})

// Each domain comes from its seed alone, as shrinking one would take minutes.
func TestNoCallEndsWhileNoLinkFails(t *testing.T) {
	for seed := range *domains {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			d := drawnDomain.Example(seed)
			r := run(t, load(t, d.text()), uint64(seed))
			if spares("")(t, r); t.Failed() {
				t.Logf("%+v\n%+v", d, *r.Links[0].OverAdmission)
			}
		})
	}
}
