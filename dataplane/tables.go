package dataplane

// #include "lcore/lcore.h"
import "C"

import (
	"cmp"
	"math"
	"reflect"
	"slices"
	"unsafe"

	"pcnd/internal/base/stats"
	"pcnd/internal/config"
	"pcnd/internal/dpdk"
	"pcnd/internal/fastpath/edge"
	"pcnd/internal/fastpath/route"
)

// The config's limits and the layouts must agree, or these do not compile.
var (
	_ [config.MaxPorts]struct{}        = [C.PORTS_MAX]struct{}{}
	_ [config.MaxWorkers]struct{}      = [C.WORKERS_MAX]struct{}{}
	_ [config.MaxBurst]struct{}        = [C.RX_BURST_MAX]struct{}{}
	_ [config.MaxPush]struct{}         = [C.PUSH_MAX]struct{}{}
	_ [config.MaxTCMaps + 1]struct{}   = [C.TCMAPS_MAX]struct{}{}
	_ [config.MaxPortVLANs]struct{}    = [C.PORT_VLANS_MAX]struct{}{}
	_ [len(stats.Stages)]struct{}      = [C.STAGE_COUNT]struct{}{}
	_ [noCM]struct{}                   = [C.TC_NONE]struct{}{}
	_ [unsafe.Sizeof(tcmap{})]struct{} = [C.sizeof_struct_tcmap]struct{}{}
)

var (
	encodings = []C.enum_encoding{config.ThreeInOne: C.ENCODING_3IN1, config.Baseline: C.ENCODING_BASELINE}
	markings  = []C.enum_marking{
		config.MarkBoth: C.MARKING_BOTH, config.MarkThreshold: C.MARKING_THRESHOLD, config.MarkExcess: C.MARKING_EXCESS,
	}
	// The baseline encoding's EXP, in ThM's place, is no mark.
	severities = [][4]C.uint8_t{config.ThreeInOne: {thm: 1, etm: 2}, config.Baseline: {etm: 2}}
)

// version is one publication of the tables, in shared memory.
type version struct {
	cfg    *config.Config
	tables *C.struct_tables
	forwarding
}

