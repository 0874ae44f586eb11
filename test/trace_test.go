package test

import (
	"io"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"pcnd/internal/base/packet"
	"pcnd/internal/daemon/api"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/lab"
)

// At these rates the buckets gain next to nothing during a test.
const tracedNode = idleSleep + `pcn: {dscp: [EF]}
ports:
  - {name: west, device: "net_tap0,iface=a", wire: east}
  - name: east
    device: net_null0,no-rx=1
    meter: {threshold: {rate: 1, depth: 2500, trigger: 1000}, excess: {rate: 1, depth: 2500}}
  - {name: slow, device: "net_null1,no-rx=1", mtu: 600, queue: {rate: 100Mbit}}
  - {name: core, device: "net_null2,no-rx=1", addresses: [10.0.0.1/24]}
mpls: {classes: [{dscp: [EF], not_pcn: 4, nm: 5, thm: 6, etm: 7}]}
routes:
  - {prefix: 198.51.100.2/32, push: [100]}
  - {prefix: 198.51.100.3/32, port: slow}
  - {prefix: 198.51.100.4/32, via: 10.0.0.2}
labels: [{in: 200, pop: ip}]
`

const tracedFilter = "udp or mpls"

func datagram(host, tos uint8, size int, labels ...packet.Label) packet.Packet {
	return packet.Packet{
		SrcMAC: packet.MAC{2, 0, 0, 0, 0, 1}, DstMAC: packet.MAC{2, 0, 0, 0, 0, 2}, Labels: labels, TOS: tos, TTL: 64, Size: size,
		Src: netip.MustParseAddr("192.0.2.1"), Dst: netip.AddrFrom4([4]byte{198, 51, 100, host}), SrcPort: 5000, DstPort: 6000,
	}
}

func startTraced(t *testing.T) (d *lab.Daemon, send func(...packet.Packet)) {
	d = newIsolated(t, tracedNode).Start()
	d.Namespace.IP("link set dev a up")
	link := d.Namespace.Link("a")
	return d, func(packets ...packet.Packet) {
		for _, p := range packets {
			_, err := link.Write(p.Bytes())
			must(t, err)
		}
	}
}

func TestTraceTellsWhatEachStageDid(t *testing.T) {
	const nm, etm = 46<<2 | 2, 46<<2 | 3
	expired := datagram(2, 0, 100)
	expired.TTL = 1
	cases := []struct {
		packet.Packet
		want []string
	}{
		{datagram(1, nm, 1000), []string{": sent", "arrives on west", "DSCP 46 ECN 10", "stays NM", "1,500 of 2,500 bytes left, not below the trigger of 1,000", "sent by east"}},
		{datagram(1, nm, 1000), []string{"marked: NM becomes ThM", "ECN 01", "500 of 2,500 bytes left, below the trigger"}},
		{datagram(1, nm, 1000), []string{"NM becomes ThM", "excess meter at 1 bit/s: -", "in debt"}},
		{datagram(2, nm, 1000), []string{"label 100 TC 5", "marked: NM becomes ETM", "label 100 TC 7", "1004 bytes", "in debt"}},
		{datagram(1, 0, 100), []string{"DSCP 0 is not in pcn.dscp", "neither metered nor marked"}},
		{datagram(1, 0, 100, packet.Label{Value: 5, TTL: 9}), []string{": dropped (reserved_label)", "switch    dropped as reserved_label: it carries"}},
		{datagram(1, etm, 100, packet.Label{Value: 200, TC: 5, TTL: 9}), []string{"alarm pop_anomaly: a popped label", "stays ETM"}},
		{expired, []string{": dropped (ttl_expired)", "ICMP error"}},
		{datagram(3, 1, 100), []string{"joins the l4s queue of slow", "leaves the queue after", "sent by slow"}},
		{datagram(3, 0, 1000), []string{": sent", "joins the classic queue", "Fragment, 610 bytes", "Fragment, 424 bytes"}},
		{datagram(4, 0, 100), []string{": punted (unresolved)", "waits for its next hop"}},
	}
	d, send := startTraced(t)
	trace := d.Stream("waiting", "trace", "-n", "11", "--port", "west", tracedFilter)
	d.Pcnd(1, "trace").WantStderr("another trace is running")
	for _, c := range cases {
		send(c.Packet)
	}
	r := trace.Finish(0)
	r.WantStderr("traced 11 packets\n")
	for steps := range strings.SplitSeq(strings.TrimSpace(r.Stdout), "\n\n") {
		lab.WantText(t, steps, cases[lab.Decode[int](t, strings.Fields(steps)[1])-1].want...)
	}
	n := d.Stop()
	if pcn := n.Ports["east"].PCN; pcn.MarkedThM.Packets != 2 || pcn.MarkedETM.Packets != 1 || n.Drops["reserved_label"] != 1 || n.Drops["ttl_expired"] != 1 {
		t.Errorf("the counters disagree with the trace: %+v, %v", pcn, n.Drops)
	}
}

