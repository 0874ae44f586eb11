package dataplane_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"pcnd/dataplane"
	"pcnd/internal/base/packet"
	"pcnd/internal/config"
	"pcnd/internal/dpdk"
	"pcnd/internal/dpdk/driver"
	"pcnd/internal/dpdk/host"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/rig"
)

// live is a node with real workers on a wire between two ring ports.
type live struct {
	*dataplane.Node
	west, east *driver.RingPort
	leftQueued int // frames that the test leaves in a queue
}

var must = testenv.Must

// newRing makes a ring port for the length of a test.
func newRing(t *testing.T, name string, queues, size int) *driver.RingPort {
	t.Helper()
	must(t, dpdk.Init(dpdk.Options{Hugepages: "off", Log: zerolog.Nop()}))
	r, err := driver.NewRingPort(name, queues, size)
	must(t, err)
	t.Cleanup(r.Close)
	return r
}

func parse(t *testing.T, yaml string) *config.Config {
	t.Helper()
	cfg, err := config.Parse("live.yaml", []byte(yaml))
	must(t, err)
	return cfg
}

func open(t *testing.T, log zerolog.Logger, yaml string) *dataplane.Node {
	t.Helper()
	node, err := dataplane.Open(parse(t, yaml), log)
	must(t, err)
	t.Cleanup(func() { must(t, node.Close()) })
	return node
}

func liveConfig(workers int, east, rest string) string {
	var cpus []string
	for w, allowed := 0, host.AllowedCPUs; w < workers; w++ {
		cpus = append(cpus, fmt.Sprint(allowed[w%len(allowed)]))
	}
	return fmt.Sprintf(`
dpdk: {workers: [%s], idle: sleep}
pcn: {dscp: [EF]}
ports: [{name: west, device: west%d, wire: east}, {name: east, device: east%[2]d, %s}]
%s`, strings.Join(cpus, ","), liveNodes, east, rest)
}

var liveNodes int // numbers the latest node's rings

// startLive gives west a queue for each worker, and east one that they share.
func startLive(t *testing.T, log zerolog.Logger, workers int, east, rest string) *live {
	t.Helper()
	liveNodes++
	l := &live{west: newRing(t, fmt.Sprint("west", liveNodes), workers, 4096), east: newRing(t, fmt.Sprint("east", liveNodes), 1, 4096)}
	l.Node = open(t, log, liveConfig(workers, east, rest))
	t.Cleanup(func() {
		l.Stop()
		if s := l.Stats(); s.Unaccounted() != 0 {
			t.Errorf("%d packets are not accounted for: %+v", s.Unaccounted(), s)
		}
		l.east.Receive(func([]byte) {})
		if n := l.west.InUse(); n != l.leftQueued {
			t.Errorf("%d mbufs are in use, want %d", n, l.leftQueued)
		}
		if must(t, l.Close()); l.west.InUse() != 0 {
			t.Errorf("%d mbufs leaked", l.west.InUse())
		}
	})
	return l
}

const nm, thm = 46<<2 | 0b10, 46<<2 | 0b01 // with the DSCP EF

func sized(ds uint8, size int) packet.Packet {
	p := rig.IPv4(ds)
	p.Size = size
	return p
}

func (l *live) send(t *testing.T, queue, n int, frame []byte) {
	t.Helper()
	if sent := l.west.Send(queue, slices.Repeat([][]byte{frame}, n)); sent != n {
		t.Fatalf("the ring took %d of %d frames", sent, n)
	}
}

func (l *live) receive(t *testing.T, n int) (frames [][]byte) {
	t.Helper()
	for deadline := time.Now().Add(20 * time.Second); len(frames) < n; {
		if l.east.Receive(func(f []byte) { frames = append(frames, f) }) == 0 {
			if time.Now().After(deadline) {
				t.Fatalf("%d of %d frames came out: %+v", len(frames), n, l.Stats())
			}
			time.Sleep(100 * time.Microsecond)
		}
	}
	return frames
}

