package slowpath

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"pcnd/internal/base/stats"
	"pcnd/internal/config"
)

func arpBody(op byte, mac config.MAC, sender string, targetMAC config.MAC, target string) []byte {
	return slices.Concat([]byte{0, 1, 8, 0, 6, 4, 0, op}, mac[:], addr(sender).AsSlice(), targetMAC[:], addr(target).AsSlice())
}

func arp(vlan uint16, op byte, mac config.MAC, sender, target string) []byte {
	return ether(vlan, layers.EthernetTypeARP, arpBody(op, mac, sender, config.MAC{}, target))
}

func nd(kind, flags byte, src, dst, target string, options ...byte) []byte {
	message := slices.Concat([]byte{kind, 0, 0, 0, flags, 0, 0, 0}, addr(target).AsSlice(), options)
	return framed(packet(src, dst, layers.IPProtocolICMPv6, message))
}

func option(kind byte, mac config.MAC) []byte { return append([]byte{kind, 1}, mac[:]...) }

const us6, host6, ourGroup = "2001:db8::1", "2001:db8::2", "ff02::1:ff00:1"

var neighbour6 = Neighbour{lan, 0, addr(host6)}

func TestARPIsAnsweredOnItsVLAN(t *testing.T) {
	r := newRig(t, node)
	o := only(t, r.send(KindNeighbour, core, arp(7, 1, hostMAC, "10.1.0.2", "10.1.0.1")))
	want(t, "reply", o.Data(), slices.Concat(hostMAC[:], portMACs[core][:], []byte{0x81, 0, 0, 7, 8, 6},
		arpBody(2, portMACs[core], "10.1.0.1", hostMAC, "10.1.0.2"), make([]byte, 14)))
	want(t, "port", o.port, core)
	want(t, "table", r.Neighbours(), []Entry{{via, hostMAC, "stale"}})

	r.send(KindNeighbour, core, arp(7, 1, otherMAC, "10.1.0.2", "10.1.0.2"))
	want(t, "MAC after a gratuitous ARP", r.installed[via], otherMAC)
}

