package pipeline_test

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"pcnd/internal/base/packet"
	"pcnd/internal/testenv/rig"
)

const pathFlows = 3000

// pathsNode has a path by a port of its own for each weight, from port 1 on, for both families and for
// label 100. Label 101 has them too, but names no payload. Nodes differ in the address of port 0.
func pathsNode(node int, weights ...int) string {
	yaml := fmt.Sprintf("pcn: {dscp: [EF]}\nports:\n  - {name: in, addresses: [10.0.0.%d/24, {address: 10.0.7.1/24, vlan: 7}]}\n", 1+node)
	var neighbours, paths []string
	for i, weight := range weights {
		yaml += fmt.Sprintf("  - {name: out%d, addresses: 10.%[1]d.0.1/24}\n", i+1)
		neighbours = append(neighbours, fmt.Sprintf(`{address: 10.%d.0.2, mac: "02:00:00:00:00:02"}`, i+1))
		paths = append(paths, fmt.Sprintf("{via: 10.%d.0.2, swap: [100], weight: %d}", i+1, weight))
	}
	swaps := strings.Join(paths, ", ")
	return yaml + fmt.Sprintf(`neighbours: [%s]
labels: [{in: 100, payload: ip, paths: [%s]}, {in: 101, paths: [%[2]s]}]
routes:
  - {prefix: 198.51.0.0/16, paths: [%[3]s]}
  - {prefix: "2001:db8::/32", paths: [%[3]s]}
`, strings.Join(neighbours, ", "), swaps, strings.ReplaceAll(swaps, "swap", "push"))
}

// flowSets make flows that differ in one field alone.
func flowSets() map[string]func(i int) packet.Packet {
	count := func(a netip.Addr, at, i int) netip.Addr {
		b := a.AsSlice()
		b[at], b[at+1] = byte(i>>8), byte(i)
		a, _ = netip.AddrFromSlice(b)
		return a
	}
	top := func(value uint32) packet.Label { return packet.Label{Value: value, TTL: 64} }
	sets := map[string]func(i int) packet.Packet{
		"inner label":   func(i int) packet.Packet { return rig.IPv4(0, top(101), top(uint32(16+i))) },
		"entropy label": func(i int) packet.Packet { return rig.IPv4(0, top(100), top(7), packet.Label{Value: uint32(16 + i)}) },
		"IPv6 subnet": func(i int) packet.Packet {
			p := rig.IPv6(0)
			p.Dst = count(p.Dst, 6, i)
			return p
		},
	}
	for name, base := range map[string]packet.Packet{
		"IPv4": rig.IPv4(0), "IPv6": rig.IPv6(0), "labelled IPv4": rig.IPv4(0, top(100)), "labelled IPv6": rig.IPv6(0, top(100)),
	} {
		last := base.Src.BitLen()/8 - 2
		for field, set := range map[string]func(p *packet.Packet, i int){
			"source port":      func(p *packet.Packet, i int) { p.SrcPort = uint16(10000 + i) },
			"even target port": func(p *packet.Packet, i int) { p.DstPort = uint16(16384 + 2*i) },
			"source":           func(p *packet.Packet, i int) { p.Src = count(p.Src, last, i) },
			"destination":      func(p *packet.Packet, i int) { p.Dst = count(p.Dst, last, i) },
		} {
			sets[name+" "+field] = func(i int) packet.Packet {
				p := base
				set(&p, i)
				return p
			}
		}
	}
	return sets
}

// portsOf returns the port that each of so many flows leaves by. It tells them by a number in their payload.
func portsOf(t *testing.T, r *rig.Rig, flows int, flow func(int) packet.Packet) []int {
	t.Helper()
	frames := make([][]byte, flows)
	for i := range frames {
		p := flow(i)
		p.Payload = append(slices.Clone(p.Payload), byte(i>>8), byte(i))
		frames[i] = p.Bytes()
	}
	out, ports := r.Send(frames...), make([]int, flows)
	if len(out) != flows {
		t.Fatalf("%d of %d packets left; drops: %v", len(out), flows, r.Stats().Drops)
	}
	for _, f := range out {
		ports[int(f.Data[len(f.Data)-2])<<8|int(f.Data[len(f.Data)-1])] = f.Port
	}
	return ports
}

func wantShares(t *testing.T, name string, ports, weights []int) {
	t.Helper()
	total, counts := 0, make([]int, len(weights))
	for _, weight := range weights {
		total += weight
	}
	for _, port := range ports {
		counts[port-1]++
	}
	for i, weight := range weights {
		if due := float64(len(ports)*weight) / float64(total); math.Abs(float64(counts[i])-due) > 0.1*due {
			t.Errorf("%s: the paths took %v flows, for weights of %v", name, counts, weights)
			return
		}
	}
}

func TestPathsShareFlowsByWeight(t *testing.T) {
	for _, weights := range [][]int{{1, 1}, {1, 1, 1, 1}, {2, 3, 3}} {
		r := rig.New(t, pathsNode(0, weights...))
		for name, flow := range flowSets() {
			wantShares(t, name, portsOf(t, r, pathFlows, flow), weights)
		}
	}
}

