package sim

import (
	"slices"
	"time"

	"pcnd/internal/base/frame"
	"pcnd/internal/base/stats"
	"pcnd/internal/config"
	"pcnd/internal/tools/sim/scenario"
)

// Sample is a metered link during one interval. Rates are in bits a second, as metered.
type Sample struct {
	Load        float64
	Admissible  float64 // 0 if the link has no such rate
	Supportable float64
}

// linkSampler follows a port that has a meter at some time in the run.
type linkSampler struct {
	at      scenario.Port
	name    string
	last    stats.PCN
	samples []Sample
	sources []callTraffic    // by index in the scenario's calls
	events  []scenario.Event // yet to come
}

// callTraffic is what a sampler has seen of one source of calls.
type callTraffic struct {
	*scenario.Calls
	size     int    // of its frames here
	in       []bool // by the number of events so far: whether any came by
	lastSeen map[callID]time.Duration
}

// carried reports whether a call was on the link when it ended, as its source's calls may take several
// paths. One that is known by no frame, here or at all, goes by its source.
func (c *callTraffic) carried(t termination) bool {
	seen, ok := c.lastSeen[t.call]
	return t.lastSent == never || len(c.lastSeen) == 0 || ok && seen >= t.lastSent-lostFor
}

// lostFor is how long a call's packets may all be lost ahead of a link, and the call still count on it.
const lostFor = 500 * time.Millisecond

func (w *simulation) addSamplers() {
	s := w.scenario
	for i, cfg := range s.Nodes {
		for j, p := range cfg.Ports {
			at := scenario.Port{Node: i, Port: j}
			if p.Queue != nil {
				w.queues = append(w.queues, &queueSampler{at: at})
			}
			metered := func(cfg *config.Config) bool {
				return cfg.Ports[j].Meter.Threshold.Rate != 0 || cfg.Ports[j].Meter.Excess.Rate != 0
			}
			later := func(e scenario.Event) bool { return e.Config != nil && e.Node == i && metered(e.Config) }
			if !metered(cfg) && !slices.ContainsFunc(s.Events, later) {
				continue
			}
			g := &linkSampler{at: at, name: s.PortName(at), events: s.Events, sources: make([]callTraffic, len(s.Calls))}
			for k := range g.sources {
				g.sources[k] = callTraffic{Calls: &s.Calls[k], in: make([]bool, len(s.Events)+1), lastSeen: map[callID]time.Duration{}}
			}
			w.samplers = append(w.samplers, g)
			w.tap(Tap{at, g.see})
		}
	}
}

func (g *linkSampler) see(f frame.Frame) {
	if source, ok := sourceOf(f.Data); ok && source < len(g.sources) {
		for len(g.events) > 0 && g.events[0].At <= time.Duration(f.Time) {
			g.events = g.events[1:]
		}
		c := &g.sources[source]
		c.size, c.in[len(c.in)-1-len(g.events)] = len(f.Data), true
		if id, ok := callOf(f.Data, c.Calls); ok {
			c.lastSeen[id] = time.Duration(f.Time)
		}
	}
}

// sample reads the nodes' own counters, so that load is exactly what the meters were given.
func (w *simulation) sample() {
	var counters stats.Node
	read := -1
	for _, g := range w.samplers {
		n := w.nodes[g.at.Node]
		if read != g.at.Node {
			counters, read = n.plane.Stats(), g.at.Node
		}
		p := &n.ports[g.at.Port]
		now := counters.Ports[p.name].PCN
		s := Sample{
			Load:       8 * float64(meteredBytes(now, p.meter.Overhead)-meteredBytes(g.last, p.meter.Overhead)) / w.scenario.Sample.Seconds(),
			Admissible: float64(p.meter.Threshold.Rate), Supportable: float64(p.meter.Excess.Rate),
		}
		switch n.marking {
		case config.MarkExcess:
			s.Admissible, s.Supportable = s.Supportable, s.Supportable*w.u()
		case config.MarkThreshold:
			s.Supportable = 0
		}
		if p.link != nil && p.link.down {
			s.Load = 0
		}
		g.last, g.samples = now, append(g.samples, s)
	}
}

func meteredBytes(c stats.PCN, overhead int) (sum uint64) {
	for _, count := range []stats.Count{c.NM, c.ThM, c.ETM, c.Competing} {
		sum += count.Bytes + count.Packets*uint64(overhead)
	}
	return sum
}

// u is Single Marking's factor, which is one for the whole domain (RFC 6662 3.3.2).
func (w *simulation) u() float64 {
	i := slices.IndexFunc(w.nodes, func(n *node) bool { return len(n.aggregates) > 0 })
	return w.nodes[max(i, 0)].u
}
