package sim

import (
	"math"
	"slices"
	"time"
)

// Result holds the figures of one run.
type Result struct {
	Seed     uint64          `json:"seed"`
	Calls    []CallFigures   `json:"calls"`
	Links    []LinkFigures   `json:"links"`
	Failures []Failure       `json:"failures"`
	Senders  []SenderFigures `json:"senders"`
	Queues   []QueueFigures  `json:"queues"`
	Nodes    []NodeFigures   `json:"nodes"`
}

// CallFigures counts one source's calls over the whole run. The initial ones are not offered.
type CallFigures struct {
	Name       string         `json:"name"`
	Initial    int            `json:"initial"`
	Offered    int            `json:"offered"`
	Admitted   int            `json:"admitted"`
	Blocked    int            `json:"blocked"`
	BlockedBy  map[string]int `json:"blocked_by"`
	Terminated int            `json:"terminated"`
	// How long the admitted calls waited for the answer.
	MeanWait float64 `json:"wait_mean_seconds"`
	MaxWait  float64 `json:"wait_max_seconds"`
}

// LinkFigures describes a metered port.
type LinkFigures struct {
	Name          string         `json:"name"`
	OverAdmission *OverAdmission `json:"over_admission"` // nil if no sample could be taken
	Samples       []Sample       `json:"-"`
}

// OverAdmission compares load with the admissible rate, in per cent of that rate, over the
// samples between the warm-up and the first event after it.
type OverAdmission struct {
	AdmissibleRate float64 `json:"admissible_rate"`
	Mean           float64 `json:"mean_percent"`      // below zero if the link is underused
	Deviation      float64 `json:"deviation_percent"` // the standard deviation
	Above          float64 `json:"above_percent"`     // the mean, with samples below the rate as 0
	Peak           float64 `json:"peak_percent"`
}

// Failure describes a link that an event left above its supportable rate, until the next event.
type Failure struct {
	Event           string   `json:"event"`
	At              float64  `json:"at_seconds"`
	Link            string   `json:"link"`
	Load            float64  `json:"load"` // before any termination
	SupportableRate float64  `json:"supportable_rate"`
	TerminatedCalls int      `json:"terminated_calls"`
	Terminated      float64  `json:"terminated_percent"` // their mean rate, of Load
	Ideal           float64  `json:"ideal_percent"`
	Recovery        *float64 `json:"recovery_seconds"` // nil if the link stayed overloaded
}

// NodeFigures holds what went wrong at a node.
type NodeFigures struct {
	Name          string            `json:"name"`
	RxPackets     uint64            `json:"rx_packets"`
	Drops         map[string]uint64 `json:"drops"`
	Alarms        map[string]uint64 `json:"alarms"`
	ContactLosses uint64            `json:"contact_losses"`
	FailedReports uint64            `json:"failed_reports"`
}

func (w *simulation) result() *Result {
	r := &Result{Seed: w.seed, Calls: []CallFigures{}, Links: []LinkFigures{}, Failures: []Failure{}, Senders: []SenderFigures{}, Queues: w.queueFigures()}
	for _, c := range w.calls {
		if c.WayBack {
			continue
		}
		figures := c.figures
		// Calls that are still to be judged are left out.
		figures.Offered = figures.Admitted + figures.Blocked
		r.Calls = append(r.Calls, figures)
	}
	for _, s := range w.senders {
		r.Senders = append(r.Senders, s.figures())
	}
	s := w.scenario
	steady := s.Duration
	for i, e := range s.Events {
		if e.At > s.Warmup {
			steady = min(steady, e.At)
		}
		for _, g := range w.samplers {
			if f, ok := w.failure(i, g); ok {
				r.Failures = append(r.Failures, f)
			}
		}
	}
	for _, g := range w.samplers {
		samples, _ := w.between(g, s.Warmup, steady)
		r.Links = append(r.Links, LinkFigures{g.name, overAdmission(samples), g.samples})
	}
	for _, n := range w.nodes {
		r.Nodes = append(r.Nodes, n.figures())
	}
	return r
}

// between returns the samples that lie wholly within two times, and when the first begins.
func (w *simulation) between(g *linkSampler, from, to time.Duration) ([]Sample, time.Duration) {
	step := w.scenario.Sample
	end := int(to / step)
	first := min(int((from+step-1)/step), end)
	return g.samples[first:end], time.Duration(first) * step
}

func overAdmission(samples []Sample) *OverAdmission {
	if len(samples) == 0 || samples[0].Admissible == 0 {
		return nil
	}
	var all, above Spread
	for _, s := range samples {
		over := 100 * (s.Load/s.Admissible - 1)
		all, above = append(all, over), append(above, max(over, 0))
	}
	return &OverAdmission{samples[0].Admissible, all.Mean(), all.Deviation(), above.Mean(), slices.Max(all)}
}

// onset is how long after an event an overload is blamed on it.
const onset = time.Second

func (w *simulation) failure(event int, g *linkSampler) (Failure, bool) {
	s := w.scenario
	from, to := s.Events[event].At, s.Duration
	if event+1 < len(s.Events) {
		to = s.Events[event+1].At
	}
	samples, start := w.between(g, from, to)
	if len(samples) == 0 || samples[0].Supportable == 0 {
		return Failure{}, false
	}
	f := Failure{Event: s.Events[event].Name, At: from.Seconds(), Link: g.name, SupportableRate: samples[0].Supportable}
	overhead := w.port(g.at).meter.Overhead
	ended, untouched := 0.0, from+onset
	for i, c := range w.calls {
		for _, t := range c.terminated {
			if t.at >= from && t.at < to && g.sources[i].in[event+1] && g.sources[i].carried(t) {
				f.TerminatedCalls++
				ended += 8 * float64(g.sources[i].size+overhead) * c.activity() / c.Period.Seconds()
				untouched = min(untouched, t.at)
			}
		}
	}
	peak := 0
	for i, sample := range samples {
		if start+time.Duration(i)*s.Sample < untouched && sample.Load > samples[peak].Load {
			peak = i
		}
	}
	if f.Load = samples[peak].Load; f.Load <= f.SupportableRate {
		return Failure{}, false
	}
	f.Terminated, f.Ideal = 100*ended/f.Load, 100*(1-f.SupportableRate/f.Load)
	if i := slices.IndexFunc(samples[peak:], func(s Sample) bool { return s.Load <= s.Supportable }); i >= 0 {
		f.Recovery = new((start + time.Duration(peak+i+1)*s.Sample - from).Seconds())
	}
	return f, true
}

func (n *node) figures() NodeFigures {
	s := n.plane.Stats()
	f := NodeFigures{Name: n.name, Drops: s.Drops, Alarms: s.Alarms}
	for _, p := range s.Ports {
		f.RxPackets += p.RxPackets
	}
	for _, a := range s.Ingress.Aggregates {
		f.ContactLosses += a.ContactLosses
	}
	for _, a := range s.Egress.Aggregates {
		f.FailedReports += a.FailedReports
	}
	return f
}

// Spread is a set of values, of which there is at least one.
type Spread []float64

// Mean returns the arithmetic mean.
func (s Spread) Mean() (mean float64) {
	for _, v := range s {
		mean += v
	}
	return mean / float64(len(s))
}

// Deviation returns the sample standard deviation, or 0 for a single value.
func (s Spread) Deviation() float64 {
	mean, squares := s.Mean(), 0.0
	for _, v := range s {
		squares += (v - mean) * (v - mean)
	}
	return math.Sqrt(squares / float64(max(len(s)-1, 1)))
}