func TestNodesInARowChooseApart(t *testing.T) {
	const paths = "paths: [{port: b}, {port: c}]"
	const unaddressed = "\nports: [{name: a, wire: b}, {name: b}, {name: c}]\nlabels: [{in: 100, pop: ip, " + paths + "}, {in: 101, pop: mpls, " + paths + "}]\n" +
		"routes: [{prefix: 0.0.0.0/0, " + paths + "}, {prefix: '::/0', " + paths + "}]"
	wantApart(t, rig.New(t, pathsNode(0, 1, 1)), rig.New(t, pathsNode(1, 1, 1)))
	wantApart(t, rig.New(t, "node: one"+unaddressed), rig.New(t, "node: two"+unaddressed))
}

func wantApart(t *testing.T, first, second *rig.Rig) {
	t.Helper()
	for name, flow := range flowSets() {
		var byPath [2][]int
		next := portsOf(t, second, 2*pathFlows, flow)
		for i, port := range portsOf(t, first, 2*pathFlows, flow) {
			byPath[port-1] = append(byPath[port-1], next[i])
		}
		for _, ports := range byPath {
			wantShares(t, name, ports, []int{1, 1})
		}
	}
}

func TestAFlowKeepsToItsPath(t *testing.T) {
	const flows = 64
	yaml := pathsNode(0, 1, 2, 1)
	r, sets, before := rig.New(t, yaml), flowSets(), map[string][]int{}
	for name, flow := range sets {
		before[name] = portsOf(t, r, flows, flow)
	}
	r.Apply(yaml + "  - {prefix: 16.0.0.0/8, paths: [{via: 10.2.0.2}, {via: 10.1.0.2}]}\n")
	relabel := func(p *packet.Packet, change func(*packet.Label)) {
		p.Labels = slices.Clone(p.Labels)
		for i := range p.Labels {
			change(&p.Labels[i])
		}
	}
	for what, change := range map[string]func(*packet.Packet){
		"a reload":   func(*packet.Packet) {},
		"TTL":        func(p *packet.Packet) { p.TTL = 9; relabel(p, func(l *packet.Label) { l.TTL = 200 }) },
		"DSCP":       func(p *packet.Packet) { p.TOS = 46 << 2 },
		"ECN":        func(p *packet.Packet) { p.TOS = 3 },
		"TC":         func(p *packet.Packet) { relabel(p, func(l *packet.Label) { l.TC = 5 }) },
		"length":     func(p *packet.Packet) { p.Payload = make([]byte, 3000) },
		"a tag":      func(p *packet.Packet) { p.Tags = []packet.Tag{{ID: 7, Priority: 5}} },
		"IP options": func(p *packet.Packet) { p.Options, p.DF = make([]byte, 8), true },
	} {
		for name, flow := range sets {
			after := portsOf(t, r, flows, func(i int) packet.Packet {
				p := flow(i)
				change(&p)
				return p
			})
			if !slices.Equal(after, before[name]) {
				t.Errorf("%s moves flows that differ in their %s", what, name)
			}
		}
	}
}

func TestOnlyAnEntryThatNamesIPLooksUnderTheLabels(t *testing.T) {
	ports := portsOf(t, rig.New(t, pathsNode(0, 1, 1)), 64, func(i int) packet.Packet {
		p := rig.IPv4(0, packet.Label{Value: 101, TTL: 64})
		p.SrcPort += uint16(i)
		return p
	})
	if len(slices.Compact(ports)) != 1 {
		t.Error("one stack of labels took several paths")
	}
}

func TestOnlyTheFlowsOfAFailedPathMove(t *testing.T) {
	r, sets := rig.New(t, pathsNode(0, 1, 1, 2, 1)), flowSets()
	for _, name := range []string{"IPv4 source port", "IPv6 destination", "inner label"} {
		usual := portsOf(t, r, pathFlows, sets[name])
		before, weights := usual, []int{1, 1, 2, 1}
		for _, failed := range []int{2, 4} {
			r.Node.SetLink(failed, false)
			weights[failed-1] = 0
			after := portsOf(t, r, pathFlows, sets[name])
			wantShares(t, name, after, weights)
			for i := range after {
				if before[i] != failed && after[i] != before[i] {
					t.Fatalf("%s: a flow left port %d when port %d failed", name, before[i], failed)
				}
			}
			before = after
		}
		r.Node.SetLink(2, true)
		r.Node.SetLink(4, true)
		if !slices.Equal(portsOf(t, r, pathFlows, sets[name]), usual) {
			t.Errorf("%s: not every flow returned with its link", name)
		}
	}
}

func TestAPacketThatExpiresOnAPathChangesNoOthersRole(t *testing.T) {
	const efETM, ef = 0xbb, 0xb8
	r := rig.New(t, `pcn: {dscp: [EF]}
ports: [{name: a, wire: b}, {name: b, side: outside}, {name: c}, {name: d}]
labels: [{in: 100, payload: ip, paths: [{port: c, swap: [101]}, {port: d, swap: [102]}]}]`)
	out := r.Send(rig.IPv4(0, packet.Label{Value: 100, TTL: 1}).Bytes(), rig.IPv4(efETM).Bytes())
	if len(out) != 1 || !slices.Equal(out[0].Data, rig.IPv4(ef).Bytes()) {
		t.Errorf("the egress sent %v", out)
	}
}
