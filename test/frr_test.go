//go:build frr

package test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"pcnd/internal/base/packet"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/lab"
)

// ospfLink is an interface's part of frr.conf.
func ospfLink(name, address string, more ...string) string {
	return fmt.Sprintf(`interface %s
 ip address %s
 ip ospf area 0
 ip ospf network point-to-point
 ip ospf hello-interval 1
 ip ospf dead-interval 5
 %s
exit
`, name, address, strings.Join(more, "\n "))
}

func ospfRouter(id string) string {
	return fmt.Sprintf("interface lo\n ip address %s/32\n ip ospf area 0\nexit\nrouter ospf\n ospf router-id %[1]s\n timers throttle lsa all 100\n timers lsa min-arrival 50\nexit\n", id)
}

// frrPair is two routers with a host behind each. Router n has its site's subnets in OSPF and OSPFv3, and 198.51.10n.0/24 in BGP.
type frrPair struct {
	routers [2]hostRouter
	frr     [2]lab.FRR
	hosts   [2]*lab.Namespace
}

func newFRRPair(t *testing.T) *frrPair {
	p, spaces := &frrPair{}, [2]*lab.Namespace{newStation(t), newStation(t)}
	cable(spaces[0], "to-core", spaces[1], "to-core")
	for i, ns := range spaces {
		n, other, host := i+1, 2-i, newStation(t)
		cable(ns, "to-site", host, "eth0")
		host.IP(fmt.Sprintf("address add 10.%d.0.2/24 dev eth0", n), fmt.Sprintf("address add 2001:db8:%d::2/64 dev eth0", n), fmt.Sprintf("address add 198.51.10%d.2/24 dev eth0", n),
			fmt.Sprintf("route add default via 10.%d.0.1", n), fmt.Sprintf("route add default via 2001:db8:%d::1", n))
		p.hosts[i] = host
		p.routers[i] = startRouter(t, ns, "ports:\n"+hostPort("site", "")+hostPort("core", fmt.Sprintf(`mac: "02:00:00:00:00:0%d", queue: {rate: 100Mbit}`, n)))
		p.frr[i] = ns.FRR(ospfRouter(fmt.Sprint("10.255.0.", n)) +
			ospfLink("core0", fmt.Sprintf("10.0.0.%d/24", n), "ip ospf bfd", "ipv6 ospf6 area 0", "ipv6 ospf6 network point-to-point", "ipv6 ospf6 hello-interval 1", "ipv6 ospf6 dead-interval 5") +
			ospfLink("site0", fmt.Sprintf("10.%d.0.1/24", n), "ip ospf passive", fmt.Sprintf("ipv6 address 2001:db8:%d::1/64", n), fmt.Sprintf("ip address 198.51.10%d.1/24", n), "ipv6 ospf6 area 0", "ipv6 ospf6 passive") +
			fmt.Sprintf(`router ospf6
 ospf6 router-id 10.255.0.%d
exit
router bgp 6450%[1]d
 no bgp ebgp-requires-policy
 no bgp network import-check
 neighbor 10.0.0.%[2]d remote-as external
 neighbor 10.0.0.%[2]d bfd
 neighbor 10.0.0.%[2]d timers 1 5
 neighbor 10.0.0.%[2]d timers connect 1
 address-family ipv4 unicast
  network 198.51.10%[1]d.0/25
 exit-address-family
exit
`, n, other))
	}
	return p
}

// awaitAll waits for every protocol, and for traffic to follow its routes.
func (p *frrPair) awaitAll(t *testing.T) {
	t.Helper()
	for _, address := range []string{"10.2.0.2", "2001:db8:2::2", "198.51.102.2"} {
		awaitPing(t, p.hosts[0], address)
	}
	for command, text := range map[string]string{
		"show ip ospf neighbor": "Full", "show ipv6 ospf6 neighbor": "Full", "show bgp neighbors": "Established", "show bfd peers": "Status: up",
	} {
		testenv.Eventually(t, command+" to say "+text, func() bool { return strings.Contains(p.frr[0].Ask(command), text) })
	}
	testenv.Eventually(t, "BGP's route", func() bool { return p.routers[0].lookUp("198.51.102.2").Prefix.Bits() == 25 })
}

