package marker_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"pcnd/internal/base/frame"
	"pcnd/internal/base/stats"
	"pcnd/internal/testenv/rig"
)

func metered(meter string) string {
	return "pcn: {dscp: [EF], competing: [AF11]}\n" + rig.Wire("meter: {"+meter+"}")
}

func sized(ds uint8, size int) []byte {
	p := rig.IPv4(ds)
	p.Payload, p.Size = nil, size
	return p.Bytes()
}

// letters spells 1000-byte packets: PCN states, not-PCN, competing and best effort.
var letters = map[rune]uint8{'n': ef | nm, 'T': ef | thm, 'E': ef | etm, '0': ef | notPCN, 'c': af11 | 0b10, 'b': 0b10}

func expectBurst(t *testing.T, r *rig.Rig, in, want string) {
	t.Helper()
	var frames [][]byte
	for _, l := range in {
		frames = append(frames, sized(letters[l], 1000))
	}
	got := ""
	for _, f := range r.Send(frames...) {
		for l, ds := range letters {
			if ds == f.Data[15] {
				got += string(l)
			}
		}
	}
	if got != want {
		t.Errorf("%s became %s, want %s", in, got, want)
	}
}

func TestRFC5670AppendixA(t *testing.T) {
	// 8 Mbit/s is a byte a microsecond.
	const (
		threshold = "threshold: {rate: 8Mbit, depth: 5000, trigger: 2000}"
		excess    = "excess: {rate: 8Mbit, depth: 3000}"
		us, day   = time.Microsecond, 24 * time.Hour
	)
	type step struct {
		at       time.Duration
		in, want string
	}
	cases := []struct {
		name, meter string
		steps       []step
	}{
		{"A.1_marks_below_the_trigger_not_at_it", threshold, []step{{0, "nnnnn", "nnnTT"}}},
		{"A.1_fill_stops_at_zero", threshold, []step{{0, "nnnnnnnnn", "nnnTTTTTT"}, {3000 * us, "nn", "nT"}}},
		{"A.1_one_tick_short", threshold, []step{{0, "nnnnn", "nnnTT"}, {3000*us - 1, "n", "T"}}},
		{"A.1_meters_marked_packets", threshold, []step{{0, "ETnn", "ETnT"}}},
		{"A.1_fill_stops_at_the_depth", threshold, []step{{0, "n", "n"}, {400 * day, "nnnn", "nnnT"}}},
		{"A.2_marks_below_zero_not_at_it", excess, []step{{0, "nnnnnn", "nnnnEE"}}},
		{"A.2_marked_packets_are_not_charged", excess, []step{{0, "nnnnnnnn", "nnnnEEEE"}, {1000*us - 1, "n", "E"}, {1000 * us, "nn", "nE"}}},
		{"A.2_skips_ETM_but_not_ThM", excess, []step{{0, "EEETEnnnn", "EEETEnnnE"}}},
		{"A.2_fill_stops_at_the_depth", excess, []step{{0, "n", "n"}, {400 * day, "nnnnn", "nnnnE"}}},
		{"only_the_excess_meter_skips_ETM", threshold + ", " + excess, []step{{0, "EEEnnnnn", "EEETTTTE"}}},
		{"threshold_overhead", "overhead: 1, " + threshold, []step{{0, "nnnn", "nnTT"}}},
		{"excess_overhead", "overhead: 1, " + excess, []step{{0, "nnnnn", "nnnEE"}}},
		{"non-PCN_is_not_metered", threshold + ", " + excess, []step{{0, "0b0b0bnnnnn", "0b0b0bnnnTE"}}},
		{"competing_is_metered_but_never_marked", threshold + ", " + excess, []step{{0, "ccnnccn", "ccnTccE"}}},
		{"time_stepping_back_makes_no_tokens", excess, []step{
			{day, "nnnnn", "nnnnE"}, {0, "n", "E"}, {day / 2, "n", "E"}, {day, "n", "E"}, {day + 1000*us, "nn", "nE"},
		}},
	}
	rig.EachSIMD(t, func(t *testing.T, dpdk string) {
		for _, c := range cases {
			t.Run(c.name, func(t *testing.T) {
				r := rig.New(t, dpdk+metered(c.meter))
				for _, s := range c.steps {
					r.Now = int64(s.at)
					expectBurst(t, r, s.in, s.want)
				}
			})
		}
	})
}

func TestRFC6661Section5_2_2EachPacketIsCountedOnce(t *testing.T) {
	count := func(n uint64) stats.Count { return stats.Count{Packets: n, Bytes: 1000 * n} }
	rig.EachSIMD(t, func(t *testing.T, dpdk string) {
		r := rig.New(t, dpdk+metered("threshold: {rate: 8Mbit, depth: 5000, trigger: 2000}, excess: {rate: 8Mbit, depth: 3000}"))
		expectBurst(t, r, "nEEnTnnTc0b", "nEETTTEEc0b")
		want := stats.PCN{NM: count(1), ThM: count(3), ETM: count(4), MarkedThM: count(2), MarkedETM: count(2), Competing: count(1)}
		if got := r.Stats().Ports["east"].PCN; got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
	})
}

