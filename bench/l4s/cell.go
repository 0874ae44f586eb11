package main

import (
	"context"
	"math"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"pcnd/internal/config"
	"pcnd/internal/tools/sim"
	"pcnd/internal/tools/sim/scenario"
)

// cell is one run: a scenario of one queue, a scalable sender and a Classic one, at a rate and a base RTT.
type cell struct {
	rate       uint64
	rtt        time.Duration
	config     *config.Queue
	packetTime float64 // seconds
	l, classic sim.SenderFigures
	queue      sim.QueueFigures
}

func measure(ctx context.Context, base *scenario.Scenario, rate uint64, rtt time.Duration, seed uint64) (*cell, error) {
	s, at := *base, base.Senders[0].To
	s.Nodes, s.Senders = slices.Clone(s.Nodes), slices.Clone(s.Senders)
	cfg, err := s.Nodes[at.Node].WithRate(s.Nodes[at.Node].Ports[at.Port].Name, "queue", rate)
	if err != nil {
		return nil, err
	}
	s.Nodes[at.Node] = cfg
	for i := range s.Senders {
		s.Senders[i].RTT = rtt
	}
	const ethernetHeader = 14
	c := &cell{rate: rate, rtt: rtt, config: cfg.Ports[at.Port].Queue}
	c.packetTime = 8 * float64(s.Senders[0].Size+ethernetHeader+c.config.Overhead) / float64(rate)

	// Reno's sawtooth takes a round trip for each packet of half its window, which is about a third
	// of what the path holds. Long, fast paths get time for three to settle and six to measure.
	round := (rtt + c.config.Target).Seconds()
	sawtooth := time.Duration(round*round/c.packetTime/3) * time.Second
	s.Warmup = max(base.Warmup, 3*sawtooth)
	s.Duration = s.Warmup + max(base.Duration-base.Warmup, 6*sawtooth)

	s.Sample = c.round()
	r, err := sim.Run(ctx, &s, seed, zerolog.Nop())
	if err != nil {
		return nil, err
	}
	c.l, c.classic, c.queue = r.Senders[0], r.Senders[1], r.Queues[0]
	c.l.Samples = c.l.Samples[s.Warmup/s.Sample:]
	return c, nil
}

func (c *cell) ratio() float64 { return c.l.Rate / c.classic.Rate }

// round is the scalable flow's round trip, with the floor of RFC 9332 C.2.
func (c *cell) round() time.Duration { return max(c.rtt, 25*time.Millisecond) }

// formula is equation 10 of that section.
func (c *cell) formula(k, classicRTT float64) float64 {
	return 2 / k * classicRTT / (1.22 * c.round().Seconds())
}

// predicted takes k as configured, and Reno's round trip from equation 8.
func (c *cell) predicted() float64 {
	return c.formula(c.config.Coupling, 0.75*(c.rtt+c.config.Target).Seconds())
}

// coupling is k as the flows felt it, from their mean probabilities. It is less than the
// configured one if p' swings, since the mean of a square exceeds the square of the mean.
func (c *cell) coupling() float64 {
	l, classic := c.queue.L4S, c.queue.Classic
	pC := float64(classic.Marked+classic.Dropped) / float64(classic.Forwarded+classic.Dropped)
	return float64(l.Marked) / float64(l.Forwarded) / math.Sqrt(pC)
}

// marksPerRound is the scalable flow's, which equation 6 takes to be 2.
func (c *cell) marksPerRound() float64 {
	marks := uint64(0)
	for _, round := range c.l.Samples {
		marks += round.Marked
	}
	return float64(marks) / float64(len(c.l.Samples))
}

// unmarkedRounds is the share of its rounds that had no mark, and so no cut of the window.
func (c *cell) unmarkedRounds() float64 {
	marked := slices.DeleteFunc(slices.Clone(c.l.Samples), func(round sim.Progress) bool { return round.Marked == 0 })
	return 1 - float64(len(marked))/float64(len(c.l.Samples))
}

// classicRTT is Reno's mean round trip in seconds, as measured.
func (c *cell) classicRTT() float64 { return c.rtt.Seconds() + c.classic.MeanDelay }

// corrected takes k, Reno's round trip and the marks of a round as measured.
func (c *cell) corrected() float64 {
	return c.formula(c.coupling(), c.classicRTT()) * c.marksPerRound() / 2
}

// misses names the targets that were missed.
func (c *cell) misses() (names []string) {
	check := func(name string, met bool) {
		if !met {
			names = append(names, name)
		}
	}
	check("mean", c.l.Delivered > 0 && c.l.MeanDelay < 1e-3)
	check("percentile", c.l.P99Delay < max(2e-3, 2*c.packetTime))
	check("loss", c.l.Lost+c.queue.L4S.Dropped == 0)
	check("utilisation", c.rtt != 20*time.Millisecond || c.queue.Utilisation >= 95)
	return names
}