func TestWorkersShareOneMeter(t *testing.T) {
	// One loop feeds all the nodes, so that a pause of the machine befalls them alike.
	const size, perTick, ticks, depth = 200, 30, 300, 1000 // 3000 packets a second, against 2000
	meter := fmt.Sprintf("meter: {excess: {rate: 3.2Mbit, depth: %d}}", depth*size)
	cases := []struct {
		workers, onFirst int
		node             *live
		marked           int
	}{{workers: 1, onFirst: 30}, {workers: 2, onFirst: 15}, {workers: 2, onFirst: 27}, {workers: 2, onFirst: 30}}
	for i := range cases {
		cases[i].node = startLive(t, zerolog.Nop(), cases[i].workers, meter, "")
	}
	frame := sized(nm, size).Bytes()
	for _, c := range cases {
		c.node.send(t, 0, depth+depth/2, frame) // empties the bucket
	}
	start := time.Now()
	for _, c := range cases {
		c.node.receive(t, depth+depth/2)
	}
	for tick := range ticks {
		time.Sleep(time.Until(start.Add(time.Duration(tick+1) * 10 * time.Millisecond)))
		for _, c := range cases {
			c.node.send(t, 0, c.onFirst, frame)
			c.node.send(t, c.workers-1, perTick-c.onFirst, frame)
		}
		for i := range cases {
			for _, f := range cases[i].node.receive(t, perTick) {
				cases[i].marked += int(f[15] & 1)
			}
		}
	}

	share := func(i int) float64 { return 100 * float64(cases[i].marked) / (perTick * ticks) }
	if due := 100 * (1 - 2000*time.Since(start).Seconds()/(perTick*ticks)); share(0) < due-2 || share(0) > 35.3 {
		t.Errorf("one worker marked %.2f%%, want about %.2f%%", share(0), due)
	}
	for i, c := range cases {
		t.Logf("%d workers, %d of %d on the first: %.2f%% marked", c.workers, c.onFirst, perTick, share(i))
		if math.Abs(share(i)-share(0)) > 1 {
			t.Errorf("that is more than a point from one worker's %.2f%%", share(0))
		}
		if got, want := c.node.Stats().Workers[0].RxPackets, uint64(c.onFirst*ticks+depth+depth/2); got != want {
			t.Errorf("the first worker took %d packets, want %d", got, want)
		}
	}
}

func TestThousandRateChangesLoseNothing(t *testing.T) {
	const changes, perQueue = 1000, 128
	l := startLive(t, zerolog.Nop(), 2, "meter: {threshold: {rate: 1Mbit}, excess: {rate: 2Mbit}}",
		"mpls: {classes: [{dscp: EF, nm: 5, thm: 6, etm: 7}]}\nroutes: [{prefix: 198.51.100.0/24, push: [100]}]")
	frame := sized(nm, 100).Bytes()
	dpdkBefore, goBefore := dpdk.HeapBytes(), testenv.GoHeap()
	for change := range uint64(changes) {
		next, err := l.Config().WithRate("east", "excess", 2e6+change*1000)
		must(t, err)
		l.send(t, 0, perQueue, frame)
		l.send(t, 1, perQueue, frame)
		must(t, l.Apply(next))
		l.receive(t, 2*perQueue)
	}
	if after := dpdk.HeapBytes(); after > dpdkBefore+256 {
		t.Errorf("DPDK's heap grew from %d to %d bytes", dpdkBefore, after)
	}
	if after := testenv.GoHeap(); after > goBefore+200<<10 {
		t.Errorf("Go's heap grew from %d to %d bytes", goBefore, after)
	}
	l.Stop()
	s := l.Stats()
	if east := s.Ports["east"]; east.TxPackets != changes*2*perQueue || len(s.Drops) != 0 ||
		s.Generation != changes+1 || east.Meter.ExcessRate != 2999000 {
		t.Errorf("counters after %d changes: %+v", changes, s)
	}
}

func TestHeadersAcrossSegments(t *testing.T) {
	l := startLive(t, zerolog.Nop(), 1, "meter: {threshold: {rate: 1, depth: 2000, trigger: 2000}}", "")
	for _, size := range []int{100, 9000} {
		p := sized(nm, size)
		p.Tags = []packet.Tag{{ID: 7}}
		frame := p.Bytes()
		p.TOS = thm
		want := p.Bytes()
		for first := 1; first < 70; first++ {
			if !l.west.SendSplit(0, frame, first) {
				t.Fatal("the ring is full")
			}
			if got := l.receive(t, 1)[0]; !bytes.Equal(got, want) {
				t.Fatalf("%d bytes split at %d: got % x..., want % x...", size, first, got[:50], want[:50])
			}
		}
	}
}

