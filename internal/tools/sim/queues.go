package sim

import (
	"time"

	"pcnd/internal/base/frame"
	"pcnd/internal/base/stats"
	"pcnd/internal/tools/sim/scenario"
)

// Tap is given each frame that leaves by a port. The frame is valid during the call.
type Tap struct {
	Port scenario.Port
	See  func(frame.Frame)
}

func (w *simulation) tap(t Tap) {
	out := w.port(t.Port)
	out.taps = append(out.taps, t.See)
}

// QueueFigures describes a port's queue, over the whole samples after the warm-up.
type QueueFigures struct {
	Name        string  `json:"name"`
	AQM         string  `json:"aqm"`
	Utilisation float64 `json:"utilisation_percent"`
	Lanes
	Samples []QueueSample `json:"-"` // of the whole run
}

// Lanes are a port's four queues.
type Lanes struct {
	Control LaneFigures `json:"control"`
	PCN     LaneFigures `json:"pcn"`
	L4S     LaneFigures `json:"l4s"`
	Classic LaneFigures `json:"classic"`
}

// LaneFigures describes one of a port's four queues in some interval.
type LaneFigures struct {
	Rate      float64 `json:"rate"` // bits a second, as shaped
	Forwarded uint64  `json:"forwarded_packets"`
	Marked    uint64  `json:"marked_packets"`
	Dropped   uint64  `json:"dropped_packets"` // by the AQM, or for want of room
	MeanDelay float64 `json:"delay_mean_seconds"`
}

// QueueSample is a queue during one interval.
type QueueSample struct {
	Rate float64 // the shaper's mean
	Lanes
}

// queueSampler follows a port that has a queue.
type queueSampler struct {
	at         scenario.Port
	warm, last stats.Queue
	samples    []QueueSample
}

func (w *simulation) sampleQueues() {
	step := w.scenario.Sample
	for _, g := range w.queues {
		n, from := w.nodes[g.at.Node], time.Duration(len(g.samples))*step
		now := *n.plane.Stats().Ports[n.ports[g.at.Port].name].Queue
		g.samples, g.last = append(g.samples, w.queueBetween(g.at, &g.last, &now, from, from+step)), now
		if from < w.scenario.Warmup {
			g.warm = now
		}
	}
}

// queueBetween compares the counters of two times.
func (w *simulation) queueBetween(at scenario.Port, was, now *stats.Queue, from, to time.Duration) QueueSample {
	overhead := uint64(w.port(at).queueOverhead)
	dropped := func(l *stats.Lane) uint64 { return l.Arrived - l.Presented + l.DroppedECN + l.DroppedNotECN }
	lane := func(was, now *stats.Lane) LaneFigures {
		packets := now.Forwarded.Packets - was.Forwarded.Packets
		return LaneFigures{
			Rate:      8 * float64(now.Forwarded.Bytes-was.Forwarded.Bytes+packets*overhead) / (to - from).Seconds(),
			Forwarded: packets, Marked: now.Marked - was.Marked, Dropped: dropped(now) - dropped(was),
			MeanDelay: (now.Delay.SumSeconds - was.Delay.SumSeconds) / float64(max(packets, 1)),
		}
	}
	return QueueSample{w.meanRate(at, from, to), Lanes{
		lane(&was.Control, &now.Control), lane(&was.PCN, &now.PCN), lane(&was.L4S, &now.L4S), lane(&was.Classic, &now.Classic),
	}}
}

// meanRate weighs each rate that events gave a shaper by how long it held.
func (w *simulation) meanRate(at scenario.Port, from, to time.Duration) float64 {
	rate := float64(w.scenario.Nodes[at.Node].Ports[at.Port].Queue.Rate)
	mean := rate
	for _, e := range w.scenario.Events {
		if e.Config != nil && e.Node == at.Node && e.At < to {
			next := float64(e.Config.Ports[at.Port].Queue.Rate)
			mean, rate = mean+(next-rate)*float64(to-max(e.At, from))/float64(to-from), next
		}
	}
	return mean
}

func (w *simulation) queueFigures() []QueueFigures {
	queues := []QueueFigures{}
	step := w.scenario.Sample
	from, to := (w.scenario.Warmup + step - 1).Truncate(step), w.scenario.Duration.Truncate(step)
	for _, g := range w.queues {
		f := QueueFigures{Name: w.scenario.PortName(g.at), AQM: g.last.AQM, Samples: g.samples}
		if from < to {
			all := w.queueBetween(g.at, &g.warm, &g.last, from, to)
			f.Lanes = all.Lanes
			f.Utilisation = 100 * (f.Control.Rate + f.PCN.Rate + f.L4S.Rate + f.Classic.Rate) / all.Rate
		}
		queues = append(queues, f)
	}
	return queues
}