func TestFRRSpeaksThroughPortsAndTrafficFollowsItsRoutes(t *testing.T) {
	p := newFRRPair(t)
	p.awaitAll(t)
	if text := p.routers[0].Namespace.Run("cat", "/proc/sys/net/ipv4/ip_forward", "/proc/sys/net/ipv6/conf/all/forwarding"); text != "0\n0\n" {
		t.Errorf("Linux forwards: %q", text)
	}
	if q := p.routers[0].Status().Ports["core"].Queue; q.Control.Arrived < 10 {
		t.Errorf("the protocols did not use the control queue: %+v", q.Control)
	}

	p.frr[1].Ask("configure", "router bgp", "address-family ipv4 unicast", "no network 198.51.102.0/25")
	testenv.Eventually(t, "BGP's route to go", func() bool { return p.routers[0].lookUp("198.51.102.2").Prefix.Bits() != 25 })
	p.frr[1].Ask("configure", "router bgp", "address-family ipv4 unicast", "network 198.51.102.0/25")

	p.routers[0] = p.routers[0].restart(func() { p.routers[1].awaitRoute("10.1.0.2", " ") })
	p.awaitAll(t)
	for _, r := range p.routers {
		r.Stop()
	}
}

func TestFRRKeepsItsAdjacenciesInAFlood(t *testing.T) {
	p := newFRRPair(t)
	p.awaitAll(t)
	// Linux must hear its neighbour's answers again and again.
	for _, r := range p.routers {
		r.Namespace.Sysctl("ipv4/neigh/core0/base_reachable_time_ms=500", "ipv4/neigh/core0/delay_first_probe_time=1", "ipv4/neigh/core0/retrans_time_ms=200")
	}
	history := func() (text string) {
		for _, frr := range p.frr {
			for line := range strings.Lines(frr.Ask("show bfd peers counters", "show bgp neighbors", "show ip ospf neighbor detail")) {
				if strings.Contains(line, "down events") || strings.Contains(line, "Connections established") || strings.Contains(line, "state changes") {
					text += line
				}
			}
		}
		return text
	}
	before := history()
	lab.WantText(t, before, "down events", "Connections established", "state changes")

	expiring := packet.Packet{
		DstMAC: packet.MAC{2, 0, 0, 0, 0, 1}, SrcMAC: packet.MAC{2, 0, 0, 0, 0, 2}, TTL: 1, Size: 80,
		Src: netip.MustParseAddr("10.0.0.2"), Dst: netip.MustParseAddr("10.1.0.2"),
	}
	echo := gopacket.NewSerializeBuffer()
	must(t, gopacket.SerializeLayers(echo, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true},
		&layers.Ethernet{SrcMAC: expiring.SrcMAC[:], DstMAC: expiring.DstMAC[:], EthernetType: layers.EthernetTypeIPv4},
		&layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolICMPv4, SrcIP: expiring.Src.AsSlice(), DstIP: expiring.Src.Prev().AsSlice()},
		&layers.ICMPv4{TypeCode: layers.CreateICMPv4TypeCode(layers.ICMPv4TypeEchoRequest, 0)}))
	// The neighbour itself scans the link, and a stranger asks for the router and answers unasked.
	const all, stranger = "\xff\xff\xff\xff\xff\xff", "\x02\x00\x00\x00\x00\x63"
	arp := func(to, from, op, sender, target string) []byte {
		return []byte(to + from + "\x08\x06\x00\x01\x08\x00\x06\x04\x00" + op + from + "\x0a\x00\x00" + sender + to + "\x0a\x00\x00" + target)
	}
	answer := arp(string(expiring.DstMAC[:]), stranger, "\x02", "\x63", "\x01")
	frames := [][]byte{
		echo.Bytes(), expiring.Bytes(), arp(all, string(expiring.SrcMAC[:]), "\x01", "\x02", "\x63"), arp(all, stranger, "\x01", "\x63", "\x01"), answer, answer,
	}
	wire := p.routers[1].Namespace.Link("to-core")
	const perSecond, length = 60_000, 8 * time.Second
	for n, start := 0, time.Now(); time.Since(start) < length; n++ {
		time.Sleep(time.Until(start.Add(time.Duration(n/100*100) * time.Second / perSecond)))
		_, err := wire.Write(frames[n%len(frames)])
		must(t, err)
	}

	if after := history(); after != before {
		t.Errorf("before the flood:\n%safter it:\n%s", before, after)
	}
	if s := p.routers[0].Stop(); s.Drops["slow_path_limit"] < 5*s.Linux.Delivered || s.Drops["ttl_expired"] < 10_000 {
		t.Errorf("that was no flood: drops %v, %+v", s.Drops, s.Linux)
	}
}

