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

func TestEveryQueueThatGetsTrafficIsPolled(t *testing.T) {
	for _, c := range []struct {
		driver                       string
		rss                          uint64
		most, workers, asked, rx, tx int
	}{
		{"net_ice", 1, 64, 3, 0, 3, 3},
		{"net_ice", 1, 64, 3, 1, 1, 3},
		{"net_virtio", 0, 4, 2, 0, 2, 2},
		{"net_virtio", 0, 4, 2, 1, 1, 1},
		{"net_virtio", 0, 4, 1, 4, 4, 4},
		{"net_virtio_user", 0, 2, 3, 0, 2, 2},
		{"net_vhost", 0, 4, 1, 0, 4, 1},
		{"net_af_xdp", 0, 4, 2, 0, 4, 4},
		{"net_vmxnet3", 1, 16, 7, 0, 4, 4},
		{"net_vmxnet3", 1, 16, 16, 0, 16, 8},
		{"net_ixgbe_vf", 1, 8, 3, 0, 2, 3},
		{"net_e1000_em", 0, 2, 2, 0, 1, 1},
	} {
		can := abilities{traits: driverTraits[c.driver], rss: c.rss, rxQueues: c.most, txQueues: min(c.most, 8)}
		if rx, tx, err := can.queues(c.workers, c.asked); err != nil || rx != c.rx || tx != c.tx {
			t.Errorf("%+v: got %d and %d, %v", c, rx, tx, err)
		}
	}
}

func TestOnlyAJumboPortAsksForChains(t *testing.T) {
	can := abilities{traits: driverTraits["net_i40e"], mtu: 9702, scatter: true, chains: true}
	for mtu, want := range map[int]framing{
		0: {mtu: 1500}, 1920: {mtu: 1920, deviceMTU: 1932}, 1921: {1921, 1933, true, true}, 9700: {9700, 9702, true, true},
	} {
		if got, err := can.frames(mtu); err != nil || got != want {
			t.Errorf("mtu %d: got %+v, %v", mtu, got, err)
		}
	}
	_, err := can.frames(9703)
	wantError(t, err, "at most 9702")
}

func TestBurstSuitsVectorDrivers(t *testing.T) {
	for wanted, want := range map[int]int{1: 8, 8: 8, 33: 40, 256: 256} {
		if got := (&Port{traits: driverTraits["net_ice"]}).Burst(wanted); got != want {
			t.Errorf("a NIC is asked for %d, not %d, in place of %d", got, want, wanted)
		}
		if got := (&Port{traits: driverTraits[driverTAP]}).Burst(wanted); got != wanted {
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
