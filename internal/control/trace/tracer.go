package trace

import (
	"cmp"
	"slices"
	"time"

	"pcnd/internal/config"
)

const (
	// fragmentWait is the wait after what looks like a packet's end, since more fragments may follow.
	fragmentWait = 50 * time.Millisecond
	// fateTimeout is the wait for an end, which never comes to a packet that another displaced from a queue.
	fateTimeout = 5 * time.Second
)

// Tracer gathers a trace's events, which interleave, into packets.
type Tracer struct {
	pcn   config.PCN
	ports []config.Port
	open  map[int]*packetTrace
	taken map[int]bool
}

// NewTracer returns a Tracer for a node with these PCN settings and ports.
func NewTracer(pcn config.PCN, ports []config.Port) *Tracer {
	return &Tracer{pcn, ports, map[int]*packetTrace{}, map[int]bool{}}
}

// Add takes an event that was read at a time.
func (t *Tracer) Add(now time.Time, e Event) {
	if t.taken[e.Packet] {
		return
	}
	s := t.open[e.Packet]
	if s == nil {
		s = &packetTrace{Packet: Packet{Number: e.Packet, Fate: Unknown}, pcn: t.pcn, ports: t.ports}
		t.open[e.Packet] = s
	}
	s.lastEvent = now
	s.add(e)
}

// Open counts the packets that are still under way.
func (t *Tracer) Open() int { return len(t.open) }

// Take returns, in order, the packets that have met their fate, or else all.
func (t *Tracer) Take(now time.Time, all bool) (packets []Packet) {
	for number, s := range t.open {
		if quiet := now.Sub(s.lastEvent); all || quiet >= fateTimeout || quiet >= fragmentWait && s.Fate != Unknown && s.queued <= 0 {
			packets, t.taken[number] = append(packets, s.Packet), true
			delete(t.open, number)
		}
	}
	slices.SortFunc(packets, func(a, b Packet) int { return cmp.Compare(a.Number, b.Number) })
	return packets
}
