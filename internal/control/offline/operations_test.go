package offline_test

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pcnd/internal/base/frame"
	"pcnd/internal/base/packet"
	"pcnd/internal/config"
	"pcnd/internal/dpdk"
	"pcnd/internal/fastpath/route"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/rig"
)

// router has what a reload can change beneath the entries: bits of variant choose the numbers of
// tunnels, TC maps and aggregates.
func router(variant int, entries map[string]string) string {
	either := func(bit int, a, b string) string { return []string{a, b}[variant>>bit&1] }
	swapped := func(bit int, a, b string) string { return either(bit, a+", "+b, b+", "+a) }
	var routes, labels []string
	for _, name := range slices.Sorted(maps.Keys(entries)) {
		list := &routes
		if strings.HasPrefix(name, "in") {
			list = &labels
		}
		*list = append(*list, "{"+name+", "+entries[name]+"}, ")
	}
	if variant>>4&1 == 1 {
		slices.Reverse(routes)
	}
	return `pcn: {dscp: [EF]}
mpls: {classes: [{dscp: EF, nm: 5, thm: 6, etm: 7}]` + either(0, "", ", domains: [{name: spare}]") + `}
ports:
  - {name: a, addresses: [10.0.0.1/24]}
  - {name: b, addresses: [10.1.0.1/24], vlan: 7}
  - {name: c, addresses: [10.2.0.1/24], side: outside}
  - {name: d}
neighbours: [{address: 10.1.0.2, mac: "02:00:00:00:01:02"}, {address: 10.1.0.3, mac: "02:00:00:00:01:03"}, {address: 10.2.0.2, mac: "02:00:00:00:02:02"}]
tunnels: [` + swapped(1, "{name: t, local: 10.1.0.1, remote: 10.9.1."+either(1, "1", "2")+"}", "{name: u, local: 10.1.0.1, remote: 10.9.0.2}") + `]
egress: {aggregates: [{name: x, labels: [` + either(2, "19", "20") + `]}]}
routes: [` + strings.Join(routes, "") + swapped(3,
		"{prefix: 30.0.0.0/8, push: [30], via: 10.1.0.2, l_lsp: {dscp: AF11, tc: 2}}",
		"{prefix: 31.0.0.0/8, push: [31], via: 10.1.0.2, l_lsp: {dscp: AF21, tc: 3}}") + `]
labels: [` + strings.Join(labels, "") + "{in: 19, pop: ip}, {in: 20, pop: ip}]\n"
}

var (
	entryNames = []string{
		"prefix: 0.0.0.0/0", "prefix: 20.0.0.0/8", "prefix: 20.1.0.0/16", "prefix: 20.1.1.0/24", "prefix: 20.1.1.1/32",
		`prefix: "::/0"`, `prefix: "2001:db8::/32"`, `prefix: "2001:db8::1/128"`, "in: 16", "in: 17", "in: 18", "in: 1048575",
	}
	routeBodies = []string{
		"via: 10.1.0.2", "via: 10.2.0.2", "via: 10.1.0.3, push: [100]", "via: 10.1.0.2, push: [100, 101], entropy: true, ttl: pipe", "blackhole: true",
		"via: 10.1.0.2, tunnel: t", "via: 10.1.0.3, push: [102], l_lsp: {dscp: AF11, tc: 2}", "port: d",
		"paths: [{via: 10.1.0.2, push: [103]}, {via: 10.1.0.3, push: [100], weight: 2}, {via: 10.2.0.2}]",
	}
	labelBodies = []string{
		"swap: [200], via: 10.1.0.2", "pop: ip", "pop: ip, via: 10.2.0.2, diffserv: uniform, ttl: pipe", "pop: ethernet, port: d, control_word: true",
		"swap: [201], via: 10.1.0.3, l_lsp: {dscp: AF21, tc: 3}",
		"payload: ip, paths: [{via: 10.1.0.2, swap: [202, 203]}, {via: 10.2.0.2, swap: [implicit-null]}]",
	}
)

func parse(t *testing.T, yaml string) *config.Config {
	t.Helper()
	cfg, err := config.Parse("test.yaml", []byte(yaml))
	testenv.Must(t, err)
	return cfg
}

