package queue_test

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"pcnd/internal/base/frame"
	"pcnd/internal/base/stats"
	"pcnd/internal/testenv/rig"
)

// Not-ECT traffic that exceeds the link by a known share makes the controller settle at its root.
func TestRFC9332SquareLaw(t *testing.T) {
	for _, c := range []struct{ k, p float64 }{{2, 0.05}, {2, 0.1}, {2, 0.2}, {2, 0.3}, {2, 0.4}, {2, 0.47}, {1, 0.7}, {4, 0.2}} {
		t.Run(fmt.Sprintf("k %v p %v", c.k, c.p), func(t *testing.T) {
			r := rig.New(t, shaped(fmt.Sprint(link, ", coupling: ", c.k)))
			span := time.Duration(float64(2*time.Second) / min(c.p, 0.2))
			f := offer(t, r, span, span, source{ip(notECT), 0.9 / (1 - c.p*c.p)}, source{ip(ect1), 0.1})
			pC, pL := f[0].lost(), f[1].share(ce)
			t.Logf("pC %.4f, (pL/k)^2 %.4f", pC, (pL/c.k)*(pL/c.k))
			near(t, "pC", pC, c.p*c.p, 0.1)
			near(t, "(pL/k)^2", (pL/c.k)*(pL/c.k), pC, 0.1)
			near(t, "the Classic delay", f[0].delay().Seconds(), 0.015, 0.1)
			equal(t, "the L queue's loss", f[1].lost(), 0)
			if f[1].delay() > slot {
				t.Errorf("L packets waited %v, more than one frame's time", f[1].delay())
			}
		})
	}
}

// RFC 9331 5.2: ECT(0) is marked where Not-ECT would be dropped. RFC 9332 2.5.1.1: also in the L queue.
func TestRFC9332ClassicSignalsInEitherQueue(t *testing.T) {
	r := rig.New(t, shaped(link+", l4s_dscp: [CS5]"))
	f := offer(t, r, 10*time.Second, 40*time.Second, source{ip(notECT), 0.7 / 0.91},
		source{ip(ect0), 0.1}, source{ip(cs5 | ect0), 0.1}, source{ip(cs5 | notECT), 0.1 / 0.91})
	near(t, "Not-ECT lost", f[0].lost(), 0.09, 0.1)
	near(t, "ECT(0) marked", f[1].share(ce), 0.09, 0.15)
	near(t, "ECT(0) marked in the L queue", f[2].share(ce), 0.09, 0.15)
	near(t, "Not-ECT lost in the L queue", f[3].lost(), 0.09, 0.15)
	equal(t, "ECT(0) lost", f[1].lost()+f[2].lost(), 0)
	equal(t, "Not-ECT marked", f[0].left[ce]+f[3].left[ce], 0)
}

// A burst is over before the controller's first update, so only the native AQM acts.
func TestRFC9332NativeRamp(t *testing.T) {
	const fast = "rate: 800Mbit, l4s_dscp: [CS5]" // a frame a microsecond
	// Marks and losses among the packets that waited up to 800 µs, 1000, 1200 and 1600.
	signals := func(ds uint8) (marked, lost [4]float64) {
		out := burst(rig.New(t, shaped(fast)), times(1600, ip(ds)))
		for i, f := range out {
			band, _ := slices.BinarySearch([]int64{800e3, 1000e3, 1200e3}, f.Time)
			if codepoint(f.Data) == ce {
				marked[band]++
			}
			if i > 0 {
				lost[band] += float64(numberOf(f) - numberOf(out[i-1]) - 1)
			}
		}
		return marked, lost
	}
	marked, lost := signals(ect1)
	for band, want := range []float64{0, 50, 150, 400} {
		near(t, fmt.Sprint("ECT(1) marks in band ", band), marked[band], want, 0.03)
	}
	equal(t, "ECT(1) lost", lost, [4]float64{})

	// 2.5.1.1: Classic signals that suit the L queue's target are (pL/k)^2, a quarter at the top.
	marked, lost = signals(cs5 | ect0)
	equal(t, "ECT(0) marked below the ramp, or lost", marked[0]+lost[3], 0)
	near(t, "ECT(0) marks above it", marked[3], 100, 0.03)
	marked, lost = signals(cs5 | notECT)
	equal(t, "Not-ECT lost below the ramp, or marked", lost[0]+marked[3], 0)
	near(t, "Not-ECT losses above it", lost[3], (400-lost[1]-lost[2])/4, 0.05)
}