// forwarding is the large part of a version. What a change leaves alone, the next version shares.
type forwarding struct {
	ids         *actionSet
	actions     []C.struct_action
	labels      []uint32
	tcmaps      []tcmap
	fibs        route.View
	pseudowires []uint32
	boundary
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

func freeUnless[T comparable](table, kept []T) {
	if first := unsafe.SliceData(table); first != unsafe.SliceData(kept) {
		dpdk.Free(first)
	}
}

// free releases whatever v does not share with other.
func (v *version) free(other *version) {
	dpdk.Free(v.tables)
	freeUnless(v.actions, other.actions)
	freeUnless(v.labels, other.labels)
	freeUnless(v.tcmaps, other.tcmaps)
	freeUnless(v.tunnels, other.tunnels)
	if v.filters != other.filters {
		v.filters.Free()
	}
}

func identical[T config.Route | config.Label | config.Filter](a, b []T) bool {
	return len(a) == len(b) && (len(a) == 0 || &a[0] == &b[0])
}

// sameForwarding tells cheaply that no route or label differs, as after a change of rate.
func sameForwarding(a, b *config.Config) bool {
	return a != nil && identical(a.Routes, b.Routes) && identical(a.Labels, b.Labels) && a.HasLabels == b.HasLabels && sameBoundary(a, b) &&
		reflect.DeepEqual(a.PCN, b.PCN) && reflect.DeepEqual(a.MPLS, b.MPLS) &&
		slices.EqualFunc(a.Ports, b.Ports, func(p, q config.Port) bool {
			return slices.Equal(p.Addresses, q.Addresses) && reflect.DeepEqual(p.Pseudowire, q.Pseudowire)
		})
}

// compile builds the version after the current one, which it leaves untouched.
func (e *engine) compile(cfg *config.Config) (*version, error) {
	if e.flows == nil && cfg.HasEdge() {
		var err error
		if e.flows, err = edge.NewFlows(cfg.Ingress.MaxFlows, e.hz, unsafe.Pointer(e.crew.readers)); err != nil {
			return nil, err
		}
	}
	v := &version{cfg: cfg, forwarding: e.current.forwarding}
	tables, err := dpdk.Alloc[C.struct_tables](1, dpdk.AnySocket)
	if err != nil {
		return nil, err
	}
	v.tables = &tables[0]
	if !sameForwarding(e.current.cfg, cfg) {
		if err := e.compileForwarding(v); err != nil {
			v.free(e.current)
			return nil, err
		}
		e.routes.Commit()
		e.destinations.Commit()
		e.sources.Commit()
	}
	e.fill(v)
	return v, nil
}

func (e *engine) compileForwarding(v *version) (err error) {
	if err := e.compileBoundary(v); err != nil {
		return err
	}
	p := newPlan(v.cfg, v.ids, v.leaving)
	v.ids, v.pseudowires = p.actions, p.pseudowires
	if v.actions, err = share(p.actions.list, v.actions); err != nil {
		return err
	}
	if v.labels, err = share(p.labels, v.labels); err != nil {
		return err
	}
	if v.tcmaps, err = share(p.tcmaps, v.tcmaps); err != nil {
		return err
	}
	v.fibs, err = e.routes.Prepare(p.routes)
	return err
}

// fill writes the small part of a version.
func (e *engine) fill(v *version) {
	cfg, t := v.cfg, v.tables
	t.mpls = C.struct_mpls_table{
		labels:      (*C.uint32_t)(unsafe.SliceData(v.labels)),
		label_count: C.uint32_t(len(v.labels)),
		actions:     &v.actions[0],
		tcmaps:      (*C.struct_tcmap)(unsafe.Pointer(&v.tcmaps[0])),
		classes:     C.struct_classes{pcn: C.uint64_t(config.SetOf(cfg.PCN.DSCP)), competing: C.uint64_t(cfg.PCN.Competing)},
		severity:    severities[cfg.PCN.Encoding],
	}
	t.route = C.struct_route_table{
		fibs:       fibsOf(v.fibs),
		actions:    &v.actions[0],
		neighbours: (*C.struct_rte_hash)(e.slow.neighbours.Ptr()),
	}
	t.edge, t.trace, t.capture = e.edgeTable(v), e.trace, e.capture
	t.punt_interval = C.uint64_t(max(1, e.hz*uint64(len(e.workers))/uint64(max(1, cfg.ICMP.Rate))))

	t.marker.rules = *C.marker_rules_for(encodings[cfg.PCN.Encoding], markings[cfg.PCN.Marking])
	t.marker.tokens_per_byte = C.uint64_t(8 * e.hz)
	t.marker.shared = len(e.workers) > 1
	t.mpls.least_mtu = math.MaxInt32
	t.mpls.llsps = len(v.tcmaps) > len(cfg.MPLS.Domains)
	t.mpls.interior = C.bool(!cfg.HasOutsidePort())
	if !slices.ContainsFunc(cfg.Ports, func(p config.Port) bool { return p.Domain != cfg.Ports[0].Domain }) {
		t.mpls.only_map = (*C.struct_tcmap)(unsafe.Pointer(&v.tcmaps[cfg.Ports[0].Domain]))
	}
	for i := range cfg.Ports {
		t.ports[i] = e.portTable(&cfg.Ports[i], e.devices[i])
		t.mpls.least_mtu = min(t.mpls.least_mtu, t.ports[i].mtu)
		t.ports[i].pseudowire = C.uint32_t(v.pseudowires[i])
		t.queues[i] = e.queueTable(&cfg.Ports[i], e.queues[i])
		meter := meterInForce(cfg, i)
		t.marker.links[i] = C.struct_marker_link{
			threshold: bucketTable(meter.Threshold),
			excess:    bucketTable(meter.Excess),
			overhead:  C.uint32_t(meter.Overhead),
			state:     &e.meters[i],
		}
	}
}

func fibsOf(v route.View) C.struct_fibs {
	return C.struct_fibs{ipv4: (*C.struct_rte_fib)(v.IPv4), ipv6: (*C.struct_rte_fib6)(v.IPv6)}
}

// meterInForce leaves out a meter that the marking mode disables (RFC 6660 5.2.3).
func meterInForce(cfg *config.Config, port int) config.Meter {
	meter := cfg.Ports[port].Meter
	if cfg.PCN.Marking == config.MarkExcess {
		meter.Threshold = config.Bucket{}
	}
	if cfg.PCN.Marking == config.MarkThreshold {
		meter.Excess = config.Bucket{}
	}
	return meter
}

func bucketTable(b config.Bucket) C.struct_bucket_config {
	return C.struct_bucket_config{rate: C.uint64_t(b.Rate), depth: C.uint64_t(b.Depth), trigger: C.uint64_t(b.Trigger)}
}

func (e *engine) portTable(p *config.Port, d device) C.struct_port {
	t := C.struct_port{
		mtu:      C.uint32_t(p.MTU),
		wire_mtu: C.uint32_t(p.MTU),
		wire:     portByte(p.Wire),
		tcmap:    C.uint8_t(p.Domain),
		outside:  C.bool(p.Outside),
		routed:   C.bool(p.Routed()),
		any_mac:  C.bool(e.offline && p.MAC == config.MAC{}),
	}
	if p.MTU == 0 {
		t.mtu, t.wire_mtu = C.uint32_t(min(config.DefaultMTU, cmp.Or(d.mtu, config.DefaultMTU))), C.uint32_t(d.mtu)
		if e.offline {
			// A capture taken behind offloads has frames above any MTU.
			t.mtu = math.MaxInt32
		}
	} else if d.mtu != 0 && d.mtu < p.MTU {
		t.mtu, t.wire_mtu = C.uint32_t(d.mtu), C.uint32_t(d.mtu)
	}
	for i, b := range d.mac {
		t.mac[i] = C.uint8_t(b)
	}
	for _, a := range p.Addresses {
		if !slices.Contains(t.vlans[:t.vlan_count], C.uint16_t(a.VLAN)) {
			t.vlans[t.vlan_count] = C.uint16_t(a.VLAN)
			t.vlan_count++
		}
	}
	return t
}
