package test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"pcnd/internal/testenv"
	"pcnd/internal/testenv/lab"
)

// sleepyWorkers configures workers that share one CPU.
func sleepyWorkers(t *testing.T, workers int) string {
	cpu := allowedCPUs(t)[0]
	return fmt.Sprintf("dpdk: {idle: sleep, workers: [%d%s]}\n", cpu, strings.Repeat(fmt.Sprint(",", cpu), workers-1))
}

func waitLogged(t *testing.T, d *lab.Daemon, text string, times int) {
	t.Helper()
	testenv.Eventually(t, fmt.Sprint(times, " of ", text), func() bool { return strings.Count(d.Log(), text) >= times })
}

// resources is what a daemon must give back when a device goes.
type resources struct {
	files int
	heap  uint64
}

// wantSame takes its measure from the first call.
func (h *resources) wantSame(t *testing.T, d *lab.Daemon) {
	t.Helper()
	read := func() (now resources) {
		files, err := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", d.Cmd.Process.Pid))
		lab.Must(t, err)
		for _, file := range files {
			// The API's connections come and go.
			if target, _ := os.Readlink(file); !isAPISocket(t, d, target) {
				now.files++
			}
		}
		now.heap = d.Status().Memory.HeapBytes
		return now
	}
	if *h == (resources{}) {
		*h = read()
	}
	testenv.Eventually(t, fmt.Sprintf("the daemon to hold no more than %+v", *h), func() bool {
		now := read()
		return now.files <= h.files && now.heap <= h.heap
	})
}

func isAPISocket(t *testing.T, d *lab.Daemon, target string) bool {
	inode, ok := strings.CutPrefix(strings.TrimSuffix(target, "]"), "socket:[")
	return ok && strings.Contains(lab.ReadFile(t, fmt.Sprintf("/proc/%d/net/unix", d.Cmd.Process.Pid)), " "+inode+" "+d.Socket)
}

// faultLab is a daemon with two wires. The faults befall south, which north feeds, while west
// and east carry ping. A second worker, if any, polls south and north.
type faultLab struct {
	wire
	t     *testing.T
	host  *lab.Namespace // the daemon's
	north *os.File
}

func newFaultLab(t *testing.T, workers int, south string) *faultLab {
	w := newWire(t, sleepyWorkers(t, workers)+fmt.Sprintf(`
ports:
  - {name: west, device: "net_tap0,iface=a", queues: 1, wire: east}
  - {name: south, device: %q, queues: 1, wire: north}
  - {name: east, device: "net_tap1,iface=b", queues: 1}
  - {name: north, device: "net_tap2,iface=north", queues: 1}
`, south))
	return &faultLab{wire: w, t: t, host: w.daemon.Namespace}
}

func (b *faultLab) start() *faultLab {
	b.startOnTAPs(1500)
	b.north = b.host.Link("north")
	return b
}

func (b *faultLab) addVeth() {
	runIP(b.host, "link add name south up type veth peer name peer0", "link set dev peer0 up")
}

// feedUntil writes frames to a link until a counter has grown by some hundreds.
func (b *faultLab) feedUntil(link *os.File, what string, counter func() uint64) {
	b.t.Helper()
	frame := make([]byte, 1000)
	copy(frame, []byte{2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2, 0x88, 0xb5})
	goal := counter() + 300
	testenv.Eventually(b.t, what, func() bool {
		for range 50 {
			_, err := link.Write(frame)
			lab.Must(b.t, err)
		}
		return counter() >= goal
	})
}

func (b *faultLab) wantRefusals() {
	b.t.Helper()
	b.feedUntil(b.north, "south to refuse frames", func() uint64 { return b.daemon.Status().Drops["tx_full"] })
	b.daemon.WaitLog(`"port":"south","alarm":"tx_full"`)
	b.ping(84)
}

func (b *faultLab) wantForwarding() {
	b.t.Helper()
	b.feedUntil(b.north, "south to send frames", func() uint64 { return b.daemon.Status().Ports["south"].TxPackets })
}

// wantBothWays also sends from the interface at south's other end.
func (b *faultLab) wantBothWays(peer string) {
	b.t.Helper()
	b.wantForwarding()
	b.feedUntil(b.host.Link(peer), "south to receive", func() uint64 { return b.daemon.Status().Ports["south"].RxPackets })
}

func (b *faultLab) stop() {
	b.t.Helper()
	b.daemon.Stop()
	if lines := strings.Count(b.daemon.Log(), "\n"); lines > 40 {
		b.t.Errorf("the fault filled %d lines of the log", lines)
	}
}