// Figure 7, line 5a.
func TestRFC9332LonePacketIsNotMarked(t *testing.T) {
	r := rig.New(t, shaped(link))
	r.Send(sized(rig.IPv4(0), 1000)) // holds the link for 5 ms
	out := burst(r, times(2, ip(ect1)))
	equal(t, "ECN fields", [2]uint8{codepoint(out[0].Data), codepoint(out[1].Data)}, [2]uint8{ect1, ce})
}

func TestRFC9332Overload(t *testing.T) {
	const load = 1 / (1 - 0.36) // p' settles at 0.6
	for name, sources := range map[string][]source{
		"L alone":      {{ip(ect1), load}},
		"ECT(0) alone": {{ip(ect0), load}},
		"all":          {{ip(ect1), load / 4}, {ip(ce), load / 4}, {ip(ect0), load / 4}, {ip(notECT), load / 4}},
	} {
		t.Run(name, func(t *testing.T) {
			r := rig.New(t, shaped(link))
			for i, f := range offer(t, r, 10*time.Second, 10*time.Second, sources...) {
				ecn := codepoint(sources[i].data)
				near(t, fmt.Sprint("the loss of ECN ", ecn), f.lost(), 0.36, 0.05)
				if ecn == ect1 {
					equal(t, "the share of the rest that is marked", f.share(ce), 1)
				}
				if f.delay() > 17*time.Millisecond {
					t.Errorf("ECN %d waited %v, against a target of 15 ms", ecn, f.delay())
				}
			}
			near(t, "p'", queueOf(r).Probability, 0.6, 0.03)
		})
	}
}

func TestRFC9332PriorityIsBounded(t *testing.T) {
	for keys, want := range map[string]float64{"": 1.0 / 16, "classic_share: 0.25": 0.25} {
		for _, classicSize := range []int{size, 400} {
			r := rig.New(t, shaped("rate: 1Gbit, "+keys))
			var l, classic float64
			for _, f := range burst(r, times(1500, sized(rig.IPv4(notECT), classicSize)), times(4000, ip(ect1))) {
				if codepoint(f.Data) != notECT {
					l += size
				} else if l > 0 && l < 4000*size {
					classic += float64(len(f.Data))
				}
			}
			near(t, fmt.Sprintf("%q: the share of %d-byte Classic frames", keys, classicSize), classic/(l+classic), want, 0.08)
		}
	}
	r := rig.New(t, shaped(link))
	burst(r, times(1, ip(notECT)))
	wantOrder(t, burst(r, times(2, ip(notECT)), times(3, ip(ect1))), 2, 3, 4, 0, 1)
}

func TestTailDrop(t *testing.T) {
	in := [][]byte{ip(notECT), ip(ect1), ip(ect0), ip(ect1), ip(ect1), ip(notECT)}
	r := rig.New(t, shaped(link+", buffer: 400"))
	wantOrder(t, burst(r, in), 1, 0, 3, 2)
	equal(t, "drops", fmt.Sprint(r.Stats().Drops), "map[queue_full:2]")

	r = rig.New(t, shaped(link+", packets: 16"))
	equal(t, "packets that fit", len(burst(r, times(30, ip(ect0)))), 16)
}

func TestFIFO(t *testing.T) {
	r := rig.New(t, shaped(link+", aqm: fifo, buffer: 100ms"))
	wantOrder(t, burst(r, [][]byte{ip(notECT), ip(ect1), ip(ect0), ip(ce)}), 0, 1, 2, 3)
	for _, f := range offer(t, r, 2*time.Second, 5*time.Second, source{ip(ect1), 0.625}, source{ip(ect0), 0.625}) {
		equal(t, "marks", f.left[ce], 0)
		near(t, "the loss", f.lost(), 0.2, 0.1)
		near(t, "the delay", f.delay().Seconds(), 0.1, 0.02)
	}
	equal(t, "AQM drops", r.Stats().Drops["aqm"], 0)
}

