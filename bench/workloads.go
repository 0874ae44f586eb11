package main

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"

	"pcnd/internal/base/packet"
)

const (
	frameLen = 60
	efNM     = 0xba
)

// workload is some traffic, and what pcnd does with it besides marking.
type workload struct {
	name    string
	target  float64 // of testpmd's rate
	frames  int     // 0 means 1024
	frame   func(i int) packet.Packet
	in, out string // further keys of a wire's two ports
	routed  []exit // the ports to leave by, in place of a wire
	config  string
	flows   []string // standing flows, in JSON
	grows   float64  // bytes that a frame gains, before any tag of a routed port
	pcn     float64  // the share of PCN packets; 0 means all
	ring    bool     // on the net_ring loop, in place of pcap to null
}

const classes = "mpls: {classes: [{dscp: [EF], not_pcn: 4, nm: 5, thm: 6, etm: 7}]}\n"

var (
	mark = workload{name: "wire: marking", target: 0.85, frame: voice}
	push = workload{
		name: "wire: push", target: 0.7, frame: voice, grows: 4,
		config: classes + "routes: [{prefix: 198.51.100.0/24, push: [100]}]",
	}
	workloads = []workload{
		mark,
		push,
		{name: "wire: swap", target: 0.7, frame: labelled, config: classes + "labels: [{in: 100, swap: [200]}]"},
		{name: "wire: pop", target: 0.7, frame: labelled, grows: -4, config: classes + "labels: [{in: 100, pop: ip}]"},
		{name: "wire: push on tagged frames", target: 0.6, frame: tagged, grows: 4, config: push.config},
		{
			name: "wire: two labels on IPv6", target: 0.55, frame: voice6, grows: 8,
			config: classes + `routes: [{prefix: "2001:db8:2::/48", push: [100, 200]}]`,
		},
		routedPush("routed: lookup and push", 0.6, onePath),
		routedSwap("routed: swap", 0.6, onePath),
		routedPop("routed: pop and lookup", 0.5, onePath),
		routedPush("4 paths: lookup and push", 0.5, fourPaths),
		routedSwap("4 paths: swap", 0.5, fourPaths),
		routedPop("4 paths: pop and lookup", 0.5, fourPaths),
		ingress("ingress with 10,000 flows", 10000, 10000),
		realTraffic("like real traffic: IMIX and 100,000 routes", 100_000),
		{name: "wire: marking a shuffled mix", frame: mixed, frames: len(mix), pcn: 0.8, config: classes},
		{
			name: "egress and reports", frame: arriving, out: "side: outside,",
			config: "egress: {aggregates: [{name: a, prefixes: [192.0.2.0/24]}]}",
		},
		{name: "marking and the DualQ queue", frame: queued, pcn: 0.5, out: "queue: {rate: 100Gbit, packets: 4096},"},
		{name: "marking on the ring loop", frame: voice, ring: true},
	}
)

func (w workload) leavesDomain() bool { return strings.Contains(w.out, "outside") }

func voice(i int) packet.Packet {
	return packet.Packet{
		SrcMAC: packet.MAC{2, 0, 0, 0, 0, 1}, DstMAC: packet.MAC{2, 0, 0, 0, 0, 2},
		Src: netip.AddrFrom4([4]byte{192, 0, 2, byte(i >> 8)}), Dst: netip.AddrFrom4([4]byte{198, 51, 100, byte(i)}),
		TOS: efNM, TTL: 64, SrcPort: uint16(10000 + i>>16), DstPort: 6000, Size: frameLen,
	}
}

// voice6 has the 62 bytes that UDP in IPv6 needs.
func voice6(i int) packet.Packet {
	p := voice(i)
	p.Src = netip.AddrFrom16([16]byte{0x20, 1, 0xd, 0xb8, 0, 1, 15: byte(i >> 8)})
	p.Dst = netip.AddrFrom16([16]byte{0x20, 1, 0xd, 0xb8, 0, 2, 15: byte(i)})
	p.Size = 0
	return p
}

func tagged(i int) packet.Packet {
	p := voice(i)
	p.Tags = []packet.Tag{{ID: 7}}
	return p
}

func labelled(i int) packet.Packet {
	p := voice(i)
	p.Labels = []packet.Label{{Value: 100, TC: 5, TTL: 64}}
	return p
}

// arriving has all three marks.
func arriving(i int) packet.Packet {
	p := voice(i)
	p.TOS = []uint8{0xba, 0xb9, 0xbb, 0xb9}[i%4]
	return p
}

// queued is half PCN, a quarter L4S and a quarter Classic.
func queued(i int) packet.Packet {
	p := voice(i)
	p.TOS = []uint8{efNM, 1, efNM, 2}[i%4]
	return p
}

var mix = rand.New(rand.NewPCG(1, 2)).Perm(1025)

// mixed is IPv4, IPv6, VLAN, MPLS and non-PCN in equal parts.
func mixed(i int) packet.Packet {
	p := voice(i)
	switch mix[i] % 5 {
	case 1:
		p = voice6(i)
	case 2:
		p = tagged(i)
	case 3:
		p = labelled(i)
	case 4:
		p.TOS = 0
	}
	return p
}

// spread gives frames one each of so many entries, at random and without repeats.
func spread(entries, frames int, frame func(entry int) packet.Packet) func(int) packet.Packet {
	order := rand.New(rand.NewPCG(3, 4)).Perm(entries)[:frames]
	return func(i int) packet.Packet { return frame(order[i]) }
}

func list(key string, n int, item func(i int) string) string {
	var text strings.Builder
	text.WriteString(key + ":\n")
	for i := range n {
		text.WriteString("  - {" + item(i) + "}\n")
	}
	return text.String()
}

// ingress has exact flows, each policed to a rate that it stays under.
func ingress(name string, flows, frames int) workload {
	standing := make([]string, flows)
	for i := range standing {
		p := voice(i)
		standing[i] = fmt.Sprintf(`{"src": "%s", "dst": "%s", "proto": "udp", "src_port": %d, "dst_port": %d, "rate": "1G"}`, p.Src, p.Dst, p.SrcPort, p.DstPort)
	}
	return workload{
		name: name, target: 0.5, frames: frames, in: "side: outside,",
		frame: spread(flows, frames, func(i int) packet.Packet {
			p := voice(i)
			p.TOS = 0
			return p
		}),
		flows: standing,
	}
}

func subnet(i int) netip.Addr {
	return netip.AddrFrom4([4]byte{byte(16 + i>>16), byte(i >> 8), byte(i), 0})
}

func manyRoutes(name string, routes, frames int) workload {
	return workload{
		name: name, frames: frames, grows: 4,
		frame: spread(routes, frames, func(i int) packet.Packet {
			p := voice(i)
			p.Dst = subnet(i).Next()
			return p
		}),
		config: classes + list("routes", routes, func(i int) string { return fmt.Sprintf("prefix: %s/24, push: [%d]", subnet(i), 16+i%1000) }),
	}
}

func manyLabels(name string, labels, frames int) workload {
	return workload{
		name: name, frames: frames,
		frame: spread(labels, frames, func(i int) packet.Packet {
			p := labelled(i)
			p.Labels[0].Value = uint32(16 + i)
			return p
		}),
		config: classes + list("labels", labels, func(i int) string { return fmt.Sprintf("in: %d, swap: [%d]", 16+i, 17+i) }),
	}
}