func TestTsharkReadsACaptureAsItGoes(t *testing.T) {
	testenv.NeedTool(t, "tshark")
	d, send := startTraced(t)
	capture := d.Stream("capturing", "capture", "-s", "63", "-w", "-", tracedFilter)
	d.Pcnd(1, "capture", "-w", "second.pcapng").WantStderr("another capture is running")
	if _, err := os.Stat(filepath.Join(d.Dir, "second.pcapng")); err == nil {
		t.Error("a refused capture left a file")
	}
	args := []string{"-n", "-l", "-r", "-", "-T", "fields", "-E", "separator=,"}
	for _, field := range strings.Fields("frame.interface_name frame.packet_flags_direction frame.len frame.cap_len mpls.exp") {
		args = append(args, "-e", field)
	}
	tshark := exec.CommandContext(t.Context(), "tshark", args...)
	tshark.Stdin = capture.Out
	lines := startLines(t, tshark)
	for _, c := range []struct {
		packet.Packet
		want []string
	}{
		{datagram(2, 46<<2|2, 1504), []string{"west,1,1504,63,", "east,2,1508,63,6"}},
		{datagram(3, 0, 60), []string{"west,1,60,60,", "slow,2,60,60,"}},
	} {
		send(c.Packet)
		for _, want := range c.want {
			if lines.Scan(); strings.ReplaceAll(lines.Text(), "0x0000000", "") != want {
				t.Errorf("tshark printed %q, want %q", lines.Text(), want)
			}
		}
	}
	must(t, capture.Process.Signal(syscall.SIGINT))
	must(t, tshark.Wait())
	capture.Finish(0).WantStderr("captured 4 packets, lost 0")
	d.Stop()
}

const busyNode = idleSleep + `ports: [{name: west, device: net_null0, wire: east}, {name: east, device: "net_null1,no-rx=1"}]`

// awaitFree waits until no other capture or trace is running.
func awaitFree(t *testing.T, d *lab.Daemon) {
	t.Helper()
	c := api.NewClient(d.Socket)
	testenv.Eventually(t, "the sessions to end", func() bool {
		stream, err := c.Capture(t.Context(), api.CaptureRequest{Count: 1})
		if err != nil {
			return false
		}
		_, err = io.Copy(io.Discard, stream)
		must(t, err)
		must(t, stream.Close())
		return c.Trace(t.Context(), api.TraceRequest{Count: 1}, func(api.TraceLine) error { return nil }) == nil
	})
}

func TestTracesAndCapturesOfABusyNode(t *testing.T) {
	d := lab.NewDaemon(t, busyNode).Start()

	d.Pcnd(0, "capture", "-n", "100", "--direction", "tx", "-w", "c.pcapng").WantStderr("captured 100 packets, lost 0")
	before := lab.ReadFile(t, filepath.Join(d.Dir, "c.pcapng"))
	d.Pcnd(2, "capture", "-w", "c.pcapng").WantStderr("replaces no file")
	if lab.ReadFile(t, filepath.Join(d.Dir, "c.pcapng")) != before {
		t.Error("the file has changed")
	}
	d.Pcnd(0, "capture", "--port", "east", "--direction", "rx", "--duration", "10ms", "-w", "-").WantStderr("captured 0 packets")
	d.Pcnd(0, "trace", "--port", "east", "--timeout", "10ms").WantStderr("no packet matched")
	for want, args := range map[string][]string{
		"as for tcpdump": {"trace", "udp and"}, "looks up no names": {"trace", "host", "localhost"}, "no port": {"trace", "--port", "x"},
		"1 to 10000": {"trace", "-n", "0"}, "not a direction": {"capture", "-w", "-", "--direction", "up"},
		"negative": {"capture", "-w", "-", "-n", "-1"}, "terminal": {"capture", "-w", "/dev/ptmx"},
	} {
		d.Pcnd(2, args...).WantStderr(want)
	}
	var kinds []string
	for line := range strings.Lines(d.Pcnd(0, "trace", "-n", "2", "--json").Stdout) {
		kinds = append(kinds, lab.Decode[api.TraceLine](t, line).Kind)
	}
	if !slices.Equal(kinds, []string{"listening", "packet", "packet", "end"}) {
		t.Errorf("the lines are %v", kinds)
	}

	// One client dies, and the other stops reading.
	gone := d.Stream("waiting", "trace", "--port", "east", "--timeout", "1h")
	stalled := d.Stream("capturing", "capture", "-w", "-")
	must(t, gone.Process.Kill())
	gone.Finish(-1)
	awaitFree(t, d)
	stalled.Finish(1).WantStderr("too slow")

	// A reader that lags is told what it has missed.
	lagging := d.Stream("capturing", "capture", "-n", "200000", "-w", "-")
	start := d.Status().Ports["west"].RxPackets
	testenv.Eventually(t, "the packets to pass", func() bool { return d.Status().Ports["west"].RxPackets > start+200_000 })
	lagging.Finish(0).WantStderr("too fast to be captured")

	// Sessions neither hold up a stop nor outlive the node.
	waiting := d.Stream("waiting", "trace", "--port", "east", "--timeout", "1h")
	stalled = d.Stream("capturing", "capture", "-w", "-")
	d.Stop()
	waiting.Finish(0).WantStderr("before the daemon stopped")
	// If the stop came before the socket was full, the capture is whole, and that is no failure.
	said := stalled.Finish(0, 1).Stderr
	if lab.WantText(t, said, "captured"); strings.Contains(said, "broke off") != (stalled.ProcessState.ExitCode() == 1) {
		t.Errorf("the capture ended with %v, and said:\n%s", stalled.ProcessState, said)
	}
}
