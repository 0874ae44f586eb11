package test

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"pcnd/internal/daemon/api"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/lab"
)

// hostLab is a router between two hosts. Host b also has the addresses of 198.51.100.0/24.
func hostLab(t *testing.T, more string) (r hostRouter, a, b *lab.Namespace) {
	ns := newStation(t)
	a, b = newStation(t), newStation(t)
	cable(ns, "to-a", a, "eth0")
	cable(ns, "to-b", b, "eth0")
	r = startRouter(t, ns, "ports:\n"+hostPort("a", `mac: "02:00:00:00:00:0a", mtu: 1400`)+hostPort("b", "")+more)
	for i, host := range []*lab.Namespace{a, b} {
		name, n := string(rune('a'+i))+"0", i+1
		ns.IP(fmt.Sprintf("address add 10.%d.0.1/24 dev %s", n, name), fmt.Sprintf("address add 2001:db8:%d::1/64 dev %s", n, name))
		host.IP(fmt.Sprintf("address add 10.%d.0.2/24 dev eth0", n), fmt.Sprintf("address add 2001:db8:%d::2/64 dev eth0", n),
			fmt.Sprintf("route add default via 10.%d.0.1", n), fmt.Sprintf("route add default via 2001:db8:%d::1", n))
	}
	b.IP("address add 198.51.100.1/24 dev lo")
	return r, a, b
}

func TestLinuxAnswersForAPortAndPcndForwards(t *testing.T) {
	t.Parallel()
	r, a, _ := hostLab(t, "")
	ns := r.Namespace
	ns.IP("address add 10.255.0.1/32 dev lo")
	a.IP("link set dev eth0 mtu 1400")
	for _, address := range []string{"10.1.0.1", "10.2.0.1", "10.255.0.1", "2001:db8:1::1", "10.2.0.2", "2001:db8:2::2"} {
		awaitPing(t, a, address)
	}
	lab.WantText(t, ns.Run("ip", "link", "show", "dev", "a0"), "LOWER_UP", "mtu 1400", "02:00:00:00:00:0a")
	lab.WantText(t, a.Run("traceroute", "-n", "-q", "1", "10.2.0.2"), "1  10.1.0.1", "2  10.2.0.2")
	lab.WantText(t, strings.Join(strings.Fields(r.Pcnd(0, "neighbours").Stdout), " "), "b - 10.2.0.2 ", "b - 2001:db8:2::2 ")

	// Far more than any burst that the way to Linux allows.
	client, server := a.Connect(ns, "10.255.0.1:179")
	go func() { _, _ = client.Write(make([]byte, 5<<20)) }() // the reader tells
	_, err := io.CopyN(io.Discard, server, 5<<20)
	must(t, err)

	before := r.Status().Linux.Delivered
	a.Run("ping", "-f", "-c", "500", "10.2.0.2")
	if n := r.Status().Linux.Delivered - before; n > 100 {
		t.Errorf("Linux got %d packets while 1,000 crossed", n)
	}

	// A neighbour of the operator's takes the place of the learnt one.
	ns.IP("neighbour replace 10.2.0.2 dev b0 lladdr 02:00:00:00:00:99 nud permanent")
	testenv.Eventually(t, "the neighbour", func() bool { return strings.Contains(r.Pcnd(0, "neighbours").Stdout, "02:00:00:00:00:99  static") })
	ns.IP("neighbour delete 10.2.0.2 dev b0")
	awaitPing(t, a, "10.2.0.2")

	ns.IP("link set dev to-b down")
	r.awaitLink("b0", "NO-CARRIER")
	ns.IP("link set dev to-b up")
	r.awaitLink("b0", "LOWER_UP")

	r = r.restart(func() { r.awaitLink("a0", "NO-CARRIER") })
	awaitPing(t, a, "10.2.0.2")

	ns.IP("link delete b0")
	r.awaitRoute("10.2.0.2", " ")
	r.awaitLink("b0", "LOWER_UP")
	ns.IP("address add 10.2.0.1/24 dev b0")
	awaitPing(t, a, "10.2.0.2")

	r.Stop()
	if filters := ns.Run("tc", "filter", "show", "dev", "to-a", "ingress"); filters != "" {
		t.Errorf("a filter is left: %s", filters)
	}
}

