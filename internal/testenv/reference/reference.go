// Package reference is the slow, obvious twin of the C stages, for tests to compare them with.
//
// It takes one packet at a time, and hands what it punts to the real slow path. It models wires and
// routed ports inside a PCN domain, with IP payloads. It has no edge, queue, tunnel or L-LSP.
package reference

import (
	"slices"
	"time"

	"github.com/rs/zerolog"

	"pcnd/internal/base/frame"
	"pcnd/internal/base/stats"
	"pcnd/internal/config"
	"pcnd/internal/control/slowpath"
)

// Node is one node's config, buckets and counters.
type Node struct {
	Stats stats.Node        // only Ports, Drops and Alarms are kept
	Cases map[string]uint64 // how often each thing happened that no counter shows

	cfg   *config.Config
	macs  []config.MAC
	seed  uint32       // of the flows' hash
	down  map[int]bool // by port
	links map[int]*link
	now   int64
	stamp int64 // of the frames that leave
	sent  []frame.Frame
	slow  slow
}

// New returns a node with full buckets, whose ports have these MACs.
func New(cfg *config.Config, macs []config.MAC, seed uint32) *Node {
	n := &Node{macs: macs, seed: seed, down: map[int]bool{}, links: map[int]*link{}, Cases: map[string]uint64{}}
	n.Stats = stats.Node{Ports: map[string]stats.Port{}, Drops: map[string]uint64{}, Alarms: map[string]uint64{}}
	n.slow = slow{neighbours: map[slowpath.Neighbour]station{}, due: map[[2]int]int64{}}
	n.slow.path = slowpath.New(&n.slow, zerolog.Nop())
	n.Apply(cfg)
	return n
}

// Apply replaces the config. Buckets keep their fill. It returns the frames that a new neighbour releases.
func (n *Node) Apply(cfg *config.Config) []frame.Frame {
	n.cfg, n.stamp, n.slow.labels = cfg, n.now, cfg.Labels
	n.slow.path.Configure(time.Duration(n.now), slowpath.SettingsOf(cfg), n.macs)
	for i, p := range cfg.Ports {
		if n.links[i] == nil {
			n.links[i] = &link{}
		}
		n.count(i, func(port *stats.Port) {
			port.LinkUp, port.Meter = true, stats.Meter{}
			// RFC 6660 5.2.3: with one marking, the other meter is disabled.
			if cfg.PCN.Marking != config.MarkExcess {
				port.Meter.ThresholdRate = p.Meter.Threshold.Rate
			}
			if cfg.PCN.Marking != config.MarkThreshold {
				port.Meter.ExcessRate = p.Meter.Excess.Rate
			}
		})
	}
	return n.runSlowPath()
}

// Forward takes one burst. It returns what each of its frames becomes, which is nothing, a frame or
// its fragments, and then what the slow path sends.
func (n *Node) Forward(burst []frame.Frame) (each [][]frame.Frame, own []frame.Frame) {
	n.now, n.stamp = max(n.now, burst[0].Time), burst[0].Time
	for _, in := range burst {
		n.count(in.Port, func(rx *stats.Port) {
			rx.RxPackets++
			rx.RxBytes += uint64(len(in.Data))
		})
		p := n.arrive(in.Port, in.Data)
		why := n.accept(p)
		if why == kept {
			why = n.forward(p)
		}
		n.countDrop(why)
		each, n.sent = append(each, n.sent), nil
	}
	return each, n.runSlowPath()
}

func (n *Node) arrive(port int, data []byte) *packet {
	p := parse(slices.Clone(data))
	p.in, p.hop = port, config.NextHop{Port: n.cfg.Ports[port].Wire}
	return p
}

// drop is the reason for a drop.
type drop string

const (
	kept   drop = ""
	punted drop = "punted" // counted when the slow path takes it
)

func (n *Node) countDrop(why drop) {
	if why != kept && why != punted {
		n.Stats.Drops[string(why)]++
	}
}

func (n *Node) forward(p *packet) (why drop) {
	switch p.kind() {
	case labelled:
		why = n.switchLabels(p)
	case ipv4, ipv6:
		n.inspect(ipDS(p.body))
		if why = n.lookUp(p); why == kept {
			why = n.push(p)
		}
	}
	if why != kept {
		return why
	}
	return n.leave(p)
}

func (n *Node) routed(port int) bool { return port != config.NoPort && n.cfg.Ports[port].Routed() }

func (n *Node) count(port int, change func(*stats.Port)) {
	name := n.cfg.Ports[port].Name
	counters := n.Stats.Ports[name]
	change(&counters)
	n.Stats.Ports[name] = counters
}

func (n *Node) alarm(name string) { n.Stats.Alarms[name]++ }

func (n *Node) note(name string, happened bool) {
	if happened {
		n.Cases[name]++
	}
}
