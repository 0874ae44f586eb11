package sim

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"pgregory.net/rapid"

	"pcnd/internal/base/frame"
	"pcnd/internal/base/packet"
	"pcnd/internal/tools/sim/scenario"
)

// echo sends back whatever it receives.
type echo struct {
	host  *host
	first []byte // sent at the start
	heard []time.Duration
}

func (e *echo) start() error {
	if e.first != nil {
		e.host.wakeAt(0, 0)
	}
	return nil
}

func (e *echo) wake(time.Duration, int32) { e.host.send(e.first) }

func (e *echo) receive(now time.Duration, frame []byte) {
	e.heard = append(e.heard, now)
	e.host.send(frame)
}

func TestClosedLoopKeepsExactTime(t *testing.T) {
	w, err := newSimulation(load(t, domain+"duration: 35ms\nsample: 35ms"), 1, zerolog.Nop())
	defer func() {
		if err := w.close(); err != nil {
			t.Error(err)
		}
	}()
	if err != nil {
		t.Fatal(err)
	}
	near := &echo{first: packet.Packet{Src: netip.MustParseAddr("192.0.2.1"), Dst: netip.MustParseAddr("198.51.100.1"), TTL: 9}.Bytes()}
	for at, e := range map[scenario.Port]*echo{{Node: 0, Port: 0}: near, {Node: 1, Port: 1}: {}} {
		e.host = w.attach(at, e)
		p := w.addPipe(at.Node, &pipe{delay: 300 * time.Microsecond, receive: e.receive})
		w.tap(Tap{at, func(f frame.Frame) { p.put(time.Duration(f.Time), f.Data) }})
	}
	if err := w.run(t.Context()); err != nil {
		t.Fatal(err)
	}
	const rtt = 10600 * time.Microsecond
	if want := []time.Duration{rtt, 2 * rtt, 3 * rtt}; !slices.Equal(near.heard, want) {
		t.Errorf("echoes came at %v, want %v", near.heard, want)
	}
}

func TestTimersComeInOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var heap timers
		var sorted []time.Duration
		for _, at := range rapid.SliceOfN(rapid.IntRange(-20, 100), 50, 300).Draw(t, "times, or below zero to pop") {
			if at >= 0 {
				heap.push(timer{at: time.Duration(at)})
				sorted = append(sorted, time.Duration(at))
				slices.Sort(sorted)
			} else if len(sorted) > 0 {
				if got := heap.pop().at; got != sorted[0] {
					t.Fatalf("popped %d of %v", got, sorted)
				}
				sorted = sorted[1:]
			}
		}
	})
}