func changeOf(t *testing.T, op route.Op, name, body string) route.Change {
	cfg := parse(t, router(0, map[string]string{name: body}))
	if strings.HasPrefix(name, "in") {
		return route.Change{Op: op, Label: &cfg.Labels[0]}
	}
	return route.Change{Op: op, Route: &cfg.Routes[0]}
}

// probes meet each of entryNames, in several flows.
func probes() (frames [][]byte) {
	add := func(p packet.Packet) {
		for p.SrcPort = range 4 {
			frames = append(frames, p.Bytes())
		}
	}
	const nm = 46<<2 | 2
	for _, dst := range []string{"40.0.0.1", "20.0.0.1", "20.1.0.1", "20.1.1.2", "20.1.1.1", "2002::1", "2001:db8::2", "2001:db8::1"} {
		p := rig.IPv4(nm)
		if strings.Contains(dst, ":") {
			p = rig.IPv6(nm)
		}
		p.Dst = netip.MustParseAddr(dst)
		add(p)
	}
	for _, label := range []uint32{16, 17, 18, 19, 20, config.MaxLabel} {
		add(rig.IPv4(nm, packet.Label{Value: label, TC: 5, TTL: 9}))
	}
	return frames
}

func TestOperationsAndReloadsForwardAsOneFileWould(t *testing.T) {
	random := rand.New(rand.NewPCG(15, 1))
	randomEntry := func() (name, body string) {
		name, bodies := entryNames[random.IntN(len(entryNames))], routeBodies
		if strings.HasPrefix(name, "in") {
			bodies = labelBodies
		}
		return name, bodies[random.IntN(len(bodies))]
	}
	variant, file, added, frames := 0, map[string]string{}, map[string]string{}, probes()
	r, twin := rig.New(t, router(0, nil)), rig.New(t, router(0, nil))
	for step := range 300 {
		if random.IntN(3) == 0 {
			variant = random.IntN(32)
			maps.DeleteFunc(file, func(name, _ string) bool { return (step+len(name))%3 == 0 })
			name, body := randomEntry()
			file[name] = body
			r.Apply(router(variant, file))
		} else {
			var batch []route.Change
			next := maps.Clone(added)
			for range 1 + random.IntN(4) {
				name, body := randomEntry()
				op := route.Op(random.IntN(2))
				if next[name] != "" {
					op++
				}
				if next[name] = body; op == route.Delete {
					delete(next, name)
				}
				batch = append(batch, changeOf(t, op, name, body))
			}
			if random.IntN(4) == 0 {
				testenv.WantError(t, r.Node.Change(append(batch, route.Change{})...), fmt.Sprint("change ", len(batch)+1))
			} else {
				testenv.Must(t, r.Node.Change(batch...))
				added = next
			}
		}

		both := maps.Clone(added)
		maps.Copy(both, file)
		twin.Apply(router(variant, both))
		got, want := r.Send(frames...), twin.Send(frames...)
		if a, b := r.Stats(), twin.Stats(); !reflect.DeepEqual(got, want) || !reflect.DeepEqual(a.Egress, b.Egress) || !maps.Equal(a.Drops, b.Drops) {
			t.Fatalf("step %d: it forwards otherwise than this file:\n%s", step, router(variant, both))
		}
	}
	if s := r.Stats(); s.Egress.Aggregates["x"].NM.Packets == 0 || s.Drops["blackhole"] == 0 || s.Ports["b"].TxPackets == 0 {
		t.Errorf("the packets missed the entries: %+v", s)
	}
}

func via(port int, vlan uint16, addr string) config.NextHop {
	return config.NextHop{Port: port, VLAN: vlan, Via: netip.MustParseAddr(addr)}
}

// manyEntries has next hops, actions and paths that are shared, and some that are not.
func manyEntries(op route.Op, firstLabel uint32) (batch []route.Change) {
	for i := range uint32(2000) {
		hop := via(1, 7, fmt.Sprint("10.1.0.", 2+i%200))
		r := &config.Route{Prefix: netip.PrefixFrom(netip.AddrFrom4([4]byte{20, byte(i), byte(i >> 8)}), 24+int(i%9)), Push: []uint32{firstLabel + i/3}, NextHop: hop}
		if i%2 == 0 {
			r.Paths = []config.Path{{Labels: r.Push, NextHop: hop, Weight: 1}, {NextHop: via(0, 0, "fe80::2"), Weight: 1}}
		}
		batch = append(batch, route.Change{Op: op, Route: r}, route.Change{Op: op, Label: &config.Label{In: 16 + i*9, Swap: r.Push, NextHop: hop, Paths: r.Paths}})
	}
	return batch
}

