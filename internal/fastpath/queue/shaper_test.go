package queue_test

import (
	"fmt"
	"testing"
	"time"

	"pcnd/internal/base/frame"
	"pcnd/internal/testenv/rig"
)

// rateOf gives the rate at which frames left, in bits per second. The last one only ends the time.
func rateOf(out []frame.Frame, overhead int) float64 {
	bits := 0
	for _, f := range out[:len(out)-1] {
		bits += 8 * (len(f.Data) + overhead)
	}
	return float64(bits) / time.Duration(out[len(out)-1].Time-out[0].Time).Seconds()
}

func TestShaperRate(t *testing.T) {
	for _, rate := range []float64{1e6, 12_345_678, 1e9, 40e9, 100e9} {
		for _, overhead := range []int{0, 24} {
			t.Run(fmt.Sprint(rate, " with ", overhead), func(t *testing.T) {
				r := rig.New(t, shaped(fmt.Sprintf("rate: %.0f, overhead: %d, aqm: fifo, buffer: 10MB, packets: 4096", rate, overhead)))
				// Each burst follows an hour of idleness, which must earn it nothing.
				for _, size := range []int{74, 1514, 9000} {
					out := burst(r, times(500, sized(rig.IPv4(0), size)))
					equal(t, "frames", len(out), 500)
					near(t, fmt.Sprint("the rate of frames of ", size), rateOf(out, overhead), rate, 0.005)
				}
			})
		}
	}
}

// Packets that the AQM drops take no time on the link.
func TestShaperStaysFullUnderTheAQM(t *testing.T) {
	f := offer(t, rig.New(t, shaped(link)), 10*time.Second, 10*time.Second, source{ip(notECT), 1}, source{ip(ect1), 0.5})
	near(t, "packets a second", (f[0].out+f[1].out)/10, linkPPS, 0.005)
}

func TestShaperFollowsAChangeOfRate(t *testing.T) {
	at := func(rate float64) string { return shaped(fmt.Sprintf("rate: %.0f, aqm: fifo, buffer: 1MB", rate)) }
	for _, c := range [][2]float64{{1e6, 10e6}, {10e6, 1e6}, {1e6, 100e9}, {100e9, 1e6}} {
		r := rig.New(t, at(c[0]))
		before := r.Send(times(2000, ip(0))...)
		// The change comes as a frame leaves. The time since the last one is paid at the new rate, up to burst.
		before = append(before, r.Advance(time.Duration(1000*8*size*1e9/c[0]))...)
		r.Apply(at(c[1]))
		after := r.Drain()
		equal(t, "frames", len(before)+len(after), 2000)
		near(t, fmt.Sprint(c, ": the rate before"), rateOf(before, 0), c[0], 0.005)
		near(t, fmt.Sprint(c, ": the rate after"), rateOf(after, 0), c[1], 0.005)
	}
}

func TestPacketThatDoesNotWaitKeepsItsTime(t *testing.T) {
	const start, gap = 1_700_000_000_123_456_789, int64(slot)
	r := rig.New(t, shaped(link))
	var in []frame.Frame
	for i, at := range []int64{0, gap, 2*gap + 7, 2*gap + 8, 9 * gap} {
		in = append(in, frame.Frame{Time: start + at, Data: ip(uint8(i % 4))})
	}
	var got []int64
	for _, f := range r.Run(in...) {
		got = append(got, f.Time-start)
	}
	equal(t, "departures", fmt.Sprint(got), fmt.Sprint([]int64{0, gap, 2*gap + 7, 3*gap + 7, 9 * gap}))
}
