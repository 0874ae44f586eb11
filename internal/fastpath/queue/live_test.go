package queue_test

import (
	"fmt"
	"testing"

	"github.com/rs/zerolog"

	"pcnd/dataplane"
	"pcnd/internal/base/frame"
	"pcnd/internal/config"
	"pcnd/internal/dpdk"
	"pcnd/internal/dpdk/driver"
	"pcnd/internal/dpdk/host"
	"pcnd/internal/testenv"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// twoWorkers starts a node whose workers each read a ring of west. At the end, no mbuf may be in use.
func twoWorkers(t *testing.T, name, queue string) (node *dataplane.Node, west, east *driver.RingPort) {
	t.Helper()
	must(t, dpdk.Init(dpdk.Options{Hugepages: "off", Log: zerolog.Nop()}))
	west, err := driver.NewRingPort(name+"west", 2, 4096)
	must(t, err)
	east, err = driver.NewRingPort(name+"east", 1, 4096)
	must(t, err)
	cpus := host.AllowedCPUs
	cfg, err := config.Parse("live.yaml", fmt.Appendf(nil, `
dpdk: {workers: [%d, %d], idle: sleep}
ports: [{name: west, device: %q, wire: east}, {name: east, device: %q, queue: {%s}}]`,
		cpus[0], cpus[len(cpus)-1], west.Device(), east.Device(), queue))
	must(t, err)
	node, err = dataplane.Open(cfg, zerolog.Nop())
	must(t, err)
	t.Cleanup(func() {
		node.Stop()
		s := node.Stats()
		equal(t, "packets not accounted for", s.Unaccounted(), 0)
		east.Receive(func([]byte) {})
		must(t, node.Close())
		equal(t, "mbufs in use", west.InUse(), 0)
		west.Close()
		east.Close()
	})
	return node, west, east
}

func TestTwoWorkersFeedOneQueue(t *testing.T) {
	const each, rate = 1500, 8e6
	node, west, east := twoWorkers(t, "feed", fmt.Sprint("aqm: fifo, buffer: 1MB, rate: ", rate))
	for n := 0; n < 2*each; n++ {
		equal(t, "frames sent", west.Send(n%2, times(1, numbered(ip(0), n))), 1)
	}
	next := [2]int{0, 1}
	testenv.Eventually(t, "every frame to leave", func() bool {
		east.Receive(func(data []byte) {
			n := numberOf(frame.Frame{Data: data})
			equal(t, "a worker's next frame", n, next[n%2])
			next[n%2] = n + 2
		})
		return next[0] >= 2*each && next[1] >= 2*each
	})
	node.Stop()
	s := node.Stats()
	equal(t, "packets by worker", [2]uint64{s.Workers[0].RxPackets, s.Workers[1].RxPackets}, [2]uint64{each, each})
	equal(t, "forwarded", s.Ports["east"].Queue.Classic.Forwarded.Packets, 2*each)
	// A busy machine can only slow the link down.
	if least := (2*each - 1) * size * 8 / rate; s.ElapsedSeconds < least {
		t.Errorf("the frames left in %.3f s, and one link needs %.3f s", s.ElapsedSeconds, least)
	}
}

func TestPacketsQueuedAtTheStopAreCountedAndFreed(t *testing.T) {
	node, west, _ := twoWorkers(t, "stop", "rate: 1, buffer: 1MB")
	equal(t, "frames sent", west.Send(0, times(100, ip(ect1)))+west.Send(1, times(100, ip(notECT))), 200)
	testenv.Eventually(t, "all but the first frame to wait", func() bool {
		s := node.Stats()
		return s.Queued == 199 && s.Ports["east"].TxPackets == 1
	})
	node.Stop()
	s := node.Stats()
	q := s.Ports["east"].Queue
	equal(t, "queued", s.Queued, 199)
	equal(t, "the backlog", q.L4S.Backlog.Packets+q.Classic.Backlog.Packets, 199)
}
