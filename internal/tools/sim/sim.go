// Package sim runs a PCN domain in virtual time, through the real stages and the real
// decision code.
//
// Time advances in windows no longer than the shortest delay. Nothing that a node sends in a
// window can arrive in it, so each node runs a whole window at once, as one batch of frames.
package sim

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"pcnd/internal/config"
	"pcnd/internal/control/admission"
	"pcnd/internal/tools/sim/scenario"
)

// world is one run of a scenario.
type world struct {
	scenario *scenario.Scenario
	seed     uint64
	streams  uint64 // of random numbers, handed out so far
	window   time.Duration
	nodes    []*node
	links    [][2]*pipe
	calls    []*calls
	gauges   []*gauge
	senders  []*sender
	queues   []*queueGauge
}

// Run runs a scenario. The result depends on the scenario and the seed alone.
func Run(ctx context.Context, s *scenario.Scenario, seed uint64, log zerolog.Logger, taps ...Tap) (_ *Result, err error) {
	w, err := newWorld(s, seed, log)
	defer func() { err = errors.Join(err, w.close()) }()
	if err != nil {
		return nil, err
	}
	for _, t := range taps {
		w.tap(t)
	}
	if err := w.run(ctx); err != nil {
		return nil, err
	}
	return w.result(), nil
}

// newWorld returns a world that must be closed, even with an error.
func newWorld(s *scenario.Scenario, seed uint64, log zerolog.Logger) (*world, error) {
	w := &world{scenario: s, seed: seed, window: s.ReportDelay}
	for _, cfg := range w.scenario.Nodes {
		n, err := openNode(cfg, log)
		if err != nil {
			return w, fmt.Errorf("node %q: %w", cfg.Node, err)
		}
		n.plane.OnReport(func(_ string, r admission.Report, failed func()) { w.post(n, r, failed) })
		n.plane.Admission().Seed(seed, uint64(len(w.nodes)))
		w.nodes = append(w.nodes, n)
	}
	for _, l := range w.scenario.Links {
		w.links = append(w.links, [2]*pipe{w.join(l.Ends[0], l.Ends[1], l.Delay), w.join(l.Ends[1], l.Ends[0], l.Delay)})
	}
	w.placeGauges()
	w.placeQueueGauges()
	w.placeSenders()
	for i := range w.scenario.Calls {
		w.calls = append(w.calls, newCalls(w, i))
	}
	return w, nil
}

func (w *world) close() (err error) {
	for _, n := range w.nodes {
		err = errors.Join(err, n.plane.Close())
	}
	return err
}

// random returns a stream of its own, so that what one source draws does not disturb another.
func (w *world) random() *rand.Rand {
	w.streams++
	return rand.New(rand.NewPCG(w.seed, w.streams*0x9e3779b97f4a7c15))
}

func (w *world) newPipe(from scenario.Port, delay time.Duration) *pipe {
	p, out := &pipe{delay: delay}, &w.nodes[from.Node].ports[from.Port]
	out.pipes = append(out.pipes, p)
	w.window = min(w.window, delay)
	return p
}

// join makes one direction of a link.
func (w *world) join(from, to scenario.Port, delay time.Duration) *pipe {
	p, n := w.newPipe(from, delay), w.nodes[to.Node]
	p.port, n.inbound = to.Port, append(n.inbound, p)
	return p
}

// post sends a report to the node that has its aggregate, in place of report_to.
func (w *world) post(from *node, r admission.Report, failed func()) {
	has := func(a config.IngressAggregate) bool { return a.Name == r.Aggregate && a.Egress == r.Egress }
	i := slices.IndexFunc(w.nodes, func(n *node) bool { return slices.ContainsFunc(n.cfg.Ingress.Aggregates, has) })
	if i < 0 || from.silent {
		failed()
		return
	}
	w.nodes[i].expect(mail{time.Duration(r.Time.UnixNano()) + w.scenario.ReportDelay, r, failed})
}

func (w *world) run(ctx context.Context) error {
	for _, n := range w.nodes {
		if err := n.start(); err != nil {
			return fmt.Errorf("node %q: %w", n.cfg.Node, err)
		}
	}
	s := w.scenario
	events, sample := s.Events, s.Sample
	for now := time.Duration(0); now < s.Duration; {
		for ; len(events) > 0 && events[0].At <= now; events = events[1:] {
			if err := w.happen(&events[0]); err != nil {
				return fmt.Errorf("event %q at %s: %w", events[0].Name, now, err)
			}
		}
		end := min(now+w.window, sample, s.Duration)
		if len(events) > 0 {
			end = min(end, events[0].At)
		}
		for _, n := range w.nodes {
			if err := n.runUntil(end); err != nil {
				return fmt.Errorf("node %q at %s: %w", n.cfg.Node, now, err)
			}
		}
		if now = end; now == sample {
			w.sample()
			w.sampleQueues()
			sample += s.Sample
		}
		if ctx.Err() != nil {
			return fmt.Errorf("stopped at %s of virtual time: %w", now, context.Cause(ctx))
		}
	}
	return nil
}

func (w *world) happen(e *scenario.Event) error {
	switch e.Action {
	case scenario.Apply:
		n := w.nodes[e.Node]
		n.cfg = e.Config
		return n.plane.Apply(e.Config)
	case scenario.Fail, scenario.Restore:
		for _, p := range w.links[e.Link] {
			p.setDown(e.Action == scenario.Fail)
		}
	case scenario.Silence, scenario.Resume:
		w.nodes[e.Node].silent = e.Action == scenario.Silence
	}
	return nil
}
