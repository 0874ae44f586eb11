package route

// #include "route.h"
import "C"

import (
	"net/netip"
	"slices"

	"pcnd/internal/config"
	"pcnd/internal/fastpath/fib"
)

// Only the table's writer may call this file's methods, and not during a draft.

// Entry is a route or a label as the workers use it.
type Entry struct {
	Key    fib.Key
	Origin string // static, connected, linux or added
	Action string // forward, pop, local, blackhole or unreachable
	Tunnel string
	Paths  []EntryPath
}

// EntryPath is one way out. Its port is config.NoPort along a wire.
type EntryPath struct {
	config.NextHop
	Labels []uint32
	Share  float64 // of the flows, while every link is up
}

var actionNames = map[C.uint8_t]string{
	C.OP_NONE: "unreachable", C.OP_FORWARD: "forward", C.OP_POP: "pop", C.OP_BLACKHOLE: "blackhole", C.OP_LOCAL: "local", C.OP_HOST: "local",
}

// Entry returns the one in force for a key.
func (t *Table) Entry(k fib.Key) (Entry, bool) {
	for _, rank := range []fib.Rank{implied, inFile, added} {
		if n := t.fib.Get(k, rank); n != 0 {
			return t.describe(k, rank, t.actions.At(n)), true
		}
	}
	return Entry{}, false
}

// Lookup returns the route that an address matches.
func (t *Table) Lookup(addr netip.Addr) (Entry, bool) {
	for bits := addr.BitLen(); bits >= 0; bits-- {
		if e, ok := t.Entry(fib.Prefix(netip.PrefixFrom(addr, bits))); ok {
			return e, true
		}
	}
	return Entry{}, false
}

// Entries returns, in order, the first routes or unreserved labels after a key, or from the start.
func (t *Table) Entries(labels bool, after *fib.Key, limit int) []Entry {
	var keys []fib.Key
	var last *fib.Key // no later one can be among them
	trim := func() {
		slices.SortFunc(keys, fib.Key.Compare)
		if keys = slices.Compact(keys); len(keys) >= limit {
			keys, last = keys[:limit], new(keys[limit-1])
		}
	}
	for _, rank := range []fib.Rank{implied, inFile, added} {
		for k := range t.fib.All(rank) {
			label, isLabel := k.Label()
			if isLabel != labels || isLabel && label < C.LABEL_UNRESERVED || after != nil && k.Compare(*after) <= 0 || last != nil && k.Compare(*last) > 0 {
				continue
			}
			if keys = append(keys, k); len(keys) == 2*limit {
				trim()
			}
		}
	}
	trim()
	entries := make([]Entry, len(keys))
	for i, k := range keys {
		entries[i], _ = t.Entry(k)
	}
	return entries
}

func (t *Table) describe(k fib.Key, rank fib.Rank, a *C.struct_action) Entry {
	e := Entry{Key: k, Origin: []string{added: "added", inFile: "static", implied: "connected"}[rank], Action: actionNames[a.op]}
	if rank == added && a.routed_only {
		e.Origin = "linux"
	}
	if a.tunnel != 0 {
		e.Tunnel = t.live.settings.Tunnels[a.tunnel-1].Name
	}
	path := func(a *C.struct_action, share float64) {
		hop, labels := pathOf(a)
		e.Paths = append(e.Paths, EntryPath{hop, labels, share})
	}
	switch {
	case a.op == C.OP_PATHS:
		e.Action = actionNames[C.OP_FORWARD]
		p, before := t.paths.At(uint32(a.paths)), -1
		for i, member := range members(p) {
			path(t.actions.At(uint32(member)), float64(int(p.last[i])-before)/(1<<C.SHARE_BITS))
			before = int(p.last[i])
		}
	case a.op == C.OP_FORWARD || a.port != C.PORT_NONE:
		e.Action = actionNames[C.OP_FORWARD]
		path(a, 1)
	}
	return e
}