// The ingress and the egress are joined by a wide router, and by a narrow one that supports 20 calls.
func TestFRRReroutesAndJustEnoughCallsEnd(t *testing.T) {
	const offered, fit = 30, 20
	d := &inband{domain: emptyDomain(t), received: map[uint16]reception{}}
	d.ingressNS, d.egressNS = newStation(t), newStation(t)
	cable(d.a, "eth0", d.ingressNS, "to-site")
	cable(d.b, "eth0", d.egressNS, "to-site")
	d.a.IP("address add "+addressA+"/31 dev eth0", "route add default via 192.0.2.0")
	d.b.IP("address add "+addressB+"/31 dev eth0", "route add default via 192.0.2.3")

	middle := map[string]hostRouter{}
	for i, name := range []string{"wide", "narrow"} {
		ns, size := newStation(t), []linkSize{{100, 120, 150}, {19, fit + 0.5, 27}}[i]
		cable(d.ingressNS, "to-"+name, ns, "to-in")
		cable(d.egressNS, "to-"+name, ns, "to-out")
		middle[name] = startRouter(t, ns, "pcn: {dscp: [EF]}\nports:\n"+hostPort("in", "")+hostPort("out", fmt.Sprintf(
			"queue: {rate: %d}, meter: {threshold: {rate: %d}, excess: {rate: %d}}", rateOfCalls(size.capacity), rateOfCalls(size.admissible), rateOfCalls(size.supportable))))
		ns.FRR(ospfRouter(fmt.Sprint("10.255.0.", i+1)) + ospfLink("in0", fmt.Sprintf("10.1.%d.2/30", i)) + ospfLink("out0", fmt.Sprintf("10.2.%d.2/30", i)))
	}
	// The MACs settle which calls take which path.
	const ports = `ports:
  - {name: site, device: to-site, host: site0, mac: "02:00:00:00:0%d:00", side: outside}
  - {name: wide, device: to-wide, host: wide0, mac: "02:00:00:00:0%[1]d:01"}
  - {name: narrow, device: to-narrow, host: narrow0, mac: "02:00:00:00:0%[1]d:02"}
`
	d.ingressNS.IP("address add " + ingressAddress + "/32 dev lo")
	d.ingress = d.start("", d.ingressNS, d.authority.api("listen: '"+ingressAddress+":7070', token_file: $DIR/token, tls: {cert: $DIR/server.pem, key: $DIR/server.key}")+
		fmt.Sprintf(ports, 1)+"node: in\ndecision: {ramp_rate: 1Gbit}\ningress: {aggregates: [{name: in-out, egress: out, prefixes: ["+addressB+"]}]}\n")
	d.egress = d.start("", d.egressNS, d.authority.api("token_file: $DIR/token, tls: {ca: $DIR/ca.pem}")+
		fmt.Sprintf(ports, 2)+"node: out\negress: {aggregates: [{name: in-out, prefixes: ["+addressA+"], report_to: 'https://"+ingressAddress+":7070'}]}\n")
	for i, ns := range []*lab.Namespace{d.ingressNS, d.egressNS} {
		ns.FRR(ospfRouter([]string{ingressAddress, "203.0.113.2"}[i]) + ospfLink("site0", []string{"192.0.2.0/31", "192.0.2.3/31"}[i], "ip ospf passive") +
			ospfLink("wide0", fmt.Sprintf("10.%d.0.1/30", i+1)) + ospfLink("narrow0", fmt.Sprintf("10.%d.1.1/30", i+1)))
	}
	ingress, egress := hostRouter{d.ingress, t}, hostRouter{d.egress, t}
	d.await("both paths", func() bool {
		return len(ingress.lookUp(addressB).Paths) == 2 && len(egress.lookUp(addressA).Paths) == 2
	})
	awaitPing(t, d.a, addressB)
	go receiveAll(d.b.UDP(callee, 0), d.onPacket)
	d.awaitReports(2)

	calls := d.admit(offered, lowPriority)
	d.startCalls(calls, packetGap)
	d.awaitNoLoss(calls)
	for name, r := range middle {
		if pcn := r.Status().Ports["out"].PCN; pcn.NM.Packets+pcn.ThM.Packets < 200 || d.aggregate().TerminatedFlows != 0 {
			t.Fatalf("the %s path carried %+v, and the aggregate is %+v", name, pcn, d.aggregate())
		}
	}

	// The ingress's own links stay up, so only FRR can tell it.
	middle["wide"].Namespace.IP("link set dev to-out down")
	ingress.awaitRoute(addressB, "linux forward narrow")
	ended := d.awaitTermination(offered - fit)
	if t.Logf("%d calls ended, where %d would do", ended, offered-fit); ended > offered-fit+3 {
		t.Error("that is too many")
	}
	d.awaitNoLoss(d.stillAdmitted(calls))
	if now := d.aggregate().TerminatedFlows; now != ended {
		t.Errorf("%d more calls ended later", now-ended)
	}
}
