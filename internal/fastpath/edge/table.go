package edge

// #include "edge.h"
import "C"

import (
	"net/netip"
	"reflect"
	"slices"
	"time"
	"unsafe"

	"pcnd/internal/config"
	"pcnd/internal/fastpath/route"
	"pcnd/internal/fastpath/stage"
)

var (
	_ [2 * (config.MaxAggregates + 1)]struct{} = [C.AGGREGATE_SLOTS]struct{}{}
	_ [config.MaxTunnels]struct{}              = [C.TUNNELS_MAX]struct{}{}
)

var ecnPolicies = []C.uint8_t{config.ECNTunnel: C.ECN_TUNNEL, config.ECNDropCE: C.ECN_DROP_CE, config.ECNDrop: C.ECN_DROP}

// eventRate bounds how many flows of one kind a worker names to Go in a second.
const eventRate = 20000

// Slots gives each aggregate of one role a place in the workers' counters, for as long as it keeps its name.
type Slots struct {
	Names   []string // in the config's order
	Of      []uint16 // by that order
	IndexOf map[uint16]int
	spare   uint16 // the latest that was handed out anew
}

// add gives the next aggregate its old slot, or else one that is in neither list.
func (s *Slots) add(name string, old Slots) (slot uint16, fresh bool) {
	if i := slices.Index(old.Names, name); i >= 0 {
		slot = old.Of[i]
	} else {
		for taken := true; taken; _, taken = old.IndexOf[s.spare] {
			s.spare++
		}
		slot, fresh = s.spare, true
	}
	s.IndexOf[slot] = len(s.Of)
	s.Names, s.Of = append(s.Names, name), append(s.Of, slot)
	return slot, fresh
}

// Settings are what a Boundary is compiled from.
type Settings struct {
	Flows   []config.Filter
	Ingress []config.IngressAggregate
	Egress  []config.EgressAggregate
}

// Boundary is one version of the aggregates and standing flows. Its zero value has none.
type Boundary struct {
	Ingress, Egress Slots
	LabelSlots      map[uint32]uint16 // at the egress

	settings              Settings
	destinations, sources route.View
	filters               *Flows
}

// Next compiles the version after old, or returns old if nothing differs. A new one needs Commit.
func (e *Edge) Next(old *Boundary, s Settings) (*Boundary, error) {
	sameFlows := stage.Identical(old.settings.Flows, s.Flows) || slices.Equal(old.settings.Flows, s.Flows)
	if sameFlows && reflect.DeepEqual(old.settings.Ingress, s.Ingress) && reflect.DeepEqual(old.settings.Egress, s.Egress) {
		old.settings.Flows = s.Flows // so that the next comparison is the cheap one
		return old, nil
	}
	b := &Boundary{settings: s, filters: old.filters, LabelSlots: map[uint32]uint16{}}
	b.Ingress.IndexOf, b.Egress.IndexOf = map[uint16]int{}, map[uint16]int{}
	var destinations, sources route.Set
	for _, a := range s.Ingress {
		slot, fresh := b.Ingress.add(a.Name, old.Ingress)
		for _, w := range e.workers {
			if c := &w.aggregates[slot]; fresh {
				c.coloured, c.dropped, w.aggregate_links[slot] = C.struct_count{}, C.struct_count{}, C.struct_link_sample{}
			}
		}
		for _, prefix := range a.Prefixes {
			destinations.Add(prefix, uint32(slot))
		}
	}
	for _, a := range s.Egress {
		slot, fresh := b.Egress.add(a.Name, old.Egress)
		for _, w := range e.workers {
			if c := &w.aggregates[slot]; fresh {
				c.arrived, c.probes = [len(c.arrived)]C.struct_count{}, 0
			}
		}
		for _, prefix := range a.Prefixes {
			sources.Add(prefix, uint32(slot))
		}
		for _, label := range a.Labels {
			b.LabelSlots[label] = slot
		}
	}

	var err error
	if b.destinations, err = e.destinations.Prepare(destinations); err == nil {
		b.sources, err = e.sources.Prepare(sources)
	}
	if err == nil && !sameFlows {
		b.filters, err = newFilters(s.Flows, e.hz)
	}
	return b, err
}

