package sim

import (
	"math"
	"time"
)

const never = time.Duration(math.MaxInt64)

// pipe delays frames on their way to a node's port, or to a generator. It reuses its memory.
type pipe struct {
	delay   time.Duration
	port    int
	receive func(now time.Duration, frame []byte) // if not nil, it borrows each frame instead of the port
	down    bool

	frames []inFlight
	bytes  []byte
	head   int // the first of frames that has not arrived
}

type inFlight struct {
	arrives  time.Duration
	from, to int // in bytes
}

func (p *pipe) put(now time.Duration, data []byte) {
	if !p.down {
		p.frames = append(p.frames, inFlight{now + p.delay, len(p.bytes), len(p.bytes) + len(data)})
		p.bytes = append(p.bytes, data...)
	}
}

func (p *pipe) next() time.Duration {
	if p.head == len(p.frames) {
		return never
	}
	return p.frames[p.head].arrives
}

// take returns the next frame, which is valid until compact.
func (p *pipe) take() []byte {
	f := &p.frames[p.head]
	p.head++
	return p.bytes[f.from:f.to]
}

// compact forgets the frames that have arrived, once they are most of what it holds.
func (p *pipe) compact() {
	switch left := p.frames[p.head:]; {
	case len(left) == 0:
		p.frames, p.bytes, p.head = p.frames[:0], p.bytes[:0], 0
	case p.head > 4*len(left):
		shift := left[0].from
		p.frames, p.bytes, p.head = append(p.frames[:0], left...), append(p.bytes[:0], p.bytes[shift:]...), 0
		for i := range p.frames {
			p.frames[i].from -= shift
			p.frames[i].to -= shift
		}
	}
}

// setDown fails or restores the pipe. A failure loses what is in flight.
func (p *pipe) setDown(down bool) {
	if p.down = down; down {
		p.head = len(p.frames)
	}
}
