package test

import (
	"fmt"
	"net"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"pcnd/internal/daemon/api"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/lab"
)

func TestRoutersCarryPing(t *testing.T) {
	c := newChain(t)
	for _, f := range families {
		// No link has a neighbour yet, so the request waits at every hop.
		lab.WantText(t, pingOnce(c.a, f.b), "ttl=61")
		for _, address := range slices.Concat(f.near, f.far) {
			pingOnce(c.a, address)
		}
	}
	pingOnce(c.a, "-M", "dont", "-s", "4000", families[0].b)
	pingRefused(t, c.a, "From 192.0.2.1 icmp_seq=1 Destination Net Unreachable", "203.0.113.1")
	pingRefused(t, c.a, "From 2001:db8:a::1 icmp_seq=1 Destination unreachable: No route", "2001:db8:c::1")
	pingRefused(t, c.a, "From 10.0.2.2 icmp_seq=1 Destination Host Unreachable", "198.51.100.3")

	own := strings.Fields(c.a.Run("ip", "-brief", "link", "show", "dev", "a"))[2]
	if gateways := c.a.Run("ip", "neighbour"); !strings.Contains(gateways, "lladdr") || strings.Contains(gateways, own) {
		t.Errorf("the router needs a MAC other than the host's %s:\n%s", own, gateways)
	}
	list := lab.Decode[api.Neighbours](t, c.routers[0].Pcnd(0, "neighbours", "--json").Stdout).Neighbours
	if len(list) == 0 || list[0].Port != "west" || list[0].Address.String() != families[0].a || list[0].MAC != own {
		t.Errorf("host a, at %s, is not the first of %+v", own, list)
	}
	table := strings.Join(strings.Fields(c.routers[1].Pcnd(0, "neighbours").Stdout), " ")
	lab.WantText(t, table, "west - 10.0.1.1 ", "east 42 10.0.2.2 ", "east 42 2001:db8:2::2 ")
	c.stop()
}

func TestRoutersShowInTraceroute(t *testing.T) {
	c := newChain(t)
	for _, f := range families {
		want := fmt.Sprintf("%s %s <MPLS:L=100,E=0,S=1,T=1> %s <MPLS:L=200,E=0,S=0,T=1/L=300,E=0,S=1,T=1> %s",
			f.near[0], f.near[1], f.near[2], f.b)
		for _, method := range []string{"default", "icmp"} {
			out := c.a.Run("traceroute", f.flag, "-M", method, "-n", "-e", "-q", "1", "-N", "1", "-m", "5", "-w", "20", f.b)
			var hops []string
			for _, line := range strings.Split(strings.TrimSpace(out), "\n")[1:] {
				if fields := strings.Fields(line); len(fields) > 3 {
					hops = append(hops, fields[1:len(fields)-2]...) // without the number and the time
				}
			}
			if strings.Join(hops, " ") != want {
				t.Errorf("method %s: want %s in:\n%s", method, want, out)
			}
		}
	}
	c.stop()
}

func TestRoutersLetTCPDiscoverThePathMTU(t *testing.T) {
	c := newChain(t)
	for _, f := range families {
		echoOverTCP(t, c.a, c.b, net.JoinHostPort(f.b, "7"))
		lab.WantText(t, c.a.Run("ip", "route", "get", f.b), "mtu 1492")
		lab.WantText(t, c.b.Run("ip", "route", "get", f.a), "mtu 1496")
		pingOnce(c.a, "-M", "do", "-s", fmt.Sprint(1492-f.headers), f.b)
	}
	c.stop()
}

func TestRoutersCoreLinksDecodeInTshark(t *testing.T) {
	testenv.NeedTool(t, "tshark")
	c := newChain(t)
	// The fields are VLAN, labels, TCs, bottom of stack, TTLs and the IP destination.
	for router, want := range map[int]string{1: ";100;5;1;63;198.51.100.2", 2: "42;200,300;5,5;0,1;62,62;198.51.100.2"} {
		file := filepath.Join(t.TempDir(), "core.pcapng")
		dumpcap := exec.CommandContext(t.Context(), "dumpcap", "-i", "west", "-f", "inbound and greater 700", "-c", "1", "-w", file)
		dumpcap.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
		must(t, c.routers[router].Namespace.Do(dumpcap.Start))
		done := make(chan error, 1)
		go func() { done <- dumpcap.Wait() }()
		testenv.Eventually(t, "a captured request", func() bool {
			pingOnce(c.a, "-Q", "0xba", "-s", "700", families[0].b) // EF, not marked
			return len(done) > 0
		})
		must(t, <-done)
		got, err := exec.CommandContext(t.Context(), "tshark", "-n", "-r", file, "-T", "fields", "-E", "separator=;", "-e", "vlan.id",
			"-e", "mpls.label", "-e", "mpls.exp", "-e", "mpls.bottom", "-e", "mpls.ttl", "-e", "ip.dst").Output()
		if err != nil || strings.TrimSpace(string(got)) != want {
			t.Errorf("into router %d: got %q, %v; want %q", router, got, err, want)
		}
	}
	c.stop()
}

func TestRoutersTakeNewRoutesAndLabelsOnSIGHUP(t *testing.T) {
	c := newChain(t)
	reload := func(router int, config string) {
		d := c.routers[router]
		before := d.Status().Generation
		d.WriteConfig(idleSleep + chainClasses + config)
		d.Signal(syscall.SIGHUP)
		testenv.Eventually(t, "new tables", func() bool { return d.Status().Generation > before })
	}
	b := families[0].b
	pingOnce(c.a, b)

	reload(0, strings.Replace(pushRouter, "push: [100]", "push: [101]", 1))
	_, err := c.a.Dial("udp", b+":9").Write([]byte("lost"))
	must(t, err)
	testenv.Eventually(t, "the unknown label to be counted", func() bool { return c.routers[1].Status().Drops["unknown_label"] == 1 })

	reload(1, swapRouter+"  - {in: 101, swap: [300], via: 10.0.2.2}\n")
	pingOnce(c.a, b)
	pingOnce(c.a, families[1].b) // still under label 100
	c.stop()
}

func TestRoutedFrameTooBigForAWireIsAnswered(t *testing.T) {
	w := tapWire(t, 1500)
	w.ping(1498)
	w.daemon.WriteConfig(lab.ReadFile(t, w.daemon.ConfigFile) + "routes: [{prefix: " + addressB + "/32, push: [100, 200]}]\n")
	w.daemon.Pcnd(0, "reload")
	pingRefused(t, w.a, "Frag needed and DF set (mtu = 1492)", "-M", "do", "-s", "1470", addressB)
	if n := w.daemon.Stop(); n.Drops["too_big"] != 1 || n.SlowPath.TooBig != 1 {
		t.Errorf("drops %v, slow path %+v", n.Drops, n.SlowPath)
	}
}