// Commit records that the latest Boundary is being published.
func (e *Edge) Commit() {
	e.destinations.Commit()
	e.sources.Commit()
}

// Free releases whatever b does not share with kept.
func (b *Boundary) Free(kept *Boundary) {
	if b.filters != kept.filters {
		b.filters.Free()
	}
}

// Aggregate returns the index in the config of a destination's ingress aggregate, or -1.
func (b *Boundary) Aggregate(dst netip.Addr) int {
	if i, ok := b.Ingress.IndexOf[uint16(b.destinations.Lookup(dst))]; ok {
		return i
	}
	return -1
}

// countedAs follows RFC 6660 5.3. The baseline encoding's EXP is no mark.
func countedAs(pcn *config.PCN) [4]C.uint8_t {
	as := [4]C.uint8_t{C.NM: C.NM, C.THM: C.THM, C.ETM: C.ETM}
	switch {
	case pcn.Encoding == config.Baseline:
		as[C.THM] = C.NM
	case pcn.Marking == config.MarkExcess:
		as[C.THM] = C.ETM
	case pcn.Marking == config.MarkThreshold:
		as[C.ETM] = C.THM
	}
	return as
}

func fibsOf(v route.View) C.struct_fibs {
	return C.struct_fibs{ipv4: (*C.struct_rte_fib)(v.IPv4), ipv6: (*C.struct_rte_fib6)(v.IPv6)}
}

// Builder fills the stage's table.
func (e *Edge) Builder(b *Boundary) stage.Builder {
	return stage.NewBuilder(func(t *C.struct_edge_table, _ *struct{}, in *stage.Input) {
		classify := (*C.struct_tables)(in.Tables).classify
		*t = C.struct_edge_table{
			enabled:             C.bool(in.HasEdge()),
			shared:              C.bool(in.Shared),
			drop_unadmitted:     C.bool(in.Ingress.DropUnadmitted),
			police_not_pcn:      C.bool(in.Ingress.PoliceNotPCN),
			drop_over_rate:      C.bool(in.Ingress.DropOverRate),
			implicit:            in.Ingress.Implicit != nil,
			record_flows:        C.bool(in.Egress.RecordFlows),
			ecn_policy:          ecnPolicies[in.Ingress.ECNCapable],
			counted_as:          countedAs(&in.PCN),
			tolerance:           C.uint64_t(in.Hz.Ticks(in.Ingress.Burst)),
			flow_event_interval: C.uint64_t(in.Hz.Ticks(time.Second / eventRate)),
			classes:             classify.classes,
			tcmaps:              &classify.tcmaps[0],
			destinations:        fibsOf(b.destinations),
			sources:             fibsOf(b.sources),
			tunnel_count:        C.uint(len(in.Tunnels)),
		}
		if t.enabled {
			t.colour, t.flows = C.uint8_t(in.PCN.DSCP[0]<<2), e.Flows.c
		}
		if b.filters != nil {
			t.filters = b.filters.c
		}
		for i, tunnel := range in.Tunnels {
			c := &t.tunnels[i]
			c.v6, c.alarms = C.bool(tunnel.Local.Is6()), C.bool(tunnel.Alarms)
			route.PutAddr(unsafe.Pointer(&c.local), tunnel.Local)
			route.PutAddr(unsafe.Pointer(&c.remote), tunnel.Remote)
		}
		for i, a := range in.Egress.Aggregates {
			for _, tunnel := range a.Tunnels {
				t.tunnels[tunnel].aggregate = C.uint16_t(b.Egress.Of[i])
			}
		}
	})
}