func TestWhatFailsOrIsDeletedLeavesNothingBehind(t *testing.T) {
	r := rig.New(t, router(0, nil))
	testenv.Must(t, r.Node.Change(manyEntries(route.Add, 16)[:1]...)) // opens the array of paths
	testenv.Must(t, r.Node.Change(manyEntries(route.Delete, 16)[:1]...))
	wantHeap := func(after string, want uint64) {
		t.Helper()
		// A block of DPDK's heap may grow to fill a gap, but by less than the least that can leak.
		if got := dpdk.HeapBytes(); got > want+256 {
			t.Errorf("after %s, %d bytes are in use, want %d", after, got, want)
		}
	}
	empty := dpdk.HeapBytes()
	testenv.Must(t, r.Node.Change(manyEntries(route.Add, 16)...))
	full, frames := dpdk.HeapBytes(), probes()
	r.Send(frames...) // asks for the neighbours
	before := r.Send(frames...)

	testenv.WantError(t, r.Node.Change(append(manyEntries(route.Replace, 5000), manyEntries(route.Add, 16)[0])...), "change 4001 of 4001", "route 20.0.0.0/24")
	wantHeap("a failed batch", full)
	renumbered := strings.NewReplacer("10.1.0.", "10.3.0.", "{name: x,", "{name: x, prefixes: [10.0.0.0/8],").Replace(router(7, map[string]string{"in: 17": "pop: ip"}))
	testenv.WantError(t, r.Node.Apply(parse(t, renumbered)), "route 20.0.0.0/24 was added while running", `10.1.0.2 is on no subnet of port "b"`)
	wantHeap("a failed reload", full)
	if after := r.Send(frames...); !reflect.DeepEqual(after, before) || len(after) == 0 {
		t.Errorf("it sent %v, and now sends %v", before, after)
	}

	testenv.Must(t, r.Node.Change(manyEntries(route.Replace, 5000)...))
	wantHeap("replacing every entry", full)
	testenv.Must(t, r.Node.Change(manyEntries(route.Delete, 16)...))
	wantHeap("deleting every entry", empty)
}

func TestInvalidOperationsAreRefused(t *testing.T) {
	r := rig.New(t, router(0, nil))
	prefix, hop, noHop := netip.MustParsePrefix("20.0.0.0/8"), via(1, 7, "10.1.0.2"), config.NextHop{Port: config.NoPort}
	to := func(hop config.NextHop, labels ...uint32) route.Change {
		return route.Change{Route: &config.Route{Prefix: prefix, NextHop: hop, Push: labels}}
	}
	with := func(edit func(*config.Route)) route.Change { c := to(hop); edit(c.Route); return c }
	over := func(paths ...config.Path) route.Change { return with(func(r *config.Route) { r.Paths = paths }) }
	good := config.Path{NextHop: hop, Weight: 1}
	for want, c := range map[string]route.Change{
		"exactly one":                  {},
		"no operation 9":               {Op: 9},
		"no host bits":                 {Route: &config.Route{Prefix: netip.MustParsePrefix("20.0.0.1/8")}},
		"not a network's prefix":       {Route: &config.Route{}},
		"was never added":              {Op: route.Delete, Route: &config.Route{Prefix: prefix}},
		"30.0.0.0/8 is the file's":     {Op: route.Delete, Route: &r.Config.Routes[0]},
		"no port 4":                    to(config.NextHop{Port: 4}),
		"needs a port with addresses":  to(via(3, 0, "10.1.0.2")),
		"no address on VLAN 8":         to(via(1, 8, "10.1.0.2")),
		"on no subnet":                 to(via(1, 7, "10.2.0.2")),
		"10.1.0.1 is this node's":      to(via(1, 7, "10.1.0.1")),
		"10.1.0.255 is this node's or": to(via(1, 7, "10.1.0.255")),
		"cannot be a next hop":         to(via(1, 7, "ff02::1")),
		"give the next hop's address":  to(config.NextHop{Port: 0}, 100),
		"3 cannot be sent":             to(hop, 3),
		"1048576 cannot be sent":       to(hop, config.MaxLabel+1),
		"at most 8":                    to(hop, make([]uint32, 9)...),
		"at most 6":                    with(func(r *config.Route) { r.Push, r.Entropy = make([]uint32, 7), true }),
		"a blackhole sends nothing":    with(func(r *config.Route) { r.Blackhole = true }),
		"TTL model is unknown":         with(func(r *config.Route) { r.TTL = 9 }),
		`no such tunnel as "v"`:        with(func(r *config.Route) { r.Tunnel = &config.Tunnel{Name: "v"} }),
		"no L-LSP in the file":         with(func(r *config.Route) { r.LLSP = &config.Class{} }),
		"an L-LSP with ECN":            with(func(r *config.Route) { r.LLSP = &config.Class{Kind: config.ClassECN} }),
		"lists 17 paths":               over(slices.Repeat([]config.Path{good}, 17)...),
		"path 2: its weight is 0":      over(good, config.Path{NextHop: hop}),
		"path 2: it names no port":     over(good, config.Path{NextHop: noHop, Weight: 1}),
		"15 cannot be an incoming":     {Label: &config.Label{In: 15}},
		"label 16: its payload":        {Label: &config.Label{In: 16, NextHop: noHop, Payload: 9}},
		"a control word":               {Label: &config.Label{In: 16, NextHop: noHop, ControlWord: true}},
		"a port without addresses":     {Label: &config.Label{In: 16, NextHop: hop, Payload: config.PayloadEthernet}},
	} {
		testenv.WantError(t, r.Node.Change(c), want)
	}
	testenv.WantError(t, r.Node.Change(to(hop), to(hop)), "was added before")
	testenv.WantError(t, rig.New(t, bareWire).Node.Change(route.Change{Label: &config.Label{In: 16, NextHop: noHop}}), "switches no labels")
}

