package edge

// #include "edge.h"
import "C"

import (
	"cmp"
	"net/netip"
	"reflect"
	"slices"
	"time"
	"unsafe"

	"pcnd/internal/config"
	"pcnd/internal/fastpath/fib"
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
	destinations, sources fib.View
	filters               *Flows
}

// Next compiles the version after old, or returns old if nothing differs. Commit or Abort follows.
func (e *Edge) Next(old *Boundary, s Settings) (*Boundary, error) {
	sameFlows := stage.Identical(old.settings.Flows, s.Flows) || slices.Equal(old.settings.Flows, s.Flows)
	if sameFlows && reflect.DeepEqual(old.settings.Ingress, s.Ingress) && reflect.DeepEqual(old.settings.Egress, s.Egress) {
		old.settings.Flows = s.Flows // so that the next comparison is the cheap one
		return old, nil
	}
	b := &Boundary{settings: s, filters: old.filters, LabelSlots: map[uint32]uint16{}}
	b.Ingress.IndexOf, b.Egress.IndexOf = map[uint16]int{}, map[uint16]int{}
	destinations, sources := slotsByPrefix{}, slotsByPrefix{}
	for _, a := range s.Ingress {
		slot, fresh := b.Ingress.add(a.Name, old.Ingress)
		for _, w := range e.workers {
			if c := &w.aggregates[slot]; fresh {
				c.coloured, c.dropped, w.aggregate_links[slot] = C.struct_count{}, C.struct_count{}, C.struct_link_sample{}
			}
		}
		for _, prefix := range a.Prefixes {
			destinations.add(prefix, slot)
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
			sources.add(prefix, slot)
		}
		for _, label := range a.Labels {
			b.LabelSlots[label] = slot
		}
	}

	var err error
	if b.destinations, err = destinations.draft(&e.destinations); err == nil {
		b.sources, err = sources.draft(&e.sources)
	}
	if err == nil && !sameFlows {
		b.filters, err = newFilters(s.Flows, e.hz)
	}
	return b, err
}

type slotsByPrefix map[fib.Key]uint32

func (s slotsByPrefix) add(prefix netip.Prefix, slot uint16) {
	k := fib.Prefix(prefix)
	s[k] = cmp.Or(s[k], uint32(slot))
}

// draft makes a table hold these prefixes and no others.
func (s slotsByPrefix) draft(t *fib.Table) (fib.View, error) {
	for k := range t.All(0) {
		if _, kept := s[k]; !kept {
			s[k] = 0
		}
	}
	for k, slot := range s {
		if _, err := t.Set(k, 0, slot); err != nil {
			return fib.View{}, err
		}
	}
	return t.View(), nil
}

// Commit records that the latest Boundary is being published.
func (e *Edge) Commit() {
	e.destinations.Commit()
	e.sources.Commit()
}

// Abort undoes Next.
func (e *Edge) Abort() {
	e.destinations.Abort()
	e.sources.Abort()
}

// Reclaim frees the prefixes that the last commit replaced. No worker may still read them.
func (e *Edge) Reclaim() {
	e.destinations.Reclaim()
	e.sources.Reclaim()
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
			tunnel_count:        C.uint(len(in.Tunnels)),
		}
		b.destinations.Put(unsafe.Pointer(&t.destinations))
		b.sources.Put(unsafe.Pointer(&t.sources))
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