func TestStaticAndLearntRoutesStandTogether(t *testing.T) {
	t.Parallel()
	r, a, b := hostLab(t, "routes: [{prefix: 198.51.0.0/16, via: 10.2.0.2, port: b}, {prefix: 198.51.100.128/25, blackhole: true}]")
	ns := r.Namespace
	awaitPing(t, a, "198.51.100.1")

	ns.IP("link add name other up type veth peer name other-end", "route add 198.51.100.128/25 via 10.2.0.2", "route add 198.51.100.0/24 dev other")
	r.awaitRoute("198.51.100.1", "linux unreachable")
	r.awaitRoute("198.51.100.129", "static blackhole")
	out, _ := a.Try("ping", "-c", "1", "198.51.100.1") // it is to fail
	lab.WantText(t, out, "From 10.1.0.1", "Net Unreachable")
	r.WaitLog(`"entry":"route 198.51.100.0/24"`)
	r.Pcnd(0, "routes").WantStdout("198.51.100.0/24 is not as Linux has it: it leads to other,", "10.1.0.1/32", "static")
	if l := r.Status().Linux; l.Unfollowed != 1 {
		t.Errorf("the counters are %+v", l)
	}

	// IPv4 by an IPv6 next hop, in an object that then changes under its route.
	b.IP("address add fe80::b/64 dev eth0")
	ns.IP("nexthop add id 1 via fe80::b dev b0", "route replace 198.51.100.0/24 nhid 1")
	awaitPing(t, a, "198.51.100.1")
	lab.WantText(t, strings.Join(strings.Fields(r.Pcnd(0, "routes", "198.51.100.1").Stdout), " "), "198.51.100.0/24 linux forward b fe80::b - 100%")
	ns.IP("nexthop replace id 1 via fe80::a dev a0")
	r.awaitRoute("198.51.100.1", "linux forward a")
	ns.IP("nexthop delete id 1")
	r.awaitRoute("198.51.100.1", "static forward b")
	for _, port := range []string{"a", "b"} { // its number is used again
		ns.IP("nexthop add id 1 via fe80::b dev "+port+"0", "route add 198.51.100.0/24 nhid 1")
		r.awaitRoute("198.51.100.1", "linux forward "+port)
		ns.IP("route delete 198.51.100.0/24", "nexthop delete id 1")
	}

	r.WriteConfig(strings.Replace(lab.ReadFile(t, r.ConfigFile), "198.51.100.128/25", "198.51.101.0/24", 1))
	r.Pcnd(0, "reload")
	r.awaitRoute("198.51.100.129", "linux forward b")

	r.Pcnd(1, "routes", "203.0.113.1").WantStderr("no entry matches 203.0.113.1")
	r.Pcnd(2, "routes", "nonsense").WantStderr("is not an address")
	r.Pcnd(2, "labels", "3").WantStderr("from 16 to")
	if found := lab.Decode[api.Entries](t, r.Pcnd(0, "labels", "--json").Stdout); len(found.Entries) != 0 {
		t.Errorf("the labels are %+v", found)
	}
	r.Stop()
}

func TestAHostInterfaceThatCannotBeMadeIsNamed(t *testing.T) {
	t.Parallel()
	const config = idleSleep + "ports: [{name: a, device: 'net_null0,no-rx=1', host: %s}]"
	ns := lab.NewNamespace(t)
	daemonIn(t, ns, fmt.Sprintf(config, "lo")).Launch().Wait(1, `port "a": host lo: an interface of another kind`)
	first := daemonIn(t, ns, fmt.Sprintf(config, "a0")).Start()
	daemonIn(t, ns, fmt.Sprintf(config, "a0")).Launch().Wait(1, "another port or process has that interface open")
	first.Stop()
}