func TestBucketKeepsItsFillAcrossApply(t *testing.T) {
	meter := func(rate, depth string) string {
		return metered(fmt.Sprintf("threshold: {rate: %s, depth: %s, trigger: 1000}, excess: {rate: %[1]s, depth: %[2]s}", rate, depth))
	}
	r := rig.New(t, meter("8Mbit", "9000"))
	expectBurst(t, r, "n", "n")
	r.Apply(meter("8Mbit", "4000")) // trims it
	expectBurst(t, r, "nn", "nn")
	r.Apply(meter("80Mbit", "1MB"))
	expectBurst(t, r, "nnnn", "nTTE")
	r.Now += int64(200 * time.Microsecond) // 2000 bytes at the new rate
	expectBurst(t, r, "nnn", "nTE")
}

// offer sends packets of the given sizes at a steady rate from start on, and returns their states.
func offer(r *rig.Rig, start int64, rate float64, sizes []int) []uint8 {
	frames, built, bits := make([]frame.Frame, len(sizes)), map[int][]byte{}, 0.0
	for i, size := range sizes {
		if built[size] == nil {
			built[size] = sized(ef|nm, size)[:42]
		}
		frames[i] = frame.Frame{Time: start + int64(bits*1e9/rate), Data: built[size], Missing: size - 42}
		bits += 8 * float64(size)
	}
	var states []uint8
	for _, f := range r.Run(frames...) {
		states = append(states, f.Data[15]&3)
	}
	return states
}

func count(states []uint8, state uint8) float64 {
	return float64(strings.Count(string(states), string(rune(state))))
}

var rates = []uint64{8e3, 64001, 50e6, 40.96e9, 69e9, 400e9, 1e12}

func TestLongRunRate(t *testing.T) {
	const size, packets, depth = 1499, 30000, 4000
	for _, rate := range rates {
		t.Run(fmt.Sprint(rate), func(t *testing.T) {
			r := rig.New(t, metered(fmt.Sprintf(
				"threshold: {rate: %d, depth: 4000, trigger: 1000}, excess: {rate: %[1]d, depth: %d}", rate, depth)))
			// The second run follows at least a week of idleness.
			for _, start := range []int64{0, int64(9 * 24 * time.Hour)} {
				passed := packets - count(offer(r, start, 1.5*float64(rate), slices.Repeat([]int{size}, packets)), etm)
				want := depth + (packets-1)*size/1.5
				if off := math.Abs(passed*size/want - 1); off > 1e-4 {
					t.Errorf("from %d ns: the excess rate is off by %.4f%%", start, 100*off)
				}
			}
			// 0.01% of this run is 4497 bytes, which the threshold meter's margin cannot hide.
			for i, load := range []float64{0.9999, 1.0001} {
				states := offer(r, int64(i+2)*int64(9*24*time.Hour), load*float64(rate), slices.Repeat([]int{size}, packets))
				if marked := states[packets-1] != nm; marked != (load > 1) {
					t.Errorf("at %v of the threshold rate, marked: %v", load, marked)
				}
			}
		})
	}
}

// At 8 kbit/s and five million packets a second, each refill is 0.0002 bytes.
func TestFractionsOfATokenAreKept(t *testing.T) {
	r := rig.New(t, metered("excess: {rate: 8kbit, depth: 60}"))
	var passed []int
	for i, state := range offer(r, 0, 5e6*60*8, slices.Repeat([]int{60}, 300_002)) {
		if state == nm {
			passed = append(passed, i)
		}
	}
	// The second packet overdraws the bucket by 60 bytes, which take 60 ms to come back.
	if got := fmt.Sprint(passed); got != "[0 1 300000]" {
		t.Errorf("unmarked packets: %s", got)
	}
}

func TestRFC5670ExcessMarkingIsIndependentOfSize(t *testing.T) {
	choices, random := []int{60, 200, 576, 1514}, rand.New(rand.NewPCG(5670, 2))
	sizes := make([]int, 80000)
	for i := range sizes {
		sizes[i] = choices[random.IntN(len(choices))]
	}
	r := rig.New(t, metered("excess: {rate: 50Mbit, depth: 4000}"))
	bySize := map[int][]uint8{}
	for i, state := range offer(r, 0, 75e6, sizes) {
		bySize[sizes[i]] = append(bySize[sizes[i]], state)
	}
	for _, size := range choices {
		if share := count(bySize[size], etm) / float64(len(bySize[size])); !(math.Abs(share-1.0/3) < 0.01) {
			t.Errorf("%.3f of the %d-byte packets are marked, want a third", share, size)
		}
	}
	east := r.Stats().Ports["east"]
	if share := float64(east.PCN.MarkedETM.Bytes) / float64(east.TxBytes); math.Abs(share-1.0/3) > 1e-4 {
		t.Errorf("%.5f of the bytes are marked, want a third", share)
	}
}

func TestSmallPayloadsAreMeteredAsWholeFrames(t *testing.T) {
	// A 16-byte payload makes a 58-byte frame, so the fill goes negative with the 101st.
	r := rig.New(t, "pcn: {dscp: [EF]}\n"+rig.Wire("meter: {excess: {rate: 1, depth: 5800}}"))
	r.SendCopies(200, sized(ef|nm, 58))
	if pcn := r.Stats().Ports["east"].PCN; pcn.NM.Packets != 101 || pcn.ETM.Bytes != 99*58 {
		t.Errorf("counters: %+v", pcn)
	}
}
