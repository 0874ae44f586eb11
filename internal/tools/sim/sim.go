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

// simulation is one run of a scenario.
type simulation struct {
	scenario *scenario.Scenario
	seed     uint64
	streams  uint64 // of random numbers, handed out so far
	window   time.Duration
	nodes    []*node
	calls    []*calls
	samplers []*linkSampler
	senders  []*sender
	queues   []*queueSampler
}

// Run runs a scenario. The result depends on the scenario and the seed alone.
func Run(ctx context.Context, s *scenario.Scenario, seed uint64, log zerolog.Logger, taps ...Tap) (_ *Result, err error) {
	w, err := newSimulation(s, seed, log)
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

// newSimulation returns a simulation that must be closed, even with an error.
func newSimulation(s *scenario.Scenario, seed uint64, log zerolog.Logger) (*simulation, error) {
	w := &simulation{scenario: s, seed: seed, window: s.ReportDelay}
	for _, cfg := range s.Nodes {
		n, err := openNode(cfg, log)
		if err != nil {
			return w, fmt.Errorf("node %q: %w", cfg.Node, err)
		}
		n.plane.OnReport(func(_ string, r admission.Report, failed func()) { w.sendReport(n, r, failed) })
		n.plane.Admission().Seed(seed, uint64(len(w.nodes)))
		w.nodes = append(w.nodes, n)
	}
	for _, l := range w.scenario.Links {
		for i, from := range l.Ends {
			to := l.Ends[1-i]
			w.port(from).link = w.addPipe(to.Node, &pipe{delay: l.Delay, port: to.Port})
		}
	}
	w.addSamplers()
	w.addSenders()
	for i := range w.scenario.Calls {
		w.calls = append(w.calls, newCalls(w, i))
		if w.scenario.Calls[i].WayBack {
			newTwoWay([2]*calls(w.calls[i-1:]), s.ReportDelay)
		}
	}
	return w, nil
}

func (w *simulation) close() (err error) {
	for _, n := range w.nodes {
		err = errors.Join(err, n.plane.Close())
	}
	return err
}

// random returns a stream of its own, so that what one generator draws does not disturb another.
func (w *simulation) random() *rand.Rand {
	w.streams++
	return rand.New(rand.NewPCG(w.seed, w.streams*0x9e3779b97f4a7c15))
}

func (w *simulation) port(at scenario.Port) *port { return &w.nodes[at.Node].ports[at.Port] }

// addPipe has a node take what arrives by a pipe, whose delay must be above zero.
func (w *simulation) addPipe(node int, p *pipe) *pipe {
	w.nodes[node].inbound, w.window = append(w.nodes[node].inbound, p), min(w.window, p.delay)
	return p
}

// sendReport sends a report to the node that has its aggregate, in place of report_to.
func (w *simulation) sendReport(from *node, r admission.Report, failed func()) {
	has := func(a config.IngressAggregate) bool { return a.Name == r.Aggregate && a.Egress == r.Egress }
	i := slices.IndexFunc(w.nodes, func(n *node) bool { return slices.ContainsFunc(n.aggregates, has) })
	if i < 0 || from.silent {
		failed()
		return
	}
	to := w.nodes[i]
	to.queue(message{time.Duration(r.Time.UnixNano()) + w.scenario.ReportDelay, func() {
		if to.silent || to.plane.Admission().Report(timeOf(to.now), r) != nil {
			failed()
		}
	}})
}

func (w *simulation) run(ctx context.Context) error {
	for i, n := range w.nodes {
		if err := n.start(w.scenario.Nodes[i]); err != nil {
			return fmt.Errorf("node %q: %w", n.name, err)
		}
	}
	s := w.scenario
	events, sample := s.Events, s.Sample
	for now := time.Duration(0); now < s.Duration; {
		for ; len(events) > 0 && events[0].At <= now; events = events[1:] {
			if err := w.apply(&events[0]); err != nil {
				return fmt.Errorf("event %q at %s: %w", events[0].Name, now, err)
			}
		}
		end := min(now+w.window, sample, s.Duration)
		if len(events) > 0 {
			end = min(end, events[0].At)
		}
		for _, n := range w.nodes {
			if err := n.runUntil(end); err != nil {
				return fmt.Errorf("node %q at %s: %w", n.name, now, err)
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

func (w *simulation) apply(e *scenario.Event) error {
	switch e.Action {
	case scenario.Apply:
		n := w.nodes[e.Node]
		n.configure(e.Config)
		return n.plane.Apply(e.Config)
	case scenario.Fail, scenario.Restore:
		for _, end := range w.scenario.Links[e.Link].Ends {
			w.port(end).link.setDown(e.Action == scenario.Fail)
			w.nodes[end.Node].plane.SetLink(end.Port, e.Action == scenario.Restore)
		}
	case scenario.Silence, scenario.Resume:
		w.nodes[e.Node].silent = e.Action == scenario.Silence
	}
	return nil
}