func TestNothingIsLearntFrom(t *testing.T) {
	request := func(mac config.MAC, sender string) []byte { return arp(0, 1, mac, sender, "10.0.0.1") }
	ns := func(options ...byte) []byte { return nd(135, 0, host6, ourGroup, us6, options...) }
	source := option(1, hostMAC)
	for name, c := range map[string]struct {
		frame []byte
		want  stats.SlowPath
	}{
		"another VLAN":            {arp(9, 1, hostMAC, "10.0.0.2", "10.0.0.1"), stats.SlowPath{Ignored: 1}},
		"another port's address":  {arp(0, 1, hostMAC, "10.0.0.2", "10.1.0.1"), stats.SlowPath{Ignored: 1}},
		"a stranger's gratuitous": {arp(0, 1, hostMAC, "10.0.0.2", "10.0.0.2"), stats.SlowPath{Ignored: 1}},
		"an unasked reply":        {arp(0, 2, hostMAC, "10.0.0.2", "10.0.0.1"), stats.SlowPath{Ignored: 1}},
		"an unknown operation":    {arp(0, 3, hostMAC, "10.0.0.2", "10.0.0.1"), stats.SlowPath{Malformed: 1}},
		"an off-link sender":      {request(hostMAC, "192.0.2.1"), stats.SlowPath{ARPAnswered: 1}},
		"a probe":                 {request(hostMAC, "0.0.0.0"), stats.SlowPath{ARPAnswered: 1}},
		"a group MAC":             {request(broadcastMAC, "10.0.0.2"), stats.SlowPath{Malformed: 1}},
		"a broadcast sender":      {request(hostMAC, "10.0.255.255"), stats.SlowPath{Malformed: 1}},
		"our address":             {request(hostMAC, "10.0.0.1"), stats.SlowPath{Conflicts: 1}},
		"our other port":          {request(portMACs[core], "10.1.0.1"), stats.SlowPath{Ignored: 1}},
		"another hardware type":   {flip(request(hostMAC, "10.0.0.2"), 15), stats.SlowPath{Malformed: 1}},
		"a short ARP":             {request(hostMAC, "10.0.0.2")[:41], stats.SlowPath{Malformed: 1}},

		"a routed NS":            {flip(ns(source...), 21), stats.SlowPath{Malformed: 1}},
		"a bad checksum":         {flip(ns(source...), 56), stats.SlowPath{Malformed: 1}},
		"an empty option":        {ns(9, 0, 0, 0, 0, 0, 0, 0), stats.SlowPath{Malformed: 1}},
		"an overlong option":     {ns(9, 2, 0, 0, 0, 0, 0, 0), stats.SlowPath{Malformed: 1}},
		"a group MAC option":     {ns(option(1, broadcastMAC)...), stats.SlowPath{Malformed: 1}},
		"a multicast target":     {nd(135, 0, host6, ourGroup, "ff02::1"), stats.SlowPath{Malformed: 1}},
		"DAD with an option":     {nd(135, 0, "::", ourGroup, us6, source...), stats.SlowPath{Malformed: 1}},
		"unicast DAD":            {nd(135, 0, "::", us6, us6), stats.SlowPath{Malformed: 1}},
		"solicited multicast NA": {nd(136, 0x60, host6, "ff02::1", host6), stats.SlowPath{Malformed: 1}},
		"an NS for another":      {nd(135, 0, host6, ourGroup, "2001:db8::1:0:1", source...), stats.SlowPath{Ignored: 1}},
		"an off-link NS":         {nd(135, 0, "2001:db9::2", us6, us6, source...), stats.SlowPath{NSAnswered: 1}},
		"an NS without a MAC":    {nd(135, 0, host6, us6, us6), stats.SlowPath{NSAnswered: 1}},
		"an unasked NA":          {nd(136, 0x60, host6, us6, host6, option(2, hostMAC)...), stats.SlowPath{Ignored: 1}},
		"an NA for our address":  {nd(136, 0x20, host6, "ff02::1", us6), stats.SlowPath{Conflicts: 1}},
	} {
		r := newRig(t, node)
		out := r.send(KindNeighbour, lan, c.frame)
		want(t, name, r.Counters(), c.want)
		want(t, name+": frames", len(out), int(c.want.ARPAnswered+c.want.NSAnswered))
		want(t, name+": entries", len(r.Neighbours())+len(r.installed), 0)
	}
}

func TestSolicitationsAreAnswered(t *testing.T) {
	for _, c := range []struct {
		frame      []byte
		target, to string
		flags      byte
		mac        config.MAC
		learnt     int
	}{
		{nd(135, 0, host6, ourGroup, us6, option(1, otherMAC)...), us6, host6, 0xe0, otherMAC, 1},
		{nd(135, 0, "fe80::2", lanLinkLocal, lanLinkLocal, option(1, hostMAC)...), lanLinkLocal, "fe80::2", 0xe0, hostMAC, 1},
		{nd(135, 0, "::", ourGroup, us6), us6, "ff02::1", 0xa0, config.MAC{0x33, 0x33, 5: 1}, 0},
	} {
		r := newRig(t, node)
		o := only(t, r.send(KindNeighbour, lan, c.frame))
		flow, m := o.icmp(t)
		want(t, "flow", flow, c.target+">"+c.to)
		want(t, "type and hop limit", []byte{m[0], o.Data()[21]}, []byte{136, 255})
		want(t, "body", m[4:], slices.Concat([]byte{c.flags, 0, 0, 0}, addr(c.target).AsSlice(), option(2, portMACs[lan])))
		want(t, "MAC", o.dstMAC(), c.mac)
		want(t, "learnt", len(r.installed), c.learnt)
	}
}

