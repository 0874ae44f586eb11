// Package tables compiles a config into the tables that workers read. It needs DPDK's heap, but no
// port and no worker. Each stage's part is built in that stage's folder.
package tables

// #cgo pkg-config: --fragment-filter=ILl libdpdk
// #cgo amd64 CFLAGS: -march=corei7
// #cgo arm64 CFLAGS: -march=armv8-a+crc
// #cgo CFLAGS: -include rte_config.h -O2 -Wall -Wextra -DALLOW_EXPERIMENTAL_API -I${SRCDIR}/../../..
// #include "internal/fastpath/burst/tables.h"
import "C"

import (
	"cmp"
	"math"
	"slices"
	"unsafe"

	_ "pcnd" // C headers
	"pcnd/internal/config"
	"pcnd/internal/dpdk"
	"pcnd/internal/fastpath/edge"
	_ "pcnd/internal/fastpath/pipeline" // links the stages, which register their builders
	"pcnd/internal/fastpath/queue"
	"pcnd/internal/fastpath/route"
	"pcnd/internal/fastpath/stage"
)

// The config's limits and the layouts must agree, or these do not compile.
var (
	_ [config.MaxPorts]struct{}     = [C.PORTS_MAX]struct{}{}
	_ [config.MaxPortVLANs]struct{} = [C.PORT_VLANS_MAX]struct{}{}
)

// Options are what never changes in a node's life.
type Options struct {
	Hz      stage.Hz
	Sockets []int          // each worker's NUMA node
	Devices []Device       // by port
	QSBR    unsafe.Pointer // the workers' struct rte_rcu_qsbr; nil if no table changes under a reader
	Offline bool
}

// Device is what the tables need to know of a port's device.
type Device struct {
	MAC config.MAC
	MTU int // above which it loses frames without a word; 0 if it has no such limit
}

// Compiler makes one version after another, and holds the state that outlives them.
type Compiler struct {
	Routes     *route.Table
	Neighbours *route.Neighbours
	Links      route.State
	Edge       *edge.Edge
	Queues     *queue.Queues

	// HostVLANs are those that Linux has up on each port with a host, where 0 is untagged.
	HostVLANs map[int][]uint16

	options Options
	states  [C.STAGE_COUNT]*byte
	latest  *Version
	retired *Version // the one before, until Reclaim
}

// Version is one publication of the tables.
type Version struct {
	Boundary *edge.Boundary
	c        *C.struct_tables // each stage's table follows it, in the same block
}

// Traces are a struct trace each, or nil.
type Traces struct{ Trace, Capture unsafe.Pointer }

// New makes the state for a node with these ports.
func New(node string, ports []config.Port, o Options) (*Compiler, error) {
	c := &Compiler{options: o, latest: &Version{Boundary: &edge.Boundary{}}}
	links := make([]route.Link, len(ports))
	for i := range ports {
		links[i] = route.Link{MAC: o.Devices[i].MAC, MTU: c.MTU(ports, i)}
	}
	var err error
	if c.Queues, err = queue.Open(ports, o.Hz, o.Sockets); err == nil {
		c.Neighbours, err = route.NewNeighbours(links, o.QSBR)
	}
	if err == nil {
		c.Routes, err = route.NewTable(c.Neighbours)
	}
	if err == nil {
		c.Links, err = route.NewState(route.SeedOf(node, ports, links))
	}
	if err == nil {
		c.Edge, err = edge.Open(o.Hz, o.Sockets, o.QSBR)
	}
	for i, b := range stage.Builders {
		if err == nil && b.StateSize > 0 {
			var state []byte
			state, err = dpdk.Alloc[byte](b.StateSize, o.Sockets[0])
			c.states[i] = unsafe.SliceData(state)
		}
	}
	if err != nil {
		c.Free()
		return nil, err
	}
	return c, nil
}

// Compile builds the next version from a config, and leaves the latest untouched. No worker may
// still read one before that.
func (c *Compiler) Compile(cfg *config.Config, traces Traces) (*Version, error) {
	return c.next(cfg, traces, func(v *Version) error { return c.load(v, cfg) })
}

// Change is like Compile, but makes changes to routes and labels. cfg is the latest version's.
func (c *Compiler) Change(cfg *config.Config, traces Traces, changes []route.Change) (*Version, error) {
	return c.next(cfg, traces, func(*Version) error { return c.Routes.Change(changes) })
}

func (c *Compiler) next(cfg *config.Config, traces Traces, draft func(*Version) error) (*Version, error) {
	c.Reclaim()
	v := &Version{Boundary: c.latest.Boundary}
	err := draft(v)
	if err == nil {
		err = c.build(v, cfg, traces)
	}
	if err != nil {
		v.free(c.latest)
		c.Edge.Abort()
		c.Routes.Abort()
		return nil, err
	}
	c.Edge.Commit()
	c.Routes.Commit()
	c.retired, c.latest = c.latest, v
	return v, nil
}

// Reclaim frees what only the version before the latest uses. No worker may still read that one.
func (c *Compiler) Reclaim() {
	if c.retired != nil {
		c.retired.free(c.latest)
		c.retired = nil
		c.Edge.Reclaim()
		c.Routes.Reclaim()
	}
}

