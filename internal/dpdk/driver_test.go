package dpdk

import (
	"bytes"
	"slices"
	"strings"
	"testing"
)

func TestRuntsArePadded(t *testing.T) {
	start(t)
	r, p := openRing(t, "runts", 1)
	must(t, p.fitFrames(true))
	for _, size := range []int{100, 14, 59, 60} {
		frame := testFrame(size)
		if !r.SendSplit(0, frame, 14) {
			t.Fatal("the ring is full")
		}
		await(t, r, append(frame, make([]byte, max(0, 60-size))...), func() { move(p, p) })
	}
}

func TestChainsAreJoinedForADriverThatCannotSendThem(t *testing.T) {
	start(t)
	r, p := openRing(t, "chains", 1)
	p.MTU = 9000
	must(t, p.fitFrames(false))
	if p.MTU > defaultDataRoom || len(p.Warnings) != 1 {
		t.Errorf("the MTU is %d, and the warnings are %q", p.MTU, p.Warnings)
	}
	before := r.InUse()
	frame := testFrame(1500)
	if !r.SendSplit(0, frame, 14) || move(p, p) != 1 || r.InUse() != before+1 {
		t.Errorf("the frame went out in %d mbufs", r.InUse()-before)
	}
	await(t, r, frame, func() {})
}

func TestBurstSuitsVectorDrivers(t *testing.T) {
	for wanted, want := range map[int]int{1: 8, 8: 8, 33: 40, 256: 256} {
		if got := (&Port{Driver: "net_ice"}).Burst(wanted); got != want {
			t.Errorf("a NIC is asked for %d, not %d, in place of %d", got, want, wanted)
		}
		if got := (&Port{Driver: driverTAP}).Burst(wanted); got != wanted {
			t.Errorf("a TAP device is asked for %d in place of %d", got, wanted)
		}
	}
}

func TestDriverCannotFloodTheLog(t *testing.T) {
	log := start(t)
	record := make([]byte, 512)
	copy(record, "\x04no room") // RTE_LOG_ERR
	relayLog(bytes.NewReader(bytes.Repeat(record, 1000)))
	if lines := strings.Count(log.String(), "no room"); lines != logBurst {
		t.Errorf("%d lines were logged, want %d", lines, logBurst)
	}
}

func TestCPUOutsideTheInheritedAffinity(t *testing.T) {
	start(t)
	all := allowedCPUs
	if len(all) < 2 {
		t.Skip("needs two CPUs")
	}
	allowedCPUs = all[:1] // as isolcpus leaves it
	t.Cleanup(func() { allowedCPUs = all; releaseCPU() })
	var ranOn []int
	wait, err := Launch(all[1], func() { ranOn = readAffinity() })
	must(t, err)
	if wait(); !slices.Equal(ranOn, all[1:2]) {
		t.Errorf("the worker could run on %v, want %d", ranOn, all[1])
	}
}
