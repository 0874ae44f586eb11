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
	LabelTable  []uint32 // an action for each incoming label
	LLSPs       []*config.Class
	Pseudowires []uint32 // an action or 0, by port

	settings Settings
	ids      actionSet
	actions  []C.struct_action
	fibs     View
}

// Next compiles the version after f, or returns f if nothing differs. A new one has its routes
// prepared in prefixes, for the caller to commit.
func (f *Forwarding) Next(s Settings, prefixes *Prefixes) (*Forwarding, error) {
	if f.settings.same(&s) {
		return f, nil
	}
	next := &Forwarding{settings: s, ids: newActionSet(&f.ids)}
	routes, labels := next.compile()
	next.ids.previous = nil
	var err error
	if next.actions, err = share(next.ids.list, f.actions); err == nil {
		next.LabelTable, err = share(labels, f.LabelTable)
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
	if f.Actions() != kept.Actions() {
		dpdk.Free(unsafe.SliceData(f.actions))
	}
	if labels := unsafe.SliceData(f.LabelTable); labels != unsafe.SliceData(kept.LabelTable) {
		dpdk.Free(labels)
	}
}

// Actions returns the array of struct action.
func (f *Forwarding) Actions() unsafe.Pointer { return unsafe.Pointer(unsafe.SliceData(f.actions)) }

// Builder fills the stage's table.
func (f *Forwarding) Builder(neighbours *Neighbours) stage.Builder {
	return stage.NewBuilder(func(t *C.struct_route_table, _ *struct{}, _ *stage.Input) {
		t.fibs = C.struct_fibs{ipv4: (*C.struct_rte_fib)(f.fibs.IPv4), ipv6: (*C.struct_rte_fib6)(f.fibs.IPv6)}
		t.actions, t.neighbours = &f.actions[0], neighbours.hash
	})
}

// OutPort returns the port by which an IP packet to dst leaves when it arrives on in, or config.NoPort.
func (f *Forwarding) OutPort(in *config.Port, dst netip.Addr) int {
	if a := &f.actions[f.fibs.Lookup(dst)]; a.hop.port != C.PORT_NONE && (in.Routed() || !bool(a.routed_only)) {
		return int(a.hop.port)
	}
	return in.Wire
}
