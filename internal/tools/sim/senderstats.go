package sim

import (
	"maps"
	"math"
	"slices"
	"time"

	"pcnd/internal/tools/sim/scenario"
)

// SenderFigures describes a sender after the warm-up.
type SenderFigures struct {
	Name    string `json:"name"`
	Control string `json:"control"`
	Progress
	Rate     float64 `json:"rate"` // IP bits a second, between its start and its stop
	Timeouts uint64  `json:"timeouts"`
	// Each packet's time in the queues on its path. The percentile is rounded up to a microsecond.
	MeanDelay float64    `json:"delay_mean_seconds"`
	P99Delay  float64    `json:"delay_p99_seconds"`
	MaxDelay  float64    `json:"delay_max_seconds"`
	Samples   []Progress `json:"-"` // of the whole run
}

// Progress is what became of a sender's packets in some interval.
type Progress struct {
	Delivered uint64  `json:"delivered_packets"`
	Marked    uint64  `json:"marked_packets"`
	Lost      uint64  `json:"lost_packets"` // as the sender judged
	Waited    float64 `json:"-"`            // seconds, by all that were delivered
}

// Delay returns the mean time in queues, in seconds.
func (p Progress) Delay() float64 { return p.Waited / float64(max(p.Delivered, 1)) }

func (p *Progress) add(q Progress) {
	*p = Progress{p.Delivered + q.Delivered, p.Marked + q.Marked, p.Lost + q.Lost, p.Waited + q.Waited}
}

// senderStats measures a sender, which never reads it.
type senderStats struct {
	scenario *scenario.Scenario
	figures  SenderFigures
	delays   map[int64]uint64 // packets, by microseconds
}

func newSenderStats(s *scenario.Scenario) senderStats {
	return senderStats{s, SenderFigures{Samples: make([]Progress, s.Duration/s.Sample)}, map[int64]uint64{}}
}

func (t *senderStats) add(now time.Duration, p Progress) {
	if i := int(now / t.scenario.Sample); i < len(t.figures.Samples) {
		t.figures.Samples[i].add(p)
	}
	if now >= t.scenario.Warmup {
		t.figures.add(p)
	}
}

func (t *senderStats) deliver(now, delay time.Duration, marked bool) {
	p := Progress{Delivered: 1, Waited: delay.Seconds()}
	if marked {
		p.Marked = 1
	}
	if t.add(now, p); now >= t.scenario.Warmup {
		t.delays[(delay+time.Microsecond-1).Microseconds()]++
		t.figures.MaxDelay = max(t.figures.MaxDelay, p.Waited)
	}
}

func (t *senderStats) lose(now time.Duration, packets int) {
	t.add(now, Progress{Lost: uint64(packets)})
}

func (t *senderStats) timeOut(now time.Duration, packets int) {
	if t.lose(now, packets); now >= t.scenario.Warmup {
		t.figures.Timeouts++
	}
}

// quantile returns the least delay, in seconds, that a share of the packets did not exceed.
func (t *senderStats) quantile(share float64) float64 {
	left := uint64(math.Ceil(share * float64(t.figures.Delivered)))
	for _, micros := range slices.Sorted(maps.Keys(t.delays)) {
		if t.delays[micros] >= left {
			return float64(micros) / 1e6
		}
		left -= t.delays[micros]
	}
	return 0
}

func (s *sender) figures() SenderFigures {
	f, run := s.stats.figures, s.stats.scenario
	f.Name, f.Control, f.MeanDelay, f.P99Delay = s.Name, s.Control.String(), f.Delay(), s.stats.quantile(0.99)
	if active := min(s.Stop, run.Duration) - max(s.Start, run.Warmup); active > 0 {
		f.Rate = 8 * float64(s.Size) * float64(f.Delivered) / active.Seconds()
	}
	return f
}
