package queue_test

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"pcnd/internal/base/frame"
	"pcnd/internal/base/packet"
	"pcnd/internal/base/stats"
	"pcnd/internal/testenv/rig"
)

const (
	notECT, ect1, ect0, ce = 0, 1, 2, 3
	af11, cs5, ef          = 10 << 2, 40 << 2, 46 << 2
	nm, thm, etm           = ef | 2, ef | 1, ef | 3

	// A frame of this size takes half a millisecond on the link.
	size    = 100
	link    = "rate: 1.6Mbit"
	linkPPS = 2000
	slot    = time.Second / linkPPS
)

// shaped is a wire whose far port has a queue.
func shaped(queue string) string { return rig.Wire("queue: {" + queue + "}") }

func queueOf(r *rig.Rig) *stats.Queue { return r.Stats().Ports["east"].Queue }

func sized(p packet.Packet, size int) []byte {
	p.Size = size
	return p.Bytes()
}

func ip(ds uint8) []byte { return sized(rig.IPv4(ds), size) }

func times(n int, data []byte) [][]byte { return slices.Repeat([][]byte{data}, n) }

// codepoint reads the top header's ECN field or TC.
func codepoint(data []byte) uint8 {
	switch binary.BigEndian.Uint16(data[12:]) {
	case 0x8847:
		return data[16] >> 1 & 7
	case 0x86dd:
		return data[15] >> 4 & 3
	}
	return data[15] & 3
}

// numbered returns a copy with a number in its last bytes.
func numbered(data []byte, n int) []byte {
	return binary.BigEndian.AppendUint32(bytes.Clone(data[:len(data)-4]), uint32(n))
}

func numberOf(f frame.Frame) int { return int(binary.BigEndian.Uint32(f.Data[len(f.Data)-4:])) }

// burst sends frames at one time, numbered from 0, and returns all that leave.
func burst(r *rig.Rig, groups ...[][]byte) []frame.Frame {
	in := slices.Concat(groups...)
	for i := range in {
		in[i] = numbered(in[i], i)
	}
	out := append(r.Send(in...), r.Drain()...)
	r.Now += int64(time.Hour)
	return out
}

// laneOf sends one frame, and names the queue that took it.
func laneOf(r *rig.Rig, data []byte) string {
	before := queueOf(r)
	burst(r, times(1, data))
	switch after := queueOf(r); {
	case after.Control.Arrived > before.Control.Arrived:
		return "Control"
	case after.PCN.Arrived > before.PCN.Arrived:
		return "PCN"
	case after.L4S.Arrived > before.L4S.Arrived:
		return "L"
	case after.Classic.Arrived > before.Classic.Arrived:
		return "Classic"
	}
	return "none"
}

// source is a sender that ignores congestion. Its load is a share of linkPPS.
type source struct {
	data []byte
	load float64
}

// outcome is what became of a source's packets, judged from those that came out.
type outcome struct {
	sent, out float64
	left      [8]float64 // by codepoint
	waited    time.Duration
}

func (o outcome) lost() float64               { return 1 - o.out/o.sent }
func (o outcome) share(codepoint int) float64 { return o.left[codepoint] / o.out }
func (o outcome) delay() time.Duration        { return o.waited / time.Duration(o.out) }

type arrival struct {
	time   int64
	source int
}

// generate returns what the sources send for a time, with jitter. A frame's number is its index.
func generate(r *rig.Rig, length time.Duration, sources []source) (arrivals []arrival, in []frame.Frame) {
	random := rand.New(rand.NewPCG(9331, 9332))
	for s, src := range sources {
		gap := float64(slot) / src.load
		for at := 0.0; at+gap <= float64(length); at += gap {
			arrivals = append(arrivals, arrival{r.Now + int64(at+gap*random.Float64()), s})
		}
	}
	slices.SortFunc(arrivals, func(a, b arrival) int { return cmp.Compare(a.time, b.time) })
	for i, a := range arrivals {
		in = append(in, frame.Frame{Time: a.time, Data: numbered(sources[a.source].data, i)})
	}
	return arrivals, in
}

// shares runs the sources, and returns the share of the link that each had in the second half of the time.
func shares(r *rig.Rig, length time.Duration, sources ...source) []float64 {
	arrivals, in := generate(r, length, sources)
	got := make([]float64, len(sources))
	for _, f := range r.Run(in...) {
		if f.Time >= r.Now+int64(length/2) {
			got[arrivals[numberOf(f)].source] += float64(len(f.Data)) / (size * linkPPS * length.Seconds() / 2)
		}
	}
	return got
}

// offer runs the sources, and reports on what they sent after the time to settle.
func offer(t *testing.T, r *rig.Rig, settle, measure time.Duration, sources ...source) []outcome {
	t.Helper()
	arrivals, in := generate(r, settle+measure, sources)
	outcomes, from := make([]outcome, len(sources)), r.Now+int64(settle)
	for _, a := range arrivals {
		if a.time >= from {
			outcomes[a.source].sent++
		}
	}
	for _, f := range append(r.Run(in...), r.Drain()...) {
		if a := arrivals[numberOf(f)]; a.time >= from {
			o := &outcomes[a.source]
			o.out++
			o.left[codepoint(f.Data)]++
			o.waited += time.Duration(f.Time - a.time)
		}
		r.Now = max(r.Now, f.Time)
	}
	return outcomes
}

// near checks a value to within a share of the one wanted.
func near(t *testing.T, what string, got, want, share float64) {
	t.Helper()
	if !(math.Abs(got-want) <= share*want) {
		t.Errorf("%s is %.6g, want %.6g within %g%%", what, got, want, 100*share)
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func wantOrder(t *testing.T, out []frame.Frame, want ...int) {
	t.Helper()
	var got []int
	for _, f := range out {
		got = append(got, numberOf(f))
	}
	if !slices.Equal(got, want) {
		t.Errorf("packets %v left, want %v", got, want)
	}
}
