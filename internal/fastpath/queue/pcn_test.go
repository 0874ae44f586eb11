package queue_test

import (
	"fmt"
	"testing"
	"time"

	"pcnd/internal/testenv/rig"
)

const pcnOn = "pcn: {dscp: [EF]}\n"

func TestPCNGoesFirst(t *testing.T) {
	for _, aqm := range []string{"dualpi2", "fifo"} {
		r := rig.New(t, pcnOn+shaped(link+", aqm: "+aqm))
		wantOrder(t, burst(r, [][]byte{ip(ect1), ip(notECT), ip(nm), ip(etm), ip(thm), ip(etm), ip(nm)}), 2, 3, 4, 5, 6, 0, 1)

		f := offer(t, r, 0, 5*time.Second, source{ip(nm), 0.3}, source{ip(ect1), 1}, source{ip(notECT), 1})[0]
		if f.left[nm&3] != f.sent || f.delay() > slot {
			t.Errorf("%s: beside an overload, PCN traffic waited %v and fared so: %+v", aqm, f.delay(), f)
		}
	}
}

// metered is a queue at the rate of link, whose port has an excess meter at a share of that.
func metered(share float64, queue string) string {
	return pcnOn + rig.Wire(fmt.Sprintf("meter: {excess: {rate: %.0f}}, queue: {%s, %s}", share*1.6e6, link, queue))
}

func TestPCNFloodLeavesAShare(t *testing.T) {
	for _, aqm := range []string{"dualpi2", "fifo"} {
		for excess, want := range map[float64]float64{0.5: 0.05, 0.94: 0.02, 2: 0.01} {
			for _, data := range [][]byte{ip(ect1), ip(notECT), fromHost(1, notECT)} {
				r := rig.New(t, metered(excess, "aqm: "+aqm))
				got := shares(r, 16*time.Second, source{ip(nm), 1.1}, source{data, 0.1 * size / float64(len(data))})
				what := fmt.Sprintf("%s, excess %g, %d bytes of ECN %d", aqm, excess, len(data), codepoint(data))
				near(t, what+": the share", got[1], want, 0.1)
				near(t, what+": the load", got[0]+got[1], 1, 0.005)
			}
		}
	}
}

// The link is so slow that the PCN buffer has its least size, and the floods are of full frames.
func TestSupportableCallsOutlastFloods(t *testing.T) {
	const fullFrame = 1514 * slot / size
	for _, load := range []float64{0.3, 0.85, 0.92, 0.97} {
		r := rig.New(t, metered(load, "aqm: dualpi2"))
		f := offer(t, r, 0, 10*time.Second, source{ip(nm), load}, source{fromHost(1, cs6), 0.2}, source{fromHost(2, notECT), 0.2})[0]
		longest := time.Duration(queueOf(r).PCN.Delay.MaxSeconds * 1e9)
		if f.out != f.sent || f.delay() > 3*fullFrame/2 || longest > 3*fullFrame {
			t.Errorf("at %g, %g of %g crossed, in %v and at most %v", load, f.out, f.sent, f.delay(), longest)
		}
	}
}

// Were the other lanes' shares fixed, these calls would be dropped and never marked.
func TestCallsOverAHighExcessRateAreMarked(t *testing.T) {
	r := rig.New(t, metered(0.94, "aqm: fifo"))
	f := offer(t, r, 5*time.Second, 5*time.Second, source{ip(nm), 0.955}, source{arp, 1}, source{ip(notECT), 1})[0]
	equal(t, "the loss", f.lost(), 0)
	near(t, "the share marked", f.share(etm&3), 0.015/0.955, 0.1)
}

func TestRFC5670ExcessMarkedArrivalsAreDroppedFirst(t *testing.T) {
	for _, c := range []struct {
		in   []uint8
		want []int
	}{
		{[]uint8{nm, nm, thm, nm, nm, etm}, []int{0, 1, 2, 3}},
		{[]uint8{etm, nm, etm, thm, nm, etm}, []int{0, 1, 3, 4}},
		{[]uint8{etm, etm, etm, etm, nm, thm, nm, nm, nm}, []int{4, 5, 6, 7}},
		{[]uint8{nm, nm, nm, nm, nm, notECT}, []int{0, 1, 2, 3, 5}}, // the others have their own buffer
	} {
		r := rig.New(t, pcnOn+shaped(link+", pcn_buffer: 400"))
		var in [][]byte
		for _, ds := range c.in {
			in = append(in, ip(ds))
		}
		wantOrder(t, burst(r, in), c.want...)
		equal(t, "pcn_queue_full", r.Stats().Drops["pcn_queue_full"], uint64(len(in)-len(c.want)))
		equal(t, "presented", queueOf(r).PCN.Presented, 4)
	}
}

func TestRFC5670DroppedPacketsAreNotMetered(t *testing.T) {
	r := rig.New(t, pcnOn+rig.Wire("meter: {excess: {rate: 1, depth: 1950}}, queue: {"+link+", pcn_buffer: 400}"))
	// The bucket pays for 20 packets, and the buffer takes 4 of each 10.
	var marked []int
	for range 7 {
		r.Now = int64(len(marked)) * int64(time.Second)
		n := 0
		for _, f := range burst(r, times(10, ip(nm))) {
			n += int(codepoint(f.Data) & 1)
		}
		marked = append(marked, n)
	}
	equal(t, "marks in each burst", fmt.Sprint(marked), "[0 0 0 0 0 4 4]")
}

func TestPCNCodepointsAreL4SOnlyOutside(t *testing.T) {
	for side, want := range map[string][4]string{
		"inside":  {"Classic", "PCN", "PCN", "PCN"},
		"outside": {"Classic", "L", "Classic", "L"},
	} {
		r := rig.New(t, pcnOn+fmt.Sprintf("ports: [{name: west, wire: east, side: %s}, {name: east, side: %[1]s, queue: {%s}}]", side, link))
		for ecn := range uint8(4) {
			equal(t, fmt.Sprint(side, ", IPv4, ECN ", ecn), laneOf(r, ip(ef|ecn)), want[ecn])
			equal(t, fmt.Sprint(side, ", IPv6, ECN ", ecn), laneOf(r, rig.IPv6(ef|ecn).Bytes()), want[ecn])
		}
		// These wait far beyond the L queue's threshold.
		last := burst(r, times(10, ip(ef|1)))[9]
		equal(t, side+": ECN 01 became 11", codepoint(last.Data) == ce, side == "outside")
	}

	r := rig.New(t, pcnOn+rig.Wire("side: outside, queue: {"+link+"}"))
	equal(t, "ThM on the link after an egress", laneOf(r, ip(thm)), "PCN")
}
