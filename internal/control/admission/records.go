package admission

import (
	"iter"
	"time"

	"pcnd/internal/control/state"
)

// A slot is free unless its flow is in one of the other states.
const (
	free       = state.Gone
	admitted   = state.Admitted
	blocked    = state.Blocked // an implicit flow that was refused
	terminated = state.Terminated
	stateCount = terminated + 1
)

var stateNames = [stateCount]string{admitted: "admitted", blocked: "blocked", terminated: "terminated"}

// record is what the decision point knows of a flow beyond its key, which the workers'
// table holds. It is small and has no pointers, as there may be millions.
type record struct {
	rate      uint64
	admitted  time.Duration // since the controller's epoch
	expires   time.Duration
	octets    uint32 // the low bits of the flow's count, as last swept
	swept     uint16 // those of the time then, in milliseconds
	aggregate int16
	priority  uint8
	state     state.Standing
	implicit  bool
	rtcp      bool  // it shares the fate of a call, and is none itself
	inCall    bool  // a reservation holds it
	overRate  uint8 // sweeps in a row that found it above its rate

	journalled bool // the journal knows of the flow
	dirty      bool // but not of its latest change
}

const chunkLen = 4096

// recordTable holds records by slot, in chunks that are made as slots come into use.
type recordTable struct {
	chunks []*[chunkLen]record
}

func (t *recordTable) len() int { return len(t.chunks) * chunkLen }

func (t *recordTable) at(slot int) *record {
	for slot >= t.len() {
		t.chunks = append(t.chunks, new([chunkLen]record))
	}
	return &t.chunks[slot/chunkLen][slot%chunkLen]
}

func (t *recordTable) all() iter.Seq2[int, *record] { return t.between(0, t.len()) }

// between yields the records in use from one slot up to another.
func (t *recordTable) between(from, to int) iter.Seq2[int, *record] {
	return func(yield func(int, *record) bool) {
		for slot := from; slot < min(to, t.len()); slot++ {
			if r := t.at(slot); r.state != free && !yield(slot, r) {
				return
			}
		}
	}
}
