package test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"pcnd/internal/dpdk/host"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/lab"
)

// sleepyWorkers configures workers that share one CPU.
func sleepyWorkers(workers int) string {
	cpu := host.AllowedCPUs[0]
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

// smallestBlock is the least that a leak takes of DPDK's heap. A block grows by less than that if it
// is put in a gap whose rest is too small to use.
const smallestBlock = 192

// wantSame takes its measure from the first call.
func (r *resources) wantSame(t *testing.T, d *lab.Daemon) {
	t.Helper()
	read := func() (now resources) {
		files, err := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", d.Cmd.Process.Pid))
		must(t, err)
		for _, file := range files {
			// The API's connections come and go.
			if target, _ := os.Readlink(file); !isAPISocket(t, d, target) {
				now.files++
			}
		}
		now.heap = d.Status().Memory.HeapBytes
		return now
	}
	if *r == (resources{}) {
		*r = read()
	}
	testenv.Eventually(t, fmt.Sprintf("the daemon to hold no more than %+v", *r), func() bool {
		now := read()
		return now.files <= r.files && now.heap < r.heap+smallestBlock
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
	w := newWire(t, sleepyWorkers(workers)+fmt.Sprintf(`
ports:
  - {name: west, device: "net_tap0,iface=a", queues: 1, wire: east}
  - {name: south, device: %q, queues: 1, wire: north}
  - {name: east, device: "net_tap1,iface=b", queues: 1}
  - {name: north, device: "net_tap2,iface=north", queues: 1}
`, south))
	return &faultLab{wire: w, t: t, host: w.daemon.Namespace}
}

func (f *faultLab) start() *faultLab {
	f.startOnTAPs(1500)
	f.north = f.host.Link("north")
	return f
}

func (f *faultLab) addVeth() {
	f.host.IP("link add name south up type veth peer name peer0", "link set dev peer0 up")
}

// feedUntil writes frames to a link until a counter has grown by some hundreds.
func (f *faultLab) feedUntil(link *os.File, what string, counter func() uint64) {
	f.t.Helper()
	frame := make([]byte, 1000)
	copy(frame, []byte{2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2, 0x88, 0xb5})
	goal := counter() + 300
	testenv.Eventually(f.t, what, func() bool {
		for range 50 {
			_, err := link.Write(frame)
			must(f.t, err)
		}
		return counter() >= goal
	})
}

func (f *faultLab) wantRefusals() {
	f.t.Helper()
	f.feedUntil(f.north, "south to refuse frames", func() uint64 { return f.daemon.Status().Drops["tx_full"] })
	f.daemon.WaitLog(`"port":"south","alarm":"tx_full"`)
	f.ping(84)
}

func (f *faultLab) wantForwarding() {
	f.t.Helper()
	f.feedUntil(f.north, "south to send frames", func() uint64 { return f.daemon.Status().Ports["south"].TxPackets })
}

// wantBothWays also sends from the interface at south's other end.
func (f *faultLab) wantBothWays(peer string) {
	f.t.Helper()
	f.wantForwarding()
	f.feedUntil(f.host.Link(peer), "south to receive", func() uint64 { return f.daemon.Status().Ports["south"].RxPackets })
}

func (f *faultLab) stop() {
	f.t.Helper()
	f.daemon.Stop()
	if lines := strings.Count(f.daemon.Log(), "\n"); lines > 40 {
		f.t.Errorf("the fault filled %d lines of the log", lines)
	}
}
