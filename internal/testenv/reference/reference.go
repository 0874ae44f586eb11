// Package reference is the slow, obvious twin of the C stages, for tests to compare them with.
//
// It takes one packet at a time. It models wires between inside ports of one MPLS domain, with
// uniform TTL, the pipe Diffserv model, IP payloads and no MTU.
package reference

import (
	"slices"

	"pcnd/internal/base/frame"
	"pcnd/internal/base/stats"
	"pcnd/internal/config"
)

// Node is one node's config, buckets and counters.
type Node struct {
	Stats stats.Node // only Ports, Drops and Alarms are kept

	cfg   *config.Config
	links map[int]*link
	now   int64
}

// New returns a node with full buckets.
func New(cfg *config.Config) *Node {
	n := &Node{links: map[int]*link{}}
	n.Stats = stats.Node{Ports: map[string]stats.Port{}, Drops: map[string]uint64{}, Alarms: map[string]uint64{}}
	n.Apply(cfg)
	return n
}

// Apply replaces the config. Buckets keep their fill.
func (n *Node) Apply(cfg *config.Config) {
	n.cfg = cfg
	for i, p := range cfg.Ports {
		if n.links[i] == nil {
			n.links[i] = &link{}
		}
		port := n.Stats.Ports[p.Name]
		port.LinkUp, port.Meter = true, stats.Meter{}
		// RFC 6660 5.2.3: with one marking, the other meter is disabled.
		if cfg.PCN.Marking != config.MarkExcess {
			port.Meter.ThresholdRate = p.Meter.Threshold.Rate
		}
		if cfg.PCN.Marking != config.MarkThreshold {
			port.Meter.ExcessRate = p.Meter.Excess.Rate
		}
		n.Stats.Ports[p.Name] = port
	}
}

// Forward returns what a frame becomes, and false if it is dropped.
func (n *Node) Forward(in frame.Frame) (frame.Frame, bool) {
	n.now = max(n.now, in.Time)
	from := &n.cfg.Ports[in.Port]
	rx := n.Stats.Ports[from.Name]
	rx.RxPackets++
	rx.RxBytes += uint64(len(in.Data))
	n.Stats.Ports[from.Name] = rx

	p := parse(slices.Clone(in.Data))
	if why := n.route(p); why != kept {
		n.Stats.Drops[string(why)]++
		return frame.Frame{}, false
	}
	if p.markLost {
		n.alarm("pcn_mark_lost")
	}
	name := n.cfg.Ports[from.Wire].Name
	tx := n.Stats.Ports[name]
	n.mark(p, from.Wire, &tx)
	data := p.bytes()
	if p.kind() == unknown && len(data) >= 14 && mayHideIP(data[12:]) {
		tx.Unparsed.Packets++
		tx.Unparsed.Bytes += uint64(len(data))
	}
	tx.TxPackets++
	tx.TxBytes += uint64(len(data))
	n.Stats.Ports[name] = tx
	return frame.Frame{Port: from.Wire, Time: in.Time, Data: data}, true
}

// drop is the reason for a drop.
type drop string

const kept drop = ""

func (n *Node) route(p *packet) drop {
	switch p.kind() {
	case labelled:
		return n.switchLabels(p)
	case ipv4, ipv6:
		n.inspect(ipDS(p.body))
		return n.push(p)
	default:
		return kept
	}
}

func (n *Node) alarm(name string) { n.Stats.Alarms[name]++ }
