package edge

// #include "edge.h"
// #include "internal/fastpath/burst/ring.h"
import "C"

import (
	"unsafe"

	"pcnd/internal/base/flow"
	"pcnd/internal/base/stats"
	"pcnd/internal/dpdk"
	"pcnd/internal/fastpath/fib"
	"pcnd/internal/fastpath/stage"
)

const eventRing = 1024

// Edge is what outlives the versions of the stage's table.
type Edge struct {
	Flows *Flows // nil until the node first has an edge

	hz                    stage.Hz
	qsbr                  unsafe.Pointer
	workers               []*C.struct_edge_worker
	destinations, sources fib.Table // of the aggregates
	rings                 [C.FLOW_EVENT_KINDS]*C.struct_rte_ring
	events                *[eventRing]C.struct_flow_event
}

// Open makes the state of a worker on each of the NUMA nodes. qsbr is their struct rte_rcu_qsbr.
func Open(hz stage.Hz, sockets []int, qsbr unsafe.Pointer) (*Edge, error) {
	e := &Edge{hz: hz, qsbr: qsbr, events: new([eventRing]C.struct_flow_event)}
	for kind := range e.rings {
		if e.rings[kind] = C.ring_create(eventRing, C.sizeof_struct_flow_event); e.rings[kind] == nil {
			e.Free()
			return nil, stage.ErrNoMemory
		}
	}
	for _, socket := range sockets {
		w, err := dpdk.Alloc[C.struct_edge_worker](1, socket)
		if err != nil {
			e.Free()
			return nil, err
		}
		w[0].flow_events = e.rings
		e.workers = append(e.workers, &w[0])
	}
	return e, nil
}

// OpenFlows makes the table of admitted flows, unless there is one.
func (e *Edge) OpenFlows(size int) (err error) {
	if e.Flows == nil {
		// A removed flow keeps its place until every worker has finished a round.
		e.Flows, err = newFlows(size+size/64+64, e.hz, e.qsbr)
	}
	return err
}

// Worker returns a worker's struct edge_worker.
func (e *Edge) Worker(w int) unsafe.Pointer { return unsafe.Pointer(e.workers[w]) }

// Free releases it all. e may be nil.
func (e *Edge) Free() {
	if e == nil {
		return
	}
	e.Flows.Free()
	e.destinations.Free()
	e.sources.Free()
	for _, ring := range e.rings {
		dpdk.Free(ring)
	}
	for _, w := range e.workers {
		dpdk.Free(w)
	}
}

// The flows that workers tell Go of.
const (
	NewFlows    = C.FLOW_EVENT_NEW    // at the ingress, and in no table
	MarkedFlows = C.FLOW_EVENT_MARKED // at the egress, with an excess mark
)

// TakeEvents passes on the flows of one kind, each with its aggregate's slot. One goroutine at a
// time may call it.
func (e *Edge) TakeEvents(kind int, use func(key flow.Key, slot uint16)) {
	for i := range C.rte_ring_sc_dequeue_burst_elem(e.rings[kind], unsafe.Pointer(e.events), C.sizeof_struct_flow_event, eventRing, nil) {
		use(fromC(&e.events[i].key), uint16(e.events[i].aggregate))
	}
}

func add(to *stats.Count, c C.struct_count) {
	to.Packets += uint64(c.packets)
	to.Bytes += uint64(c.bytes)
}

// Totals counts what the ingress has let in, in any aggregate or none.
func (e *Edge) Totals() (coloured, remarked stats.Count) {
	for _, w := range e.workers {
		add(&coloured, w.coloured)
		add(&remarked, w.remarked)
	}
	return coloured, remarked
}

// Ingress reads the workers' counters for an aggregate's slot.
func (e *Edge) Ingress(slot uint16) (a stats.IngressAggregate) {
	for _, w := range e.workers {
		add(&a.Coloured, w.aggregates[slot].coloured)
		add(&a.Dropped, w.aggregates[slot].dropped)
	}
	return a
}

// Egress does the same for the egress. Slot 0 is for what is in no aggregate.
func (e *Edge) Egress(slot uint16) (a stats.EgressAggregate) {
	for _, w := range e.workers {
		c := &w.aggregates[slot]
		add(&a.NM, c.arrived[C.NM])
		add(&a.ThM, c.arrived[C.THM])
		add(&a.ETM, c.arrived[C.ETM])
		a.Probes += uint64(c.probes)
	}
	return a
}
