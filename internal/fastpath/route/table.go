package route

// #include "route.h"
import "C"

import (
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"unsafe"

	"pcnd/internal/config"
	"pcnd/internal/dpdk"
	"pcnd/internal/fastpath/stage"
)

// Settings are what routes and labels are compiled from.
type Settings struct {
	Ports      []config.Port
	Routes     []config.Route
	Labels     []config.Label
	HasLabels  bool
	MPLS       config.MPLS
	Tunnels    []config.Tunnel
	Aggregates map[uint32]uint16 // slots at the egress, by label
}

// same tells cheaply that no route or label differs, as after a change of rate.
func (a *Settings) same(b *Settings) bool {
	return stage.Identical(a.Routes, b.Routes) && stage.Identical(a.Labels, b.Labels) && a.HasLabels == b.HasLabels &&
		reflect.DeepEqual(a.MPLS, b.MPLS) && slices.Equal(a.Tunnels, b.Tunnels) && maps.Equal(a.Aggregates, b.Aggregates) &&
		slices.EqualFunc(a.Ports, b.Ports, func(p, q config.Port) bool {
			return slices.Equal(p.Addresses, q.Addresses) && reflect.DeepEqual(p.Pseudowire, q.Pseudowire)
		})
}

// Forwarding is one version of the routes and labels. It is the large part of the tables, so what
// a change leaves alone, the next version shares. Its zero value comes before the first.
type Forwarding struct {
	LLSPs       []*config.Class
	Pseudowires []uint32 // an action or 0, by port

	settings Settings
	ids      actionSet
	actions  []C.struct_action
	labels   []uint32 // an action for each incoming label
	paths    []C.struct_paths
	fibs     View

	neighbours *Neighbours
	pathIndex  map[C.struct_paths]uint32
	err        error // the first in compiling
}

// Next compiles the version after f, or returns f if nothing differs. A new one has its routes
// prepared in prefixes, for the caller to commit.
func (f *Forwarding) Next(s Settings, prefixes *Prefixes, neighbours *Neighbours) (*Forwarding, error) {
	if f.settings.same(&s) {
		return f, nil
	}
	next := &Forwarding{settings: s, ids: newActionSet(&f.ids), neighbours: neighbours, pathIndex: map[C.struct_paths]uint32{}}
	routes, labels := next.compile()
	paths, err := next.paths, next.err
	next.ids.previous, next.pathIndex, next.paths = nil, nil, nil
	if err == nil {
		next.actions, err = share(next.ids.list, f.actions)
	}
	if err == nil {
		next.labels, err = share(labels, f.labels)
	}
	if err == nil {
		next.paths, err = share(paths, f.paths)
	}
	if err == nil {
		next.fibs, err = prefixes.Prepare(routes)
	}
	if err != nil {
		next.Free(f)
		return nil, err
	}
	return next, nil
}

// share returns old if it holds the values, and otherwise a copy of them in shared memory.
func share[T comparable](values, old []T) ([]T, error) {
	if len(values) == 0 {
		return nil, nil
	}
	if slices.Equal(values, old) {
		return old, nil
	}
	shared, err := dpdk.Alloc[T](len(values), dpdk.AnySocket)
	copy(shared, values)
	return shared, err
}

// Free releases whatever f does not share with kept.
func (f *Forwarding) Free(kept *Forwarding) {
	freeUnshared(f.actions, kept.actions)
	freeUnshared(f.labels, kept.labels)
	freeUnshared(f.paths, kept.paths)
}

func freeUnshared[T comparable](values, kept []T) {
	if unsafe.SliceData(values) != unsafe.SliceData(kept) {
		dpdk.Free(unsafe.SliceData(values))
	}
}

// Builder fills the stage's table.
func (f *Forwarding) Builder(state State) stage.Builder {
	return stage.NewBuilder(func(t *C.struct_route_table, _ *struct{}, _ *stage.Input) {
		t.fibs = C.struct_fibs{ipv4: (*C.struct_rte_fib)(f.fibs.IPv4), ipv6: (*C.struct_rte_fib6)(f.fibs.IPv6)}
		t.labels, t.label_count = (*C.uint32_t)(unsafe.SliceData(f.labels)), C.uint32_t(len(f.labels))
		t.actions, t.paths, t.state, t.neighbours = &f.actions[0], unsafe.SliceData(f.paths), state.c, f.neighbours.hash
	})
}

// OutPort returns the port by which an IP packet to dst leaves when it arrives on in, or config.NoPort.
func (f *Forwarding) OutPort(in *config.Port, dst netip.Addr) int {
	a := &f.actions[f.fibs.Lookup(dst)]
	switch a.op {
	case C.OP_BLACKHOLE:
		return config.NoPort
	case C.OP_PATHS:
		a = &f.actions[f.paths[a.paths].actions[0]]
	}
	if a.port != C.PORT_NONE && (in.Routed() || !bool(a.routed_only)) {
		return int(a.port)
	}
	return in.Wire
}