func TestAdvertisementsFollowTheirFlags(t *testing.T) {
	r := newRig(t, node)
	o := only(t, r.sendTo(neighbour6, framed(udp("2001:db9::9", host6, 1))))
	flow, m := o.icmp(t)
	want(t, "solicitation", flow, us6+">ff02::1:ff00:2")
	want(t, "its MAC", o.dstMAC(), config.MAC{0x33, 0x33, 0xff, 0, 0, 2})
	want(t, "its body", m[8:], append(addr(host6).AsSlice(), option(1, portMACs[lan])...))

	for _, step := range []struct {
		flags  byte
		option []byte
		want   Entry
	}{
		{0x60, nil, Entry{neighbour6, config.MAC{}, "incomplete"}},
		{0x40, option(2, hostMAC), Entry{neighbour6, hostMAC, "reachable"}},
		{0x20, option(2, hostMAC), Entry{neighbour6, hostMAC, "reachable"}},
		{0x40, option(2, otherMAC), Entry{neighbour6, hostMAC, "stale"}},
		{0x40, nil, Entry{neighbour6, hostMAC, "reachable"}},
		{0x20, option(2, otherMAC), Entry{neighbour6, otherMAC, "stale"}},
	} {
		r.send(KindNeighbour, lan, nd(136, step.flags, host6, us6, host6, step.option...))
		want(t, "table", r.Neighbours(), []Entry{step.want})
		want(t, "dataplane", r.installed[neighbour6], step.want.MAC)
	}
}

func TestConflictsAreLoggedSparingly(t *testing.T) {
	r := newRig(t, node)
	for range 15 {
		r.send(KindNeighbour, lan, arp(0, 2, hostMAC, "10.0.0.1", "10.0.0.1"))
		r.wait(time.Second)
	}
	want(t, "lines", strings.Count(r.logged.String(), "02:00:00:00:00:aa"), 2)
}

func TestEachAddressIsAnnouncedOnce(t *testing.T) {
	r := newRig(t, node)
	announce := func() []output { return r.during(func() { r.Announce(0) }) }
	r.full = true
	announce()
	r.full = false
	out := announce()
	want(t, "announcements", len(out), 4)
	want(t, "ARP", out[0].Data()[14:42], arpBody(1, portMACs[lan], "10.0.0.1", config.MAC{}, "10.0.0.1"))
	flow, m := out[2].icmp(t)
	want(t, "NA", flow, lanLinkLocal+">ff02::1")
	want(t, "flags", m[4], 0xa0)
	want(t, "repeats", len(announce()), 0)

	r.configure(parse(t, strings.Replace(node, "10.1.0.1/", "10.1.0.9/", 1)))
	want(t, "new address", only(t, announce()).port, core)
}

func TestStaticNeighbours(t *testing.T) {
	r := newRig(t, node)
	r.sendTo(via, framed(udp("10.0.0.2", "198.51.100.1", 1)))
	pinned := parse(t, node+"neighbours: [{address: 10.1.0.2, mac: '02:00:00:00:00:bb'}]")
	want(t, "held packet", only(t, r.during(func() { r.configure(pinned) })).dstMAC(), otherMAC)

	r.send(KindNeighbour, core, arp(7, 2, hostMAC, "10.1.0.2", "10.1.0.1"))
	want(t, "probes", len(r.wait(time.Minute)), 0)
	want(t, "table", r.Neighbours(), []Entry{{via, otherMAC, "static"}})
	want(t, "dataplane", r.installed[via], otherMAC)

	r.configure(parse(t, node))
	want(t, "left", len(r.installed)+len(r.awaited)+len(r.Neighbours()), 0)
}

func TestNeighboursGoWithTheirInterface(t *testing.T) {
	r := newRig(t, node)
	r.send(KindNeighbour, lan, arp(0, 1, hostMAC, "10.0.0.2", "10.0.0.1"))
	r.send(KindNeighbour, lan, nd(135, 0, host6, us6, us6, option(1, hostMAC)...))
	r.sendTo(via, framed(udp("10.0.0.2", "198.51.100.1", 1)))
	r.configure(parse(t, strings.NewReplacer("vlan: 7", "vlan: 8", "10.0.0.1/", "10.9.0.1/").Replace(node)))
	want(t, "table", r.Neighbours(), []Entry{{neighbour6, hostMAC, "stale"}})
	want(t, "installed", len(r.installed), 1)
	want(t, "abandoned", r.Counters().Abandoned, 1)
}

func TestARateChangeAllocatesNothing(t *testing.T) {
	cfg := parse(t, node)
	faster, err := cfg.WithRate("east", "excess", 50e6)
	want(t, "error", err, nil)
	r := rigOf(t, cfg)
	want(t, "allocations", testing.AllocsPerRun(10, func() {
		r.configure(faster)
		r.configure(cfg)
		r.Tick(0)
	}), 0)
}
