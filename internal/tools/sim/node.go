package sim

import (
	"cmp"
	"errors"
	"slices"
	"sort"
	"time"

	"github.com/rs/zerolog"

	"pcnd/internal/base/frame"
	"pcnd/internal/config"
	"pcnd/internal/control/admission"
	"pcnd/internal/control/offline"
)

// maxBatch keeps a window's frames within the cache.
const maxBatch = 512

// node is a dataplane with all that is about to happen to it.
type node struct {
	name   string
	plane  *offline.Node
	ports  []port
	silent bool
	now    time.Duration
	err    error // the first from plane

	marking    config.Marking
	u          float64 // Single Marking's factor
	aggregates []config.IngressAggregate

	inbound  []*pipe
	messages []message // in order of arrival
	hosts    []*host
	timers   timers

	batch []frame.Frame // arrived, and yet to be processed
	sent  []byte        // of the hosts' frames in batch
	emit  func(frame.Frame) error

	lastEvent uint64                  // the decision point's latest event that was passed on
	notify    []func(admission.Event) // to these
}

type port struct {
	name          string
	mac           config.MAC
	meter         config.Meter
	queueOverhead int

	// These are given the frames that leave.
	link *pipe
	taps []func(frame.Frame)
}

// message is a report or a request on its way to a node.
type message struct {
	arrives time.Duration
	act     func()
}

func openNode(cfg *config.Config, log zerolog.Logger) (n *node, err error) {
	n = &node{name: cfg.Node, ports: make([]port, len(cfg.Ports))}
	n.configure(cfg)
	n.emit = n.transmit
	log = log.With().Str("node", cfg.Node).Logger().Hook(zerolog.HookFunc(func(e *zerolog.Event, _ zerolog.Level, _ string) {
		e.Float64("virtual_seconds", n.now.Seconds())
	}))
	n.plane, err = offline.Open(cfg, log)
	return n, err
}

// configure keeps the settings that the simulator itself reads.
func (n *node) configure(cfg *config.Config) {
	n.marking, n.u, n.aggregates = cfg.PCN.Marking, cfg.Decision.U, cfg.Ingress.Aggregates
	for i, p := range cfg.Ports {
		out := &n.ports[i]
		out.name, out.meter, out.queueOverhead = p.Name, p.Meter, cmp.Or(p.Queue, &config.Queue{}).Overhead
		out.mac = offline.MAC(&p, i)
	}
}

// start sets the clock and starts the generators. What they begin with was admitted before the run.
func (n *node) start(cfg *config.Config) error {
	if err := n.plane.Advance(0, n.emit); err != nil || len(n.hosts) == 0 {
		return err
	}
	open := *cfg
	open.Decision.Admission = false
	if err := n.plane.Apply(&open); err != nil {
		return err
	}
	for _, h := range n.hosts {
		if err := h.generator.start(); err != nil {
			return err
		}
	}
	return errors.Join(n.err, n.plane.Apply(cfg))
}

func (n *node) queue(m message) {
	i := sort.Search(len(n.messages), func(i int) bool { return n.messages[i].arrives > m.arrives })
	n.messages = slices.Insert(n.messages, i, m)
}

// runUntil runs all that happens before end, in order of time.
func (n *node) runUntil(end time.Duration) error {
	for n.err == nil {
		var from *pipe
		at := n.timers.next()
		for _, p := range n.inbound {
			if next := p.next(); next < at {
				from, at = p, next
			}
		}
		if len(n.messages) > 0 && n.messages[0].arrives <= min(at, end-1) {
			n.deliver()
			continue
		}
		if at >= end {
			break
		}
		n.now = max(n.now, at)
		if n.step(from); len(n.batch) >= maxBatch {
			n.flush()
		}
	}
	n.now = end - 1
	n.flush()
	for _, p := range n.inbound {
		p.compact()
	}
	return n.err
}

// step takes a pipe's next frame, or without a pipe runs the next timer.
func (n *node) step(from *pipe) {
	if from == nil {
		t := n.timers.pop()
		n.hosts[t.host].generator.wake(n.now, t.id)
		return
	}
	switch data := from.take(); {
	case from.receive != nil:
		from.receive(n.now, data)
	case !n.silent:
		addLinkDelay(data, from.delay)
		n.batch = append(n.batch, frame.Frame{Port: from.port, Time: int64(n.now), Data: data})
	}
}

func (n *node) deliver() {
	m := n.messages[0]
	n.messages, n.now = slices.Delete(n.messages, 0, 1), max(n.now, m.arrives)
	n.flush()
	m.act()
	n.forwardEvents()
}

// flush brings the dataplane up to now.
func (n *node) flush() {
	n.err = cmp.Or(n.err, n.plane.Process(n.batch, n.emit), n.plane.Advance(int64(n.now), n.emit))
	n.batch, n.sent = n.batch[:0], n.sent[:0]
	n.forwardEvents()
}

// forwardEvents tells the generators which flows have lost their admission.
func (n *node) forwardEvents() {
	for log := n.plane.Admission().Events(); n.lastEvent < log.Last(); {
		events, _ := log.After(n.lastEvent, 1024)
		for _, e := range events {
			for _, notify := range n.notify {
				notify(e)
			}
			n.lastEvent = e.Sequence
		}
	}
}

func (n *node) transmit(f frame.Frame) error {
	if n.silent {
		return nil
	}
	out := &n.ports[f.Port]
	for _, see := range out.taps {
		see(f)
	}
	if out.link != nil {
		out.link.put(time.Duration(f.Time), f.Data)
	}
	return nil
}
