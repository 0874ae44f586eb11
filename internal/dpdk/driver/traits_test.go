package driver

import (
	"testing"

	"pcnd/internal/dpdk"
	"pcnd/internal/dpdk/devargs"
)

func TestRuntsArePadded(t *testing.T) {
	start(t)
	r, p := openRing(t, "runts", 1)
	p.Chains = true
	must(t, p.addTxPadding())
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
	p.MTU, p.Chains = 9000, false
	must(t, p.addTxPadding())
	if p.MTU > dpdk.DataRoom || len(p.Warnings) != 1 {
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
		driver                            string
		rss, most, workers, asked, rx, tx int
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
		can := capabilities{traits: driverTraits[c.driver], Info: dpdk.Info{RSS: c.rss != 0, RxQueues: c.most, TxQueues: min(c.most, 8)}}
		if rx, tx, err := can.queues(c.workers, c.asked); err != nil || rx != c.rx || tx != c.tx {
			t.Errorf("%+v: got %d and %d, %v", c, rx, tx, err)
		}
	}
}

func TestOnlyAJumboPortAsksForChains(t *testing.T) {
	can := capabilities{traits: driverTraits["net_i40e"], Info: dpdk.Info{MTU: 9702, Scatter: true, Chains: true}}
	for mtu, want := range map[int]struct {
		port, device int
		chains       bool
	}{
		0: {1500, 0, false}, 1920: {1920, 1932, false}, 1921: {1921, 1933, true}, 9700: {9700, 9702, true},
	} {
		got, port, err := can.frames(mtu)
		if err != nil || port != want.port || got != (dpdk.Info{MTU: want.device, Scatter: want.chains, Chains: want.chains}) {
			t.Errorf("mtu %d: got %+v, %d, %v", mtu, got, port, err)
		}
	}
	_, _, err := can.frames(9703)
	wantError(t, err, "at most 9702")
}

func TestBurstSuitsVectorDrivers(t *testing.T) {
	for wanted, want := range map[int]int{1: 8, 8: 8, 33: 40, 256: 256} {
		if got := (&Port{traits: driverTraits["net_ice"]}).Burst(wanted); got != want {
			t.Errorf("a NIC is asked for %d, not %d, in place of %d", got, want, wanted)
		}
		if got := (&Port{traits: driverTraits[devargs.TAP]}).Burst(wanted); got != wanted {
			t.Errorf("a TAP device is asked for %d in place of %d", got, wanted)
		}
	}
}
