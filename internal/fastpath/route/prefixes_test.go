package route_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"pcnd/internal/base/frame"
	"pcnd/internal/base/packet"
	"pcnd/internal/config"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/rig"
)

var routeSeeds = flag.Int("routes.seeds", 1, "how many random route histories to try for each family")

// awkwardAddr favours the ends of the address space and of each stride, and nested prefixes.
func awkwardAddr(random *rand.Rand, size int) netip.Addr {
	bytes := make([]byte, size)
	fill := []byte{0, 0xff, 0x20}[random.IntN(3)]
	for i := range bytes {
		bytes[i] = fill
		if random.IntN(size) == 0 {
			bytes[i] = []byte{0, 1, 0x7f, 0x80, 0xfe, 0xff}[random.IntN(6)]
		}
	}
	addr, _ := netip.AddrFromSlice(bytes)
	return addr
}

func longestMatch(routes []config.Route, dst netip.Addr) (label uint32) {
	best := -1
	for _, r := range routes {
		if r.Prefix.Contains(dst) && r.Prefix.Bits() > best {
			best, label = r.Prefix.Bits(), r.Push[0]
		}
	}
	return label
}

// pushedLabels has 0 for an address whose packet did not leave.
func pushedLabels(t *testing.T, r *rig.Rig, dsts []netip.Addr) []uint32 {
	t.Helper()
	var in []frame.Frame
	for i, dst := range dsts {
		in = append(in, frame.Frame{Data: packet.Packet{Src: dst, Dst: dst, TTL: 9, SrcPort: uint16(i)}.Bytes()})
	}
	labels := make([]uint32, len(dsts))
	for _, f := range r.Run(in...) {
		p, err := packet.Parse(f.Data)
		testenv.Must(t, err)
		labels[p.SrcPort] = append(p.Labels, packet.Label{})[0].Value
	}
	return labels
}

func TestChangingRoutesMatchTheLongestPrefix(t *testing.T) {
	for seed := range uint64(*routeSeeds) * 2 {
		size := []int{4, 16}[seed%2]
		t.Run(fmt.Sprint(size*8, " bits, seed ", seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(5129, seed))
			// No wire, which would keep link-scoped addresses from their routes.
			r := rig.New(t, "ports: [{name: a}, {name: b}]")
			cfg := r.Config
			for step := range 150 {
				next := *cfg
				next.Routes = slices.DeleteFunc(slices.Clone(cfg.Routes), func(config.Route) bool { return random.IntN(8) == 0 })
				for range random.IntN(8) {
					prefix, _ := awkwardAddr(random, size).Prefix(random.IntN(size*8 + 1))
					next.Routes = slices.DeleteFunc(next.Routes, func(o config.Route) bool { return o.Prefix == prefix })
					next.Routes = append(next.Routes, config.Route{
						Prefix: prefix, Push: []uint32{16 + random.Uint32N(12)}, NextHop: config.NextHop{Port: 1},
					})
				}
				cfg = &next
				testenv.Must(t, r.Node.Apply(cfg))
				var dsts []netip.Addr
				for range 200 {
					dsts = append(dsts, awkwardAddr(random, size))
				}
				for _, route := range cfg.Routes {
					dsts = append(dsts, route.Prefix.Addr())
				}
				for i, got := range pushedLabels(t, r, dsts) {
					if want := longestMatch(cfg.Routes, dsts[i]); got != want {
						t.Fatalf("step %d: %v got label %d, want %d", step, dsts[i], got, want)
					}
				}
			}
		})
	}
}
