package test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"pcnd/internal/base/stats"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/lab"
)

func TestFaultPeerStopsReading(t *testing.T) {
	testenv.NeedTool(t, "tc")
	f := newFaultLab(t, 1, "net_af_packet0,iface=south,qdisc_bypass=0")
	f.addVeth()
	f.start().wantForwarding()
	// Like a NIC that is sent PAUSE frames, this holds on to all that it is given.
	f.host.Run("tc", "qdisc", "add", "dev", "south", "root", "tbf", "rate", "8bit", "burst", "2k", "limit", "10m")
	f.wantRefusals()
	f.host.Run("tc", "qdisc", "del", "dev", "south", "root")
	f.wantForwarding()
	f.stop()
}

func TestFaultLinkGoesDownAndReturns(t *testing.T) {
	for name, device := range map[string]string{"TAP": "net_tap3,iface=south", "veth": "south"} {
		t.Run(name, func(t *testing.T) {
			f := newFaultLab(t, 1, device)
			if name == "veth" {
				f.addVeth()
			}
			f.start().host.IP("link set dev south down")
			f.daemon.WaitLog(`"port":"south","alarm":"link_down"`)
			f.wantRefusals()
			if name == "TAP" { // its driver counts them as errors too
				f.daemon.WaitLog(`"port":"south","alarm":"tx_errors"`)
				if failed := f.daemon.Status().Ports["south"].TxErrors; failed < 300 {
					t.Errorf("status shows %d transmit errors", failed)
				}
			}
			f.host.IP("link set dev south up")
			f.daemon.WaitLog(`"port":"south","cleared":"link_down"`)
			f.wantForwarding()
			f.stop()
		})
	}
}

func TestFaultTAPIsDeleted(t *testing.T) {
	f := newFaultLab(t, 1, "net_tap3,iface=south").start()
	mac := func() string { return strings.Fields(f.host.Run("ip", "-br", "link", "show", "dev", "south"))[2] }
	before := mac()
	// While another interface has the name, the port stays out of service.
	f.host.IP("link set dev south netns " + f.a.Path())
	f.addVeth()
	f.a.IP("link del dev south")
	f.daemon.WaitLog(`"port":"south","alarm":"device_lost"`)
	f.daemon.WaitLog("another interface is now called south")
	f.wantRefusals()
	f.host.IP("link del dev south")
	f.daemon.WaitLog(`"port":"south","cleared":"device_lost"`)
	f.wantBothWays("south")
	if after := mac(); after != before {
		t.Errorf("the interface's MAC was %s, and is now %s", before, after)
	}
	f.stop()
}

func TestStoppingSparesAnInterfaceThatTookATAPsName(t *testing.T) {
	f := newFaultLab(t, 1, "net_tap3,iface=south").start()
	f.host.IP("link set dev south netns " + f.a.Path())
	f.addVeth()
	f.stop()
	lab.WantText(t, f.host.Run("ip", "link", "show", "up"), "south@peer0")
}

func TestFaultDevicesComeAndGoWithoutLeaks(t *testing.T) {
	for name, device := range map[string]string{"TAP": "net_tap3,iface=south", "veth": "south"} {
		t.Run(name, func(t *testing.T) {
			f := newFaultLab(t, 2, device)
			peer, remake := "south", func() {}
			if name == "veth" {
				peer, remake = "peer0", f.addVeth
			}
			remake()
			f.start()
			var first resources
			for round := 1; round <= 3; round++ {
				f.host.IP("link del dev south")
				remake()
				waitLogged(t, f.daemon, `"cleared":"device_lost"`, round)
				f.wantBothWays(peer)
				first.wantSame(t, f.daemon)
			}
			f.ping(84)
			f.stop()
		})
	}
}

