package main

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os/exec"
	"path/filepath"
	"slices"
	"time"

	"pcnd/internal/base/capture"
	"pcnd/internal/base/frame"
	"pcnd/internal/base/packet"
	"pcnd/internal/dpdk/host"
)

const (
	burst    = 32
	frameLen = 60
	flows    = 1024
	efNM     = 0xba

	warmUp = time.Second // also empties the meters' buckets
	drain  = 500 * time.Millisecond
)

// The generator's ports, after the capture at 0. testpmd pairs them in this order.
const (
	sendPort = iota + 1
	receivePort
	nullPort
)

// rig is what both forwarders run on.
type rig struct {
	pcnd                    string
	duration                time.Duration
	tolerance               float64 // percentage points
	cpu, sourceCPU, sinkCPU int
	dir                     string
}

// traffic is what the generator saw of one run.
type traffic struct {
	rate           float64 // packets received a second, while measured
	sent, received uint64  // from start to end
}

func (r *rig) path(name string) string { return filepath.Join(r.dir, name) }

// memif returns one end of a link. The forwarder is the server, as it starts first.
// The socket is abstract, so a killed server leaves no file in the next one's way.
func (r *rig) memif(id int, role string) string {
	return fmt.Sprintf("net_memif%d,id=%[1]d,role=%s,socket=%s", id, role, r.path("memif.sock"))
}

func (r *rig) checkHost() error {
	if _, err := exec.LookPath(r.pcnd); err != nil {
		return fmt.Errorf("%w; run make, or give -pcnd", err)
	}
	for _, cpu := range []int{r.cpu, r.sourceCPU, r.sinkCPU} {
		if !slices.Contains(host.AllowedCPUs, cpu) {
			return fmt.Errorf("CPU %d is not available; choose with -cpu, -source-cpu and -sink-cpu", cpu)
		}
	}
	if r.cpu == r.sourceCPU || r.cpu == r.sinkCPU {
		return fmt.Errorf("the forwarder needs CPU %d to itself; choose another -source-cpu or -sink-cpu", r.cpu)
	}
	return nil
}

func (r *rig) writeInput() error {
	p := packet.Packet{
		SrcMAC: packet.MAC{2, 0, 0, 0, 0, 1}, DstMAC: packet.MAC{2, 0, 0, 0, 0, 2},
		Src: netip.MustParseAddr("198.18.0.1"), Dst: netip.MustParseAddr("198.19.0.1"),
		TOS: efNM, TTL: 64, DstPort: 6000, Size: frameLen,
	}
	return capture.WriteFile(r.path("in.pcap"), flows, func(i int) frame.Frame {
		p.SrcPort = uint16(10000 + i)
		return frame.Frame{Data: p.Bytes()}
	})
}

// compare runs testpmd and then pcnd as the forwarder.
func (r *rig) compare(ctx context.Context) (theirs float64, ours marking, err error) {
	ctx, stop := context.WithTimeout(ctx, 2*(r.duration+time.Minute))
	defer stop()
	if theirs, err = r.runPeer(ctx); err != nil {
		return 0, ours, fmt.Errorf("with testpmd forwarding: %w", err)
	}
	if ours, err = r.runPcnd(ctx, theirs); err != nil {
		return 0, ours, fmt.Errorf("with pcnd forwarding: %w", err)
	}
	return theirs, ours, nil
}

func (r *rig) runPeer(ctx context.Context) (float64, error) {
	peer, err := r.startTestpmd(ctx, "mac", []int{r.cpu}, r.memif(0, "server"), r.memif(1, "server"))
	if err != nil {
		return 0, err
	}
	defer peer.close()
	generator, err := r.startGenerator(ctx)
	if err != nil {
		return 0, err
	}
	defer generator.close()
	if _, err := peer.do("start"); err != nil {
		return 0, err
	}
	defer peer.close() // before its links go
	t, err := r.offer(generator, func() error { return sleep(ctx, r.duration) })
	return t.rate, err
}

func (r *rig) startGenerator(ctx context.Context) (*testpmd, error) {
	cpus := []int{r.sourceCPU}
	if r.sinkCPU != r.sourceCPU {
		cpus = append(cpus, r.sinkCPU)
	}
	return r.startTestpmd(ctx, "io", cpus, "net_pcap0,infinite_rx=1,rx_pcap="+r.path("in.pcap"),
		r.memif(0, "client"), r.memif(1, "client"), "net_null0,no-rx=1")
}

// offer sends as fast as the forwarder takes packets, and measures for as long as during runs.
// It leaves the rings empty, so that the counts can be compared exactly.
func (r *rig) offer(g *testpmd, during func() error) (t traffic, err error) {
	if _, err := g.do("start"); err != nil {
		return t, err
	}
	time.Sleep(warmUp)
	if _, err := g.counters(receivePort); err != nil { // testpmd gives the rate since it was last asked
		return t, err
	}
	if err := during(); err != nil {
		return t, err
	}
	measured, err := g.counters(receivePort)
	if err != nil {
		return t, err
	}
	if measured.rxRate == 0 {
		return t, errors.New("no packet came back")
	}

	if _, err := g.do("stop", "set nbcore 1", fmt.Sprintf("set portlist %d,%d", receivePort, nullPort), "start"); err != nil {
		return t, err
	}
	time.Sleep(drain)
	if _, err := g.do("stop"); err != nil {
		return t, err
	}
	out, err := g.counters(sendPort)
	if err != nil {
		return t, err
	}
	in, err := g.counters(receivePort)
	return traffic{rate: float64(measured.rxRate), sent: out.tx, received: in.rx}, err
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