// build makes each stage's own table, which is small.
func (c *Compiler) build(v *Version, cfg *config.Config, traces Traces) error {
	builders := slices.Clone(stage.Builders)
	builders[C.STAGE_ROUTE] = c.Routes.Builder(c.Links)
	builders[C.STAGE_EDGE] = c.Edge.Builder(v.Boundary)
	builders[C.STAGE_QUEUE] = c.Queues.Builder()
	offsets, size := make([]int, len(builders)), int(C.sizeof_struct_tables)
	for i, b := range builders {
		offsets[i] = (size + C.RTE_CACHE_LINE_SIZE - 1) &^ (C.RTE_CACHE_LINE_SIZE - 1)
		size = offsets[i] + b.TableSize
	}
	block, err := dpdk.Alloc[byte](size, dpdk.AnySocket)
	if err != nil {
		return err
	}
	t := (*C.struct_tables)(unsafe.Pointer(&block[0]))
	v.c = t
	t.trace, t.capture = (*C.struct_trace)(traces.Trace), (*C.struct_trace)(traces.Capture)
	workers := len(c.options.Sockets)
	t.punt_interval = C.uint64_t(max(1, uint64(c.options.Hz)*uint64(workers)/uint64(max(1, cfg.ICMP.Rate))))
	if config.AnyHost(cfg.Ports) {
		t.host_interval = C.uint64_t(uint64(c.options.Hz) * uint64(workers) / C.HOST_RATE)
	}
	for i := range cfg.Ports {
		t.ports[i] = c.port(&cfg.Ports[i], c.options.Devices[i])
		for k, vlan := range c.HostVLANs[i] {
			t.ports[i].vlans[k], t.ports[i].vlan_count = C.uint16_t(vlan), C.uint8_t(k+1)
		}
		t.ports[i].pseudowire = C.uint32_t(c.Routes.Pseudowire(i))
	}
	in := stage.Input{
		Config: cfg, Hz: c.options.Hz, Shared: workers > 1, First: c.latest.c == nil,
		Tables: v.Ptr(), LLSPs: c.Routes.LLSPs(),
	}
	members := (*[C.STAGE_COUNT]*byte)(v.Ptr())
	for i, b := range builders {
		if b.Build != nil {
			members[i] = &block[offsets[i]]
			b.Build(unsafe.Pointer(members[i]), unsafe.Pointer(c.states[i]), &in)
		}
	}
	return nil
}

// load drafts those large parts of v whose settings have changed.
func (c *Compiler) load(v *Version, cfg *config.Config) error {
	if cfg.HasEdge() {
		if err := c.Edge.OpenFlows(cfg.Ingress.MaxFlows); err != nil {
			return err
		}
	}
	boundary, err := c.Edge.Next(v.Boundary, edge.Settings{Flows: cfg.Ingress.Flows, Ingress: cfg.Ingress.Aggregates, Egress: cfg.Egress.Aggregates})
	if err != nil {
		return err
	}
	v.Boundary = boundary
	return c.Routes.Load(route.Settings{
		Ports: cfg.Ports, Routes: cfg.Routes, Labels: cfg.Labels, HasLabels: cfg.HasLabels,
		MPLS: cfg.MPLS, Tunnels: cfg.Tunnels, Aggregates: boundary.LabelSlots,
	})
}

func (c *Compiler) port(p *config.Port, d Device) C.struct_port {
	t := C.struct_port{
		mtu:      C.uint32_t(p.MTU),
		wire_mtu: C.uint32_t(p.MTU),
		wire:     C.uint8_t(route.PortByte(p.Wire)),
		tcmap:    C.uint8_t(p.Domain),
		outside:  C.bool(p.Outside),
		routed:   C.bool(p.Routed()),
		host:     C.bool(p.Host != ""),
		any_mac:  C.bool(c.options.Offline && p.MAC == config.MAC{}),
		mac:      *(*[len(d.MAC)]C.uint8_t)(unsafe.Pointer(&d.MAC)),
	}
	if p.MTU == 0 {
		t.mtu, t.wire_mtu = C.uint32_t(min(config.DefaultMTU, cmp.Or(d.MTU, config.DefaultMTU))), C.uint32_t(d.MTU)
		if c.options.Offline {
			// A capture taken behind offloads has frames above any MTU.
			t.mtu = math.MaxInt32
		}
	} else if d.MTU != 0 && d.MTU < p.MTU {
		t.mtu, t.wire_mtu = C.uint32_t(d.MTU), C.uint32_t(d.MTU)
	}
	if c.options.Offline && p.Host != "" {
		t.vlan_count = 1 // there is no Linux to ask, so it takes untagged frames
	}
	for _, a := range p.Addresses {
		if !slices.Contains(t.vlans[:t.vlan_count], C.uint16_t(a.VLAN)) {
			t.vlans[t.vlan_count] = C.uint16_t(a.VLAN)
			t.vlan_count++
		}
	}
	return t
}

// MTU returns the most bytes that a port routes after the Ethernet header.
func (c *Compiler) MTU(ports []config.Port, i int) int {
	return int(c.port(&ports[i], c.options.Devices[i]).mtu)
}

// Ptr returns the struct tables.
func (v *Version) Ptr() unsafe.Pointer { return unsafe.Pointer(v.c) }

// free releases whatever v does not share with kept.
func (v *Version) free(kept *Version) {
	dpdk.Free(v.c)
	v.Boundary.Free(kept.Boundary)
}

// Free releases the latest version and all state. No worker may run.
func (c *Compiler) Free() {
	c.Reclaim()
	c.latest.free(&Version{Boundary: &edge.Boundary{}})
	c.Routes.Free()
	c.Queues.Free()
	c.Edge.Free()
	c.Neighbours.Free()
	c.Links.Free()
	for _, state := range c.states {
		dpdk.Free(state)
	}
}