// blockedCapture is a device whose worker blocks in reading a pipe, until that is closed.
func blockedCapture(t *testing.T) (device string, pipe *os.File) {
	path := filepath.Join(lab.Dir(t), "capture")
	must(t, syscall.Mkfifo(path, 0o600))
	pipe, err := os.OpenFile(path, os.O_RDWR, 0)
	must(t, err)
	t.Cleanup(func() { _ = pipe.Close() }) // the test may have closed it
	must(t, pcapgo.NewWriter(pipe).WriteFileHeader(65535, layers.LinkTypeEthernet))
	return "net_pcap0,rx_pcap=" + path + ",tx_pcap=/dev/null", pipe
}

// stalledLab's second worker is stalled.
func stalledLab(t *testing.T) (*faultLab, *os.File) {
	device, pipe := blockedCapture(t)
	f := newFaultLab(t, 2, device).start()
	f.daemon.WaitLog(`"alarm":"worker_stalled"`)
	f.ping(84)
	return f, pipe
}

func TestFaultAnotherWorkerServesQueuesAndTheSlowPath(t *testing.T) {
	device, pipe := blockedCapture(t)
	// The first worker polls south, and would serve both the queue and the slow path's answers.
	d := newIsolated(t, sleepyWorkers(2)+fmt.Sprintf(`
ports:
  - {name: south, device: %q}
  - {name: west, device: "net_tap0,iface=a", queues: 1, addresses: [%s/24], queue: {rate: 10Mbit}}
`, device, addressB))
	host := d.Namespace
	d.Start().WaitLog(`"alarm":"worker_stalled"`)
	host.Up("a", addressA+"/24", 1500)
	wire{a: host}.ping(84)
	must(t, pipe.Close())
	d.WaitLog(`"cleared":"worker_stalled"`)
	wire{a: host}.ping(84)
	d.Stop()
}

func TestFaultWorkerStallsAndResumes(t *testing.T) {
	f, pipe := stalledLab(t)
	f.daemon.Pcnd(0, "reload") // the old tables now wait for the worker
	f.daemon.Pcnd(1, "reload").WantStderr("a worker is stalled")
	must(t, pipe.Close())
	f.daemon.WaitLog(`"cleared":"worker_stalled"`)
	f.daemon.Pcnd(0, "reload")
	f.wantForwarding()
	f.stop()
}

func TestFaultDeviceLosesWhatNoWorkerTakes(t *testing.T) {
	device, _ := blockedCapture(t)
	d := newIsolated(t, sleepyWorkers(1)+fmt.Sprintf("ports: [{name: north, device: %q, wire: south}, {name: south, device: south}]", device))
	f := &faultLab{t: t, host: d.Namespace}
	f.addVeth()
	d.Start()
	f.feedUntil(f.host.Link("peer0"), "frames to be missed", func() uint64 { return d.Status().Ports["south"].RxMissed })
	d.WaitLog(`"port":"south","alarm":"rx_missed"`)
}

func TestFaultStalledWorkerDoesNotHoldUpTheEnd(t *testing.T) {
	f, _ := stalledLab(t)
	f.daemon.Signal(syscall.SIGTERM)
	f.daemon.Wait(1, "did not stop")
	if w := lab.Decode[stats.Node](t, lab.ReadFile(t, f.daemon.StatsFile)).Workers; w[0].Stalled || !w[1].Stalled {
		t.Errorf("only the second worker stalled, but the counters say %+v", w)
	}
}

func TestFaultSlowAPIClients(t *testing.T) {
	w := tapWire(t, 1500)
	for _, request := range []string{
		"GET /v1/sta",
		"PUT /v1/ports/east/meters/excess HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99\r\n\r\n{",
		strings.Repeat("GET /v1/status HTTP/1.1\r\nHost: localhost\r\n\r\n", 500), // the answers go unread
	} {
		sendRaw(t, "unix", w.daemon.Socket, request)
	}
	w.daemon.Pcnd(0, "set", "east", "excess", "3Mbit")
	w.ping(84)
	if rate := w.daemon.Stop().Ports["east"].Meter.ExcessRate; rate != 3e6 {
		t.Errorf("the rate is %d", rate)
	}
}
