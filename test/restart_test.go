package test

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"pcnd/internal/control/admission"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/lab"
)

func keepingFlows(path string, maxFlows int) string {
	return strings.Replace(quietIngress, "max_flows: 8", "max_flows: "+strconv.Itoa(maxFlows)+"\n  state_file: "+path, 1)
}

func numberedCall(n int) string { return " /v1/flows/udp,192.0.2.1:1,203.0.113.1:" + strconv.Itoa(n) }

func TestRestartAfterSIGKILL(t *testing.T) {
	first := lab.NewDaemon(t, keepingFlows("flows.state", 16))
	first.Cmd.Dir = lab.Dir(t) // the path is relative to the config, not to this
	c, path := socketClient(t, first.Start()), filepath.Join(first.Dir, "flows.state")
	refused := func(maxFlows, exit int, why string) {
		lab.NewDaemon(t, keepingFlows(path, maxFlows)).Launch().Wait(exit, why)
	}
	refused(16, 1, "another daemon is using it")
	first.WriteConfig(keepingFlows("other.state", 16))
	first.Pcnd(2, "reload").WantStderr("ingress.state_file", "needs a restart")

	const kept, released, brief = 9, 10, 11
	for n := 1; n <= released; n++ {
		c.want(201, "", "PUT"+numberedCall(n), `{"rate": 64000, "lease_seconds": 600}`)
	}
	renewed := lab.Decode[admission.Flow](t, c.want(200, "", "PUT"+numberedCall(1), `{"rate": 80000, "priority": 7, "lease_seconds": 3600}`).body)
	c.want(200, "", "DELETE"+numberedCall(released), "")
	ending := lab.Decode[admission.Flow](t, c.want(201, "", "PUT"+numberedCall(brief), `{"rate": 1, "lease_seconds": 1}`).body)
	first.Kill()
	testenv.Eventually(t, "the brief lease to end", func() bool { return time.Now().After(ending.Expires) })
	refused(8, 2, "holds 9 flows and ingress.max_flows is 8")

	_, err := os.Stat(first.Socket)
	must(t, err) // it is stale
	second := lab.NewDaemon(t, keepingFlows(path, 16))
	second.Socket = first.Socket
	c = socketClient(t, second.Start())
	got := lab.Decode[admission.Flow](t, c.want(200, "", "GET"+numberedCall(1), "").body)
	if got.State != "admitted" || got.Rate != 80000 || got.Priority != 7 || got.Aggregate != "a-c" ||
		got.Since.Sub(renewed.Since).Abs() > time.Second || got.Expires.Sub(renewed.Expires).Abs() > time.Second {
		t.Errorf("%+v came back as %+v", renewed, got)
	}
	c.want(404, "unknown_flow", "GET"+numberedCall(released), "")
	c.want(404, "unknown_flow", "GET"+numberedCall(brief), "")
	if flows := second.Stop().Ingress.Flows; flows.Admitted != kept {
		t.Errorf("%+v, want %d admitted", flows, kept)
	}
}

func TestRestartColoursTheRestoredFlows(t *testing.T) {
	ns, hosts := lab.NewNamespace(t), wire{a: lab.NewNamespace(t), b: lab.NewNamespace(t)}
	// Unlike TAP ports, these links outlast the daemon.
	for port, host := range map[string]*lab.Namespace{"a": hosts.a, "b": hosts.b} {
		ns.IP("link add name to-"+port+" type veth peer name "+port+" netns "+host.Path(), "link set dev to-"+port+" up")
	}
	config := idleSleep + `pcn: {dscp: [EF]}
ports:
  - {name: outside, device: to-a, side: outside, wire: inside}
  - {name: inside, device: to-b}
decision: {admission: false}
ingress: {state_file: ` + filepath.Join(lab.Dir(t), "flows.state") + "}\n"
	first := daemonIn(t, ns, config).Start()
	hosts.up(1500)

	const notMarked = expedited | 0b10
	kept, released := netip.MustParseAddrPort(addressA+":5001"), netip.MustParseAddrPort(addressA+":5002")
	senders := map[netip.AddrPort]*lab.UDP{kept: hosts.a.UDP(kept, bestEffort), released: hosts.a.UDP(released, bestEffort)}
	listener := hosts.b.UDP(callee, 0)
	wantTOS := func(from netip.AddrPort, want uint8) {
		t.Helper()
		must(t, senders[from].Send([]byte("hello"), callee))
		_, tos, err := listener.Receive(make([]byte, 8))
		if must(t, err); tos != want {
			t.Errorf("a packet from %s arrived with TOS %#x, want %#x", from, tos, want)
		}
	}
	route := func(from netip.AddrPort) string { return fmt.Sprintf(" /v1/flows/udp,%s,%s", from, callee) }
	c := socketClient(t, first)
	for from := range senders {
		wantTOS(from, bestEffort)
		c.want(201, "", "PUT"+route(from), `{"rate": 1000000}`)
		wantTOS(from, notMarked)
	}
	c.want(200, "", "DELETE"+route(released), "")
	first.Kill()

	second := daemonIn(t, ns, config).Start()
	hosts.ping(84)
	wantTOS(kept, notMarked)
	wantTOS(released, bestEffort)
	second.Stop()
}

func TestRestartStateOnAFullDisk(t *testing.T) {
	testenv.NeedRoot(t)
	disk := lab.Dir(t)
	if err := syscall.Mount("tmpfs", disk, "tmpfs", 0, "size=1m"); err != nil {
		testenv.Lacks(t, "the right to mount a tmpfs: "+err.Error())
	}
	t.Cleanup(func() { must(t, syscall.Unmount(disk, 0)) })
	filler := writeFile(t, disk, "filler", strings.Repeat("x", 1<<20))

	busy := strings.Replace(keepingFlows(filepath.Join(disk, "flows.state"), 8), "net_null1,no-rx=1", "net_null1", 1)
	d := lab.NewDaemon(t, busy).Start()
	c := socketClient(t, d)
	lab.WantText(t, c.want(503, "state_file", "PUT"+numberedCall(1), `{"rate": 1}`).body, "no space left")
	d.WaitLog(`"alarm":"state_file"`)
	sent := d.Status().Ports["west"].TxPackets
	testenv.Eventually(t, "forwarding to go on", func() bool { return d.Status().Ports["west"].TxPackets > sent })

	must(t, os.Remove(filler))
	c.want(201, "", "PUT"+numberedCall(1), `{"rate": 1}`)
	d.WaitLog("can be written again")
	if in := d.Stop().Ingress; in.Refusals["state_file"] != 1 || in.Flows.Admitted != 1 {
		t.Errorf("want one refusal and one flow: %+v", in)
	}
}
