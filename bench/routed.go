package main

import (
	"fmt"
	"net/netip"
	"strings"

	"pcnd/internal/base/packet"
)

// routedIn is the keys of the routed port that frames arrive on, untagged or on VLAN 7.
const routedIn = `mac: "02:00:00:00:00:02", addresses: [10.0.0.1/24, {address: 10.0.7.1/24, vlan: 7}],`

// exit is a port that frames leave by. A routed one has the subnet 10.n.0.0/24, and one neighbour.
type exit struct {
	name    string
	n, vlan int
}

var (
	fourPaths = []exit{{"out", 1, 0}, {"out2", 2, 0}, {"out3", 3, 0}, {"out4", 4, 0}}
	onePath   = fourPaths[:1]
)

func (w workload) exits() []exit {
	if w.routed == nil {
		return onePath
	}
	return w.routed
}

// keys leave room in the MTU for a label on a full frame.
func (e exit) keys() string {
	return fmt.Sprintf("addresses: [{address: 10.%d.0.1/24, vlan: %d}], mtu: 1504,", e.n, e.vlan)
}

func neighbours(exits []exit) string {
	return list("neighbours", len(exits), func(i int) string {
		return fmt.Sprintf(`address: 10.%d.0.2, mac: "02:00:00:00:%02x:02"`, exits[i].n, exits[i].n)
	})
}

// pathsBy returns an entry's paths. Unless key is empty, each has a label of its own under it.
func pathsBy(exits []exit, key string, firstLabel int) string {
	paths := make([]string, len(exits))
	for i, e := range exits {
		if paths[i] = fmt.Sprintf("via: 10.%d.0.2", e.n); key != "" {
			paths[i] += fmt.Sprintf(", %s: [%d]", key, firstLabel+i)
		}
	}
	if len(paths) == 1 {
		return paths[0] // as a build without paths can read it too
	}
	return "paths: [{" + strings.Join(paths, "}, {") + "}]"
}

func routedPush(name string, target float64, exits []exit) workload {
	return workload{
		name: name, target: target, routed: exits, frame: voice, grows: 4,
		config: classes + neighbours(exits) + "routes: [{prefix: 198.51.100.0/24, " + pathsBy(exits, "push", 200) + "}]",
	}
}

func routedSwap(name string, target float64, exits []exit) workload {
	return workload{
		name: name, target: target, routed: exits, frame: labelled,
		config: classes + neighbours(exits) + "labels: [{in: 100, payload: ip, " + pathsBy(exits, "swap", 200) + "}]",
	}
}

func routedPop(name string, target float64, exits []exit) workload {
	return workload{
		name: name, target: target, routed: exits, frame: labelled, grows: -4,
		config: classes + neighbours(exits) + "labels: [{in: 100, pop: ip}]\nroutes: [{prefix: 198.51.100.0/24, " + pathsBy(exits, "", 0) + "}]",
	}
}

// imix is 64, 594 and 1518 bytes at 7:4:1, less the FCS.
var imix = []int{60, 60, 60, 60, 60, 60, 60, 590, 590, 590, 590, 1514}

// scattered is one of up to four million prefixes. A quarter are IPv6 /48s, 16 to a /32, and the rest
// are IPv4 /24s from 16.0.0.0 to 118.0.0.0.
func scattered(i, of int) netip.Prefix {
	if i%4 == 0 {
		return netip.PrefixFrom(netip.AddrFrom16([16]byte{0x3f, 0xff, byte(i >> 14), byte(i >> 6), byte(i * 37), byte(i)}), 48)
	}
	return netip.PrefixFrom(subnet(i*(6_700_000/of)), 24)
}

// realTraffic has a frame for each route, in a random order. A quarter are IPv6, and half arrive
// tagged. Each route pushes a label on four paths, two of which are tagged.
func realTraffic(name string, routes int) workload {
	exits := []exit{{"out", 1, 0}, {"out2", 2, 20}, {"out3", 3, 0}, {"out4", 4, 40}}
	prefix := func(i int) netip.Prefix { return scattered(i, routes) }
	return workload{
		name: name, routed: exits, frames: routes, grows: 4 - 4*0.5,
		frame: spread(routes, routes, func(i int) packet.Packet {
			p := voice(i)
			if i%4 == 0 {
				p = voice6(i)
			}
			if i/4%2 == 0 {
				p.Tags = tagged(i).Tags
			}
			p.Dst, p.Size = prefix(i).Addr().Next(), 0
			p.Size = max(imix[i/8%len(imix)], len(p.Bytes()))
			return p
		}),
		config: classes + neighbours(exits) + list("routes", routes, func(i int) string {
			return fmt.Sprintf("prefix: %q, %s", prefix(i), pathsBy(exits, "push", 16+4*(i%1000)))
		}),
	}
}
