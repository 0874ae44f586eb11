package fib

import (
	"maps"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"slices"
	"sync"
	"testing"

	"github.com/rs/zerolog"

	"pcnd/internal/dpdk"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T) *Table {
	must(t, dpdk.Init(dpdk.Options{Hugepages: "off", Log: zerolog.Nop()}))
	table, before := &Table{}, dpdk.HeapBytes()
	t.Cleanup(func() {
		if table.Free(); dpdk.HeapBytes() != before {
			t.Errorf("%d bytes were in use, and now %d are", before, dpdk.HeapBytes())
		}
	})
	return table
}

// name is a prefix, or else a label.
type name struct {
	prefix netip.Prefix
	label  uint32
	rank   Rank
}

func (n name) key() Key {
	if n.prefix.IsValid() {
		return Prefix(n.prefix)
	}
	return Label(n.label)
}

type twin map[name]uint32

func (w twin) best(n name) uint32 {
	for rank := range Rank(3) {
		if n.rank = 2 - rank; w[n] != 0 {
			return w[n]
		}
	}
	return 0
}

func (w twin) lookup(addr netip.Addr) uint32 {
	for bits := addr.BitLen(); bits >= 0; bits-- {
		if number := w.best(name{prefix: netip.PrefixFrom(addr, bits).Masked()}); number != 0 {
			return number
		}
	}
	return 0
}

// randomAddr differs in a few bits from the first or the last address, so that prefixes nest.
func randomAddr(r *rand.Rand) netip.Addr {
	bytes := slices.Repeat([]byte{byte(-r.IntN(2))}, 4+12*r.IntN(2))
	for range r.IntN(4) {
		bytes[r.IntN(len(bytes))] ^= 1 << r.IntN(8)
	}
	addr, _ := netip.AddrFromSlice(bytes)
	return addr
}

func randomLabel(r *rand.Rand) uint32 { return uint32(r.IntN(600)-300) & labelMask }

func randomName(r *rand.Rand) name {
	if r.IntN(8) == 0 {
		return name{label: randomLabel(r), rank: Rank(r.IntN(3))}
	}
	addr := randomAddr(r)
	return name{prefix: netip.PrefixFrom(addr, r.IntN(addr.BitLen()+1)).Masked(), rank: Rank(r.IntN(3))}
}

func compare(t *testing.T, v View, w twin, r *rand.Rand) {
	addr, label := randomAddr(r), randomLabel(r)
	if got, want := v.Lookup(addr), w.lookup(addr); got != want {
		t.Errorf("%s leads to %d, want %d", addr, got, want)
	}
	if got, want := v.Label(label), w.best(name{label: label}); got != want {
		t.Errorf("label %d leads to %d, want %d", label, got, want)
	}
}

func TestRandomChangesMatchTheTwinUnderAReader(t *testing.T) {
	table, r := open(t), rand.New(rand.NewPCG(1, 1))
	before := dpdk.HeapBytes()
	var view View
	live, names := twin{}, []name{}
	for round := 0; round < 240 && !t.Failed(); round++ {
		// The version in force must stay as it is through the draft and its commit.
		var reader sync.WaitGroup
		oldView, old := view, live
		read := func() {
			for r, i := rand.New(rand.NewPCG(2, uint64(round))), 0; i < 100; i++ {
				compare(t, oldView, old, r)
				runtime.Gosched()
			}
		}
		reader.Go(read)
		draft := maps.Clone(live)
		for range 1 << r.IntN(9) {
			n, number := randomName(r), 1+r.Uint32N(1<<32-1)
			if shrinking := round/40%2 == 1; len(names) > 0 && (shrinking || r.IntN(4) == 0) {
				if n = names[r.IntN(len(names))]; shrinking || r.IntN(2) == 0 {
					number = 0
				}
			} else {
				names = append(names, n)
			}
			had, err := table.Set(n.key(), n.rank, number)
			if must(t, err); had != draft[n] {
				t.Errorf("%+v had %d, want %d", n, had, draft[n])
			}
			draft[n] = number
		}
		if r.IntN(4) == 0 {
			table.Abort()
		} else {
			view, live = table.View(), draft
			table.Commit()
		}
		read()
		reader.Wait()
	}

	for rank := range Rank(3) {
		want := map[Key]uint32{}
		for n, number := range live {
			if n.rank == rank && number != 0 {
				want[n.key()] = number
			}
		}
		for k, number := range table.All(rank) {
			if _, err := table.Set(k, rank, 0); err != nil || want[k] != number {
				t.Fatalf("the walk gives %s the number %d, want %d: %v", k, number, want[k], err)
			}
		}
	}
	table.Commit()
	table.Reclaim()
	if left := dpdk.HeapBytes() - before; left != 2048+128 {
		t.Errorf("an empty table holds %d bytes, which is more than the empty node and list", left)
	}
}

func TestAChangeCopiesOnlyItsOwnPath(t *testing.T) {
	table := open(t)
	set := func(prefix netip.Prefix) {
		_, err := table.Set(Prefix(prefix), 0, 1)
		must(t, err)
	}
	for i := range 20000 {
		set(netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(i), byte(i >> 8)}), 24))
		set(netip.PrefixFrom(netip.AddrFrom16([16]byte{0x20, byte(i), byte(i >> 8), 1, 2, 3}), 48))
	}
	table.Commit()
	for prefix, want := range map[string]uint64{
		"0.0.0.0/0": 0, "10.0.0.0/8": 0, "::/0": 0, "10.1.200.0/24": 2048, "10.1.1.1/32": 2048 + 128, "2001::1/128": 2048 + 128,
	} {
		table.Reclaim()
		before := dpdk.HeapBytes()
		if set(netip.MustParsePrefix(prefix)); dpdk.HeapBytes()-before != want {
			t.Errorf("%s took %d bytes, want %d", prefix, dpdk.HeapBytes()-before, want)
		}
		table.Commit()
	}
}
