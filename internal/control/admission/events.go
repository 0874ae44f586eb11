package admission

import (
	"sync"
	"time"

	"pcnd/internal/base/flow"
)

// The kinds of event.
const (
	EventTerminated = "terminated"
	EventExpired    = "expired"
)

// Event says that a flow lost its admission.
type Event struct {
	Sequence  uint64    `json:"sequence"` // from 1, without gaps
	Time      time.Time `json:"time"`
	Kind      string    `json:"event"`
	Key       flow.Key  `json:"flow"`
	Aggregate string    `json:"aggregate"`
	Priority  uint8     `json:"priority"`
	Call      string    `json:"call,omitempty"`
}

// keptEvents is how far a reader may fall behind.
const keptEvents = 1 << 16

// EventLog keeps the latest events for any number of readers, none of which can hold it up.
type EventLog struct {
	mu     sync.Mutex
	events []Event // a ring, once it is full
	last   uint64
	added  chan struct{} // closed by the next add
}

func (l *EventLog) add(e Event) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.last++
	e.Sequence = l.last
	if len(l.events) < keptEvents {
		l.events = append(l.events, e)
	} else {
		l.events[(l.last-1)%keptEvents] = e
	}
	if l.added != nil {
		close(l.added)
		l.added = nil
	}
}

// Last returns the sequence number of the latest event, or 0.
func (l *EventLog) Last() uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.last
}

// After returns up to limit events later than a sequence number, from the oldest still kept,
// and a channel that is closed when another is added.
func (l *EventLog) After(sequence uint64, limit int) (events []Event, added <-chan struct{}) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for n := max(sequence, l.last-uint64(len(l.events))); n < l.last && len(events) < limit; n++ {
		events = append(events, l.events[n%keptEvents])
	}
	if l.added == nil {
		l.added = make(chan struct{})
	}
	return events, l.added
}
