package dataplane

// #include "lcore/lcore.h"
import "C"

import (
	"reflect"
	"slices"
	"time"
	"unsafe"

	"pcnd/internal/config"
	"pcnd/internal/fastpath/edge"
	"pcnd/internal/fastpath/route"
)

var (
	_ [2 * (config.MaxAggregates + 1)]struct{} = [C.AGGREGATE_SLOTS]struct{}{}
	_ [config.MaxTunnels]struct{}              = [C.TUNNELS_MAX]struct{}{}
)

var ecnPolicies = []C.uint8_t{config.ECNTunnel: C.ECN_TUNNEL, config.ECNDropCE: C.ECN_DROP_CE, config.ECNDrop: C.ECN_DROP}

// sightingRate bounds how many flows of one kind a worker names to Go in a second.
const sightingRate = 20000

// slots gives each aggregate of one role a place in the workers' counters, for as long as it keeps its name.
type slots struct {
	names   []string // in the config's order
	of      []uint16 // by that order
	indexOf map[uint16]int
}

// next returns the slots of a new list of names, and calls fresh for each that it hands out anew.
func (s slots) next(names []string, fresh func(slot uint16)) slots {
	next := slots{names: names, indexOf: map[uint16]int{}}
	spare := uint16(0)
	for i, name := range names {
		var slot uint16
		if old := slices.Index(s.names, name); old >= 0 {
			slot = s.of[old]
		} else {
			for taken := true; taken; _, taken = s.indexOf[spare] {
				spare++
			}
			slot = spare
			fresh(slot)
		}
		next.of, next.indexOf[slot] = append(next.of, slot), i
	}
	return next
}

// boundary is the edges' part of a version.
type boundary struct {
	entering, leaving     slots
	destinations, sources route.View
	filters               *edge.Flows
	tunnels               []C.struct_tunnel
}

func sameBoundary(a, b *config.Config) bool {
	return identical(a.Ingress.Flows, b.Ingress.Flows) && slices.Equal(a.Tunnels, b.Tunnels) &&
		reflect.DeepEqual(a.Ingress.Aggregates, b.Ingress.Aggregates) && reflect.DeepEqual(a.Egress.Aggregates, b.Egress.Aggregates)
}

func (e *engine) compileBoundary(v *version) (err error) {
	cfg := v.cfg
	var entering, leaving []string
	for _, a := range cfg.Ingress.Aggregates {
		entering = append(entering, a.Name)
	}
	for _, a := range cfg.Egress.Aggregates {
		leaving = append(leaving, a.Name)
	}
	v.entering = v.entering.next(entering, func(slot uint16) {
		for _, c := range e.aggregateCounters(slot) {
			c.coloured, c.dropped = C.struct_count{}, C.struct_count{}
		}
		for _, l := range e.workers {
			l.worker.edge.aggregate_links[slot] = C.struct_link_sample{}
		}
	})
	v.leaving = v.leaving.next(leaving, func(slot uint16) {
		for _, c := range e.aggregateCounters(slot) {
			clear(c.arrived[:])
			c.probes = 0
		}
	})

	tunnels := make([]C.struct_tunnel, len(cfg.Tunnels))
	for i, t := range cfg.Tunnels {
		tunnels[i] = C.struct_tunnel{local: addrBytes(t.Local), remote: addrBytes(t.Remote), v6: C.bool(t.Local.Is6()), alarms: C.bool(t.Alarms)}
	}
	var destinations, sources route.Set
	for i, a := range cfg.Ingress.Aggregates {
		for _, prefix := range a.Prefixes {
			destinations.Add(prefix, uint32(v.entering.of[i]))
		}
	}
	for i, a := range cfg.Egress.Aggregates {
		for _, prefix := range a.Prefixes {
			sources.Add(prefix, uint32(v.leaving.of[i]))
		}
		for _, tunnel := range a.Tunnels {
			tunnels[tunnel].aggregate = C.uint16_t(v.leaving.of[i])
		}
	}

	if v.tunnels, err = share(tunnels, v.tunnels); err != nil {
		return err
	}
	if old := e.current.cfg; old == nil || !slices.Equal(old.Ingress.Flows, cfg.Ingress.Flows) {
		if v.filters, err = edge.NewFilters(cfg.Ingress.Flows, e.hz); err != nil {
			return err
		}
	}
	if v.destinations, err = e.destinations.Prepare(destinations); err != nil {
		return err
	}
	v.sources, err = e.sources.Prepare(sources)
	return err
}

// aggregateCounters returns each worker's counters for a slot.
func (e *engine) aggregateCounters(slot uint16) []*C.struct_aggregate_counters {
	counters := make([]*C.struct_aggregate_counters, len(e.workers))
	for w, l := range e.workers {
		counters[w] = &l.worker.edge.aggregates[slot]
	}
	return counters
}

// probes counts those that a slot's egress has consumed.
func (e *engine) probes(slot uint16) (sum uint64) {
	for _, c := range e.aggregateCounters(slot) {
		sum += uint64(c.probes)
	}
	return sum
}

// countedAs follows RFC 6660 5.3. The baseline encoding's EXP is no mark.
func countedAs(pcn *config.PCN) [4]C.uint8_t {
	as := [4]C.uint8_t{nm: nm, thm: thm, etm: etm}
	switch {
	case pcn.Encoding == config.Baseline:
		as[thm] = nm
	case pcn.Marking == config.MarkExcess:
		as[thm] = etm
	case pcn.Marking == config.MarkThreshold:
		as[etm] = thm
	}
	return as
}

func (e *engine) ticks(d time.Duration) C.uint64_t { return C.uint64_t(d.Seconds() * float64(e.hz)) }

func (e *engine) edgeTable(v *version) C.struct_edge_table {
	cfg, in := v.cfg, &v.cfg.Ingress
	t := C.struct_edge_table{
		enabled:           C.bool(cfg.HasEdge()),
		shared:            len(e.workers) > 1,
		drop_unadmitted:   C.bool(in.DropUnadmitted),
		police_not_pcn:    C.bool(in.PoliceNotPCN),
		drop_over_rate:    C.bool(in.DropOverRate),
		implicit:          in.Implicit != nil,
		record_flows:      C.bool(cfg.Egress.RecordFlows),
		ecn_policy:        ecnPolicies[in.ECNCapable],
		counted_as:        countedAs(&cfg.PCN),
		tolerance:         e.ticks(in.Burst),
		sighting_interval: e.ticks(time.Second / sightingRate),
		classes:           v.tables.mpls.classes,
		tcmaps:            v.tables.mpls.tcmaps,
		flows:             (*C.struct_flow_table)(e.flows.Ptr()),
		filters:           (*C.struct_filter_table)(v.filters.Ptr()),
		destinations:      fibsOf(v.destinations),
		sources:           fibsOf(v.sources),
		tunnels:           unsafe.SliceData(v.tunnels),
		tunnel_count:      C.uint(len(v.tunnels)),
	}
	if t.enabled {
		t.colour = C.uint8_t(cfg.PCN.DSCP[0] << 2)
	}
	return t
}
