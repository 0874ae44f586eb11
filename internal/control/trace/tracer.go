package trace

import (
	"cmp"
	"slices"
	"time"

	"pcnd/internal/config"
)

const (
	// settle is the wait after what looks like a packet's end, since more fragments may follow.
	settle = 50 * time.Millisecond
	// patience is the wait for an end, which never comes to a packet that another displaced from a queue.
	patience = 5 * time.Second
)

// Tracer gathers a trace's events, which interleave, into packets.
type Tracer struct {
	cfg  *config.Config
	open map[int]*story
	told map[int]bool
}

// NewTracer returns a Tracer for a node with this configuration.
func NewTracer(cfg *config.Config) *Tracer {
	return &Tracer{cfg, map[int]*story{}, map[int]bool{}}
}

// Add takes an event that was read at a time.
func (t *Tracer) Add(now time.Time, e Event) {
	if t.told[e.Packet] {
		return
	}
	s := t.open[e.Packet]
	if s == nil {
		s = &story{Packet: Packet{Number: e.Packet, Fate: Unknown}, cfg: t.cfg}
		t.open[e.Packet] = s
	}
	s.heard = now
	s.add(e)
}

// Open counts the packets that are still under way.
func (t *Tracer) Open() int { return len(t.open) }

// Take returns, in order, the packets whose stories have ended, or else all.
func (t *Tracer) Take(now time.Time, all bool) (packets []Packet) {
	for number, s := range t.open {
		if quiet := now.Sub(s.heard); all || quiet >= patience || quiet >= settle && s.Fate != Unknown && s.queued <= 0 {
			packets, t.told[number] = append(packets, s.Packet), true
			delete(t.open, number)
		}
	}
	slices.SortFunc(packets, func(a, b Packet) int { return cmp.Compare(a.Number, b.Number) })
	return packets
}
