package test

import (
	"fmt"
	"io"
	"net"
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
	b := newFaultLab(t, 1, "net_af_packet0,iface=south,qdisc_bypass=0")
	b.addVeth()
	b.start().wantForwarding()
	// Like a NIC that is sent PAUSE frames, this holds on to all that it is given.
	b.host.Run("tc", "qdisc", "add", "dev", "south", "root", "tbf", "rate", "8bit", "burst", "2k", "limit", "10m")
	b.wantRefusals()
	b.host.Run("tc", "qdisc", "del", "dev", "south", "root")
	b.wantForwarding()
	b.stop()
}

func TestFaultLinkGoesDownAndReturns(t *testing.T) {
	for name, device := range map[string]string{"TAP": "net_tap3,iface=south", "veth": "south"} {
		t.Run(name, func(t *testing.T) {
			b := newFaultLab(t, 1, device)
			if name == "veth" {
				b.addVeth()
			}
			b.start().host.Run("ip", "link", "set", "dev", "south", "down")
			b.daemon.WaitLog(`"port":"south","alarm":"link_down"`)
			b.wantRefusals()
			if name == "TAP" { // its driver counts them as errors too
				b.daemon.WaitLog(`"port":"south","alarm":"tx_errors"`)
				if failed := b.daemon.Status().Ports["south"].TxErrors; failed < 300 {
					t.Errorf("status shows %d transmit errors", failed)
				}
			}
			runIP(b.host, "link set dev south up")
			b.daemon.WaitLog(`"port":"south","cleared":"link_down"`)
			b.wantForwarding()
			b.stop()
		})
	}
}

func TestFaultTAPIsDeleted(t *testing.T) {
	b := newFaultLab(t, 1, "net_tap3,iface=south").start()
	mac := func() string { return strings.Fields(b.host.Run("ip", "-br", "link", "show", "dev", "south"))[2] }
	before := mac()
	// While another interface has the name, the port stays out of service.
	runIP(b.host, "link set dev south netns "+b.a.Path())
	b.addVeth()
	runIP(b.a, "link del dev south")
	b.daemon.WaitLog(`"port":"south","alarm":"device_lost"`)
	b.daemon.WaitLog("another interface is now called south")
	b.wantRefusals()
	runIP(b.host, "link del dev south")
	b.daemon.WaitLog(`"port":"south","cleared":"device_lost"`)
	b.wantBothWays("south")
	if after := mac(); after != before {
		t.Errorf("the interface's MAC was %s, and is now %s", before, after)
	}
	b.stop()
}

func TestStoppingSparesAnInterfaceThatTookATAPsName(t *testing.T) {
	b := newFaultLab(t, 1, "net_tap3,iface=south").start()
	runIP(b.host, "link set dev south netns "+b.a.Path())
	b.addVeth()
	b.stop()
	lab.WantText(t, b.host.Run("ip", "link", "show", "up"), "south@peer0")
}

func TestFaultDevicesComeAndGoWithoutLeaks(t *testing.T) {
	for name, device := range map[string]string{"TAP": "net_tap3,iface=south", "veth": "south"} {
		t.Run(name, func(t *testing.T) {
			b := newFaultLab(t, 2, device)
			peer, remake := "south", func() {}
			if name == "veth" {
				peer, remake = "peer0", b.addVeth
			}
			remake()
			b.start()
			var first resources
			for round := 1; round <= 3; round++ {
				runIP(b.host, "link del dev south")
				remake()
				waitLogged(t, b.daemon, `"cleared":"device_lost"`, round)
				b.wantBothWays(peer)
				first.wantSame(t, b.daemon)
			}
			b.ping(84)
			b.stop()
		})
	}
}

// blockedCapture is a device whose worker blocks in reading a pipe, until that is closed.
func blockedCapture(t *testing.T) (device string, pipe *os.File) {
	path := filepath.Join(lab.Dir(t), "capture")
	lab.Must(t, syscall.Mkfifo(path, 0o600))
	pipe, err := os.OpenFile(path, os.O_RDWR, 0)
	lab.Must(t, err)
	t.Cleanup(func() { _ = pipe.Close() }) // the test may have closed it
	lab.Must(t, pcapgo.NewWriter(pipe).WriteFileHeader(65535, layers.LinkTypeEthernet))
	return "net_pcap0,rx_pcap=" + path + ",tx_pcap=/dev/null", pipe
}

// stalledLab's second worker is stalled.
func stalledLab(t *testing.T) (*faultLab, *os.File) {
	device, pipe := blockedCapture(t)
	b := newFaultLab(t, 2, device).start()
	b.daemon.WaitLog(`"alarm":"worker_stalled"`)
	b.ping(84)
	return b, pipe
}

func TestFaultAnotherWorkerServesQueuesAndTheSlowPath(t *testing.T) {
	device, pipe := blockedCapture(t)
	// The first worker polls south, and would serve both the queue and the slow path's answers.
	d := newIsolated(t, sleepyWorkers(t, 2)+fmt.Sprintf(`
ports:
  - {name: south, device: %q}
  - {name: west, device: "net_tap0,iface=a", queues: 1, addresses: [%s/24], queue: {rate: 10Mbit}}
`, device, addressB))
	host := d.Namespace
	d.Start().WaitLog(`"alarm":"worker_stalled"`)
	host.Up("a", addressA+"/24", 1500)
	wire{a: host}.ping(84)
	lab.Must(t, pipe.Close())
	d.WaitLog(`"cleared":"worker_stalled"`)
	wire{a: host}.ping(84)
	d.Stop()
}

func TestFaultWorkerStallsAndResumes(t *testing.T) {
	b, pipe := stalledLab(t)
	b.daemon.Pcnd(0, "reload") // the old tables now wait for the worker
	lab.WantText(t, b.daemon.Pcnd(1, "reload").Stderr, "a worker is stalled")
	lab.Must(t, pipe.Close())
	b.daemon.WaitLog(`"cleared":"worker_stalled"`)
	b.daemon.Pcnd(0, "reload")
	b.wantForwarding()
	b.stop()
}

func TestFaultDeviceLosesWhatNoWorkerTakes(t *testing.T) {
	device, _ := blockedCapture(t)
	d := newIsolated(t, sleepyWorkers(t, 1)+fmt.Sprintf("ports: [{name: north, device: %q, wire: south}, {name: south, device: south}]", device))
	b := &faultLab{t: t, host: d.Namespace}
	b.addVeth()
	d.Start()
	b.feedUntil(b.host.Link("peer0"), "frames to be missed", func() uint64 { return d.Status().Ports["south"].RxMissed })
	d.WaitLog(`"port":"south","alarm":"rx_missed"`)
}

func TestFaultStalledWorkerDoesNotHoldUpTheEnd(t *testing.T) {
	b, _ := stalledLab(t)
	b.daemon.Signal(syscall.SIGTERM)
	b.daemon.Wait(1)
	lab.WantText(t, b.daemon.Log(), "did not stop")
	if w := lab.Decode[stats.Node](t, lab.ReadFile(t, b.daemon.StatsFile)).Workers; w[0].Stalled || !w[1].Stalled {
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
		conn, err := net.Dial("unix", w.daemon.Socket)
		lab.Must(t, err)
		t.Cleanup(func() { lab.Must(t, conn.Close()) })
		_, err = io.WriteString(conn, request)
		lab.Must(t, err)
	}
	w.daemon.Pcnd(0, "set", "east", "excess", "3Mbit")
	w.ping(84)
	if rate := w.daemon.Stop().Ports["east"].Meter.ExcessRate; rate != 3e6 {
		t.Errorf("the rate is %d", rate)
	}
}
