package pipeline_test

import (
	"fmt"
	"math/rand/v2"
	"strings"

	"pcnd/internal/config"
)

// generator makes configs and traffic from a few values each, so that they often meet.
type generator struct {
	*rand.Rand
	layout
	cfg  *config.Config // the latest
	now  int64
	port int // of the burst in hand
}

// layout is what stays when a node's config changes.
type layout struct {
	routed bool   // the ports a, b and c stand beside the wire
	mtus   [5]int // by port; 0 for none
}

// The ports' own keys. Offline, c takes frames for any MAC.
var twinPorts = []string{
	"name: west, wire: east",
	"name: east",
	`name: a, mac: "02:00:00:00:0a:01", addresses: [10.0.0.1/24, "2001:db8:a::1/64"]`,
	`name: b, mac: "02:00:00:00:0b:01", addresses: [10.1.0.1/24, {address: 10.1.7.1/24, vlan: 7}, {address: "2001:db8:b::1/64", vlan: 4094}]`,
	`name: c, vlan: 9, addresses: [10.2.0.1/24, "2001:db8:c::1/64"]`,
}

var (
	staticNeighbours = []string{"10.0.0.2", "10.0.0.3", "10.1.0.2", "10.1.7.2", "10.2.0.2", "2001:db8:a::2", "2001:db8:b::2", "2001:db8:c::2"}
	learntNeighbours = []string{"10.0.0.9", "10.1.7.9"}
)

func oneOf[T any](g *generator, choices ...T) T { return choices[g.IntN(len(choices))] }

func (g *generator) oneIn(n int) bool { return g.IntN(n) == 0 }

func (g *generator) meter() string {
	m := fmt.Sprintf("{overhead: %d", oneOf(g, 0, 0, 24, 1024))
	// Round numbers land exactly on a meter's limits.
	depth := func() int { return oneOf(g, 100*(1+g.IntN(40)), 1+g.IntN(9000)) }
	rate := func() int { return oneOf(g, 8e6, 80e6, 8e3+g.IntN(1e8), 400e9) }
	if size := depth(); !g.oneIn(6) {
		m += fmt.Sprintf(", threshold: {rate: %d, depth: %d, trigger: %d}", rate(), size, oneOf(g, min(size, 100), 1+g.IntN(size)))
	}
	if !g.oneIn(6) {
		m += fmt.Sprintf(", excess: {rate: %d, depth: %d}", rate(), depth())
	}
	return m + "}"
}

func (g *generator) classes(encoding, marking string) string {
	marks := "thm: #, etm: #"
	switch {
	case encoding == "baseline":
		marks = "pm: #"
	case marking != "both" && g.oneIn(3):
		marks = map[string]string{"threshold": "thm: #", "excess": "etm: #"}[marking]
	}
	text := fmt.Sprintf("{dscp: %s, nm: #, %s%s}, %s", oneOf(g, "[46]", "[44, 46]"), marks, oneOf(g, "", ", not_pcn: #"), oneOf(g,
		"{dscp: [10, 63], not_cm: #, cm: #}, {tc: #}",
		"{dscp: [10], not_cm: #, cm: #}, {not_cm: #, cm: #}",
		"{dscp: [10], not_cm: #, cm: #}, {dscp: [0, 63], tc: #}, {tc: #}"))
	for _, tc := range g.Perm(8) {
		text = strings.Replace(text, "#", fmt.Sprint(tc), 1)
	}
	return text
}

func (g *generator) config() string {
	encoding, marking := oneOf(g, "3-in-1", "3-in-1", "baseline"), oneOf(g, "both", "both", "threshold", "excess")
	yaml := fmt.Sprintf("pcn: {encoding: %s, marking: %s, dscp: [46, 44]%s}\n", encoding, marking,
		oneOf(g, "", ", competing: [10]", ", competing: [0, 46, 63]"))
	yaml += fmt.Sprintf("mpls: {copy_ecn: %v, classes: [%s], domains: [{name: other, classes: [%s]}]%s}\n",
		!g.oneIn(4), g.classes(encoding, marking), g.classes(encoding, marking), g.seldom(6, ", ttl: pipe")+g.diffserv(8))
	yaml += g.ports()
	if g.routed {
		yaml += fmt.Sprintf("icmp: {rate: %d}\nneighbours:\n", oneOf(g, 1000, 1000000))
		for i, address := range staticNeighbours {
			if !g.oneIn(20) {
				yaml += fmt.Sprintf("  - {address: %q, mac: \"02:00:00:0%d:00:0%d\"}\n", address, g.IntN(2), i)
			}
		}
	}
	if g.routed || !g.oneIn(3) {
		yaml += g.routes()
	}
	if !g.oneIn(6) {
		yaml += g.labels()
	}
	return yaml
}