func TestRFC9332Counters(t *testing.T) {
	r := rig.New(t, shaped(link+", buffer: 40ms"))
	f := offer(t, r, 0, 10*time.Second, source{ip(ect1), 0.6}, source{ip(ect0), 0.5}, source{ip(notECT), 0.5})
	q, drops := queueOf(r), r.Stats().Drops
	check := func(name string, l stats.Lane, sent, out, marked float64, waited time.Duration) {
		equal(t, name+" arrived", l.Arrived, uint64(sent))
		equal(t, name+" forwarded", l.Forwarded, stats.Count{Packets: uint64(out), Bytes: uint64(out) * size})
		equal(t, name+" marked", l.Marked, uint64(marked))
		equal(t, name+" presented", l.Presented, l.Forwarded.Packets+l.DroppedECN+l.DroppedNotECN)
		equal(t, name+" delays", l.Delay.Packets(), uint64(out))
		near(t, name+" total delay", l.Delay.SumSeconds, waited.Seconds(), 1e-9)
		if l.Presented == l.Arrived || l.DroppedECN == 0 || l.Marked == 0 {
			t.Errorf("the load left some of the %s counters untried: %+v", name, l)
		}
	}
	check("L", q.L4S, f[0].sent, f[0].out, f[0].left[ce], f[0].waited)
	check("Classic", q.Classic, f[1].sent+f[2].sent, f[1].out+f[2].out, f[1].left[ce], f[1].waited+f[2].waited)
	equal(t, "queue_full", drops["queue_full"], q.L4S.Arrived-q.L4S.Presented+q.Classic.Arrived-q.Classic.Presented)
	equal(t, "aqm", drops["aqm"], q.L4S.DroppedECN+q.Classic.DroppedECN+q.Classic.DroppedNotECN)
	if n := q.Classic.DroppedNotECN; n <= q.Classic.DroppedECN || float64(n) > f[2].sent-f[2].out {
		t.Errorf("%d Not-ECT drops do not fit %+v", n, f)
	}
}

func TestRFC9332DelayHistogram(t *testing.T) {
	r := rig.New(t, shaped(link+", aqm: fifo"))
	r.Send(times(101, ip(0))...) // they wait 0, 0.5, ... 50 ms
	equal(t, "the backlog", queueOf(r).Classic.Backlog, stats.Count{Packets: 100, Bytes: 100 * size})
	r.Drain()
	d, below := queueOf(r).Classic.Delay, uint64(0)
	for i, edge := range d.Edges {
		below += d.Bins[i]
		equal(t, fmt.Sprint("delays up to ", edge), below, min(101, 1+uint64(math.Round(edge*1e9))/uint64(slot)))
	}
	near(t, "the mean", d.Mean(), 0.025, 1e-9)
	equal(t, "the longest", d.MaxSeconds, 0.05)
	equal(t, "the median's bin", d.Quantile(0.5), 0.03)
	equal(t, "the 99th percentile's bin", d.Quantile(0.99), 0.05)
}

func TestRFC9332OverloadIsLogged(t *testing.T) {
	r := rig.New(t, shaped(link))
	logged := func(want int) {
		t.Helper()
		if log := r.Log(); strings.Count(log, `"alarm":"overload"`) != want || strings.Count(log, `"seconds":`) != want {
			t.Fatalf("want the start and the length of %d overloads in:\n%s", want, log)
		}
	}
	offer(t, r, 0, 5*time.Second, source{ip(notECT), 1.1})
	logged(0)
	offer(t, r, 0, 10*time.Second, source{ip(ect1), 2})
	logged(1)
	near(t, "the time in overload", queueOf(r).OverloadSeconds, 9.5, 0.06)

	// The controller runs down while the link is idle, which is no second overload.
	out := r.Run(frame.Frame{Time: r.Now + int64(time.Minute), Data: ip(ect1)})
	r.Drain()
	logged(1)
	equal(t, "ECN after the overload", codepoint(out[0].Data), ect1)
}