func TestANeighboursNewMACReachesAllItsEntries(t *testing.T) {
	file := router(0, map[string]string{"prefix: 0.0.0.0/0": "via: 10.1.0.2"})
	r := rig.New(t, file)
	testenv.Must(t, r.Node.Change(
		changeOf(t, route.Add, `prefix: "::/0"`, "paths: [{via: 10.1.0.2, push: [100]}, {via: 10.1.0.2, push: [101]}]"),
		changeOf(t, route.Add, "in: 16", "swap: [200], via: 10.1.0.2"),
	))
	for _, last := range []byte{0x02, 0x99} {
		r.Apply(strings.Replace(file, `01:02"`, fmt.Sprintf(`01:%02x"`, last), 1))
		out := r.Send(probes()[:36]...)
		for _, f := range out {
			if got := config.MAC(f.Data); got != (config.MAC{2, 4: 1, 5: last}) || len(out) != 36 {
				t.Fatalf("one of %d frames is for %x", len(out), got)
			}
		}
	}
}

func TestSlowPathKnowsAddedEntries(t *testing.T) {
	r := rig.New(t, router(0, nil))
	// Port b has no IPv6 address until a next hop needs one to be solicited from.
	path := func(addr string) config.Path { return config.Path{NextHop: via(1, 7, addr), Weight: 1} }
	testenv.Must(t, r.Node.Change(
		route.Change{Route: &config.Route{Prefix: netip.MustParsePrefix("20.0.0.0/8"), Paths: []config.Path{path("10.1.0.2"), path("fe80::9")}}},
		changeOf(t, route.Add, "in: 16", "swap: [200], via: 10.1.0.2, payload: ethernet"),
		changeOf(t, route.Add, "in: 17", "swap: [200], via: 10.1.0.2"),
	))
	solicited := netip.MustParseAddr("ff02::1:ff00:9").AsSlice()
	if out := r.Send(probes()[4:20]...); !slices.ContainsFunc(out, func(f frame.Frame) bool { return bytes.Contains(f.Data, solicited) }) {
		t.Errorf("none of %d frames asks for the second path's next hop", len(out))
	}
	for label, want := range map[uint32]uint64{16: 1, 17: 0} {
		before := r.Stats().SlowPath.Suppressed
		r.Send(rig.IPv4(0, packet.Label{Value: label, TTL: 1}).Bytes())
		if got := r.Stats().SlowPath.Suppressed - before; got != want {
			t.Errorf("label %d: %d ICMP errors were held back, want %d", label, got, want)
		}
	}
}