func (g *generator) seldom(n int, text ...string) string {
	if g.oneIn(n) {
		return oneOf(g, text...)
	}
	return ""
}

func (g *generator) diffserv(n int) string {
	return g.seldom(n, ", diffserv: short-pipe", ", diffserv: uniform")
}

func (g *generator) ports() string {
	ports, domains := twinPorts, g.oneIn(4)
	if !g.routed {
		ports = ports[:2]
	}
	yaml := "ports:\n"
	for i, keys := range ports {
		if g.mtus[i] != 0 {
			keys += fmt.Sprint(", mtu: ", g.mtus[i])
		}
		if domains {
			keys += g.seldom(2, ", domain: other")
		}
		yaml += fmt.Sprintf("  - {%s, meter: %s}\n", keys, g.meter())
	}
	return yaml
}

// stack returns one label, or up to the most.
func (g *generator) stack() string {
	var labels []string
	for range oneOf(g, 1, 1, 2, 1+g.IntN(config.MaxPush), 1+g.IntN(config.MaxPush)) {
		labels = append(labels, fmt.Sprint(oneOf(g, 16, 1<<20-1, 16+g.IntN(1<<20-16))))
	}
	return "[" + strings.Join(labels, ", ") + "]"
}

// hop returns the keys of a way out, which may be none.
func (g *generator) hop(labelled bool) string {
	switch n := g.IntN(16); {
	case !g.routed:
		return g.seldom(10, ", port: west", ", port: east")
	case n == 0:
		return ""
	case n == 1:
		return oneOf(g, ", port: west", ", port: east")
	case n == 2:
		return ", via: " + oneOf(g, learntNeighbours...)
	case n == 3 && !labelled:
		return oneOf(g, ", port: a", ", port: b, vlan: 7")
	}
	return fmt.Sprintf(", via: %q", oneOf(g, staticNeighbours...))
}

// paths returns two or more, most of which have labels under key unless that is empty.
func (g *generator) paths(key string) string {
	hops := []string{"port: west", "port: east"}
	if g.routed {
		for _, address := range append(staticNeighbours, learntNeighbours[0]) {
			hops = append(hops, fmt.Sprintf("via: %q", address))
		}
	}
	var paths []string
	shape, even := g.IntN(3), g.oneIn(2)
	for _, i := range g.Perm(len(hops))[:min(len(hops), oneOf(g, 2, 3, 4, 11))] {
		path := hops[i]
		if key != "" {
			oneLabel := fmt.Sprintf("[%d]", 500+i)
			path += fmt.Sprintf(", %s: %s", key, []string{oneLabel, g.stack(), oneOf(g, oneLabel, "[implicit-null]")}[shape])
		}
		if !even {
			path += fmt.Sprint(", weight: ", oneOf(g, 1, 2, 3, config.MaxWeight))
		}
		paths = append(paths, path)
	}
	return "paths: [{" + strings.Join(paths, "}, {") + "}]"
}

func (g *generator) routes() string {
	prefixes := []string{
		"0.0.0.0/0", "::/0", "198.0.0.0/12", "198.51.100.0/24", "198.51.100.0/25", "198.51.100.1/32", "10.0.0.128/25",
		"2001:db8::/32", "2001:db8:2::/48", "2001:db8:2::1/128",
	}
	yaml := "routes:\n"
	for _, i := range g.Perm(len(prefixes))[:oneOf(g, 4, 8, 9)] {
		push := oneOf(g, "[implicit-null]", g.stack(), g.stack(), g.stack())
		does := "push: " + push + g.hop(push != "[implicit-null]")
		if g.oneIn(3) {
			does = g.paths("push")
		}
		if does += g.seldom(6, ", ttl: pipe"); g.oneIn(20) {
			does = "blackhole: true"
		}
		yaml += fmt.Sprintf("  - {prefix: %q, %s}\n", prefixes[i], does)
	}
	return yaml
}

func (g *generator) labels() string {
	yaml := "labels:\n"
	for in := 100; in < 106; in++ {
		pop := "pop: ip" + g.seldom(5, ", inner_ecn: e2e")
		swap := "swap: " + g.stack() + g.seldom(2, ", payload: ip") + g.hop(true)
		does := oneOf(g, swap, swap, pop, pop+g.hop(false), oneOf(g, pop, "pop: mpls", "pop: mpls"+g.hop(true)))
		if g.oneIn(3) {
			does = oneOf(g, g.paths("swap"), g.paths("swap")+", payload: ip", pop+", "+g.paths(""))
		}
		yaml += fmt.Sprintf("  - {in: %d, %s}\n", in, does+g.seldom(6, ", ttl: pipe")+g.diffserv(6))
	}
	return yaml
}