func TestFullDeviceDropsAreCounted(t *testing.T) {
	l := startLive(t, zerolog.Nop(), 1, "meter: {excess: {rate: 1, depth: 500kB}}", "")
	frame := sized(nm, 100).Bytes()
	for sent := uint64(0); sent < 6000; {
		sent += uint64(l.west.Send(0, slices.Repeat([][]byte{frame}, 500)))
		testenv.Eventually(t, "the worker takes the frames", func() bool {
			s := l.Stats()
			return s.Ports["east"].TxPackets+s.Drops["tx_full"] == sent
		})
	}
	// The device holds fewer than the bucket's 5000 packets, and those dropped took no tokens.
	if s := l.Stats(); s.Drops["tx_full"] < 1000 || s.Ports["east"].PCN.MarkedETM.Packets != 0 {
		t.Errorf("counters: %+v", s)
	}
}

func TestAlarmsAreLoggedAtALimitedRate(t *testing.T) {
	var log bytes.Buffer
	l := startLive(t, zerolog.New(zerolog.SyncWriter(&log)), 1, "", "")
	excessOnly := *l.Config()
	excessOnly.PCN.Marking = config.MarkExcess
	must(t, l.Apply(&excessOnly))
	for range 80 {
		l.send(t, 0, 10, sized(thm, 100).Bytes())
		l.receive(t, 10)
		time.Sleep(10 * time.Millisecond)
	}
	l.Stop()
	if lines := strings.Count(log.String(), `"alarm":"unexpected_thm"`); lines < 1 || lines > 2 {
		t.Errorf("want the first alarm and one at the stop, got:\n%s", &log)
	}
	if got := l.Stats().Alarms["unexpected_thm"]; got != 800 {
		t.Errorf("counted %d unexpected packets, want 800", got)
	}
}

func TestRefusedChangeKeepsTheOldConfig(t *testing.T) {
	l := startLive(t, zerolog.Nop(), 1, "", "")
	before := l.Config()
	if err := l.Apply(parse(t, liveConfig(2, "", "routes: [{prefix: 198.51.100.0/24, push: [100]}]"))); err == nil {
		t.Fatal("a second worker was accepted without a restart")
	}
	frame := sized(nm, 100).Bytes()
	l.send(t, 0, 1, frame)
	if got := l.receive(t, 1)[0]; l.Config() != before || !bytes.Equal(got, frame) {
		t.Errorf("the refused config took effect: % x", got)
	}
}

func TestTwoWorkersFeedOneQueue(t *testing.T) {
	const each, size, rate = 1500, 100, 8e6
	l := startLive(t, zerolog.Nop(), 2, fmt.Sprint("queue: {aqm: fifo, buffer: 1MB, rate: ", rate, "}"), "")
	for n := range 2 * each {
		l.send(t, n%2, 1, binary.BigEndian.AppendUint32(sized(0, size).Bytes()[:size-4], uint32(n)))
	}
	next := [2]uint32{0, 1}
	for _, f := range l.receive(t, 2*each) {
		n := binary.BigEndian.Uint32(f[size-4:])
		if n != next[n%2] {
			t.Errorf("a worker's next frame is %d, want %d", n, next[n%2])
		}
		next[n%2] = n + 2
	}
	l.Stop()
	s := l.Stats()
	if q := s.Ports["east"].Queue; s.Workers[0].RxPackets != each || s.Workers[1].RxPackets != each || q.Classic.Forwarded.Packets != 2*each {
		t.Errorf("want %d packets from each worker forwarded: %+v, %+v", each, s.Workers, q)
	}
	// A busy machine can only slow the link down.
	if least := (2*each - 1) * size * 8 / rate; s.ElapsedSeconds < least {
		t.Errorf("the frames left in %.3f s, and one link needs %.3f s", s.ElapsedSeconds, least)
	}
}

func TestPacketsQueuedAtTheStopAreCountedAndFreed(t *testing.T) {
	const notECT, ect1 = 0, 1
	l := startLive(t, zerolog.Nop(), 2, "queue: {rate: 1, buffer: 1MB}", "")
	l.leftQueued = 199
	l.send(t, 0, 100, sized(ect1, 100).Bytes())
	l.send(t, 1, 100, sized(notECT, 100).Bytes())
	testenv.Eventually(t, "all but the first frame to wait", func() bool {
		s := l.Stats()
		return s.Queued == 199 && s.Ports["east"].TxPackets == 1
	})
	l.Stop()
	s := l.Stats()
	if q := s.Ports["east"].Queue; s.Queued != 199 || q.L4S.Backlog.Packets+q.Classic.Backlog.Packets != 199 {
		t.Errorf("%d are queued, want 199 there and in the backlog: %+v", s.Queued, q)
	}
}
