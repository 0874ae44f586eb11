package edge

// #include <rte_rcu_qsbr.h>
// #include "flows.h"
import "C"

import (
	"cmp"
	"fmt"
	"math/bits"
	"net/netip"
	"sync/atomic"
	"unsafe"

	"pcnd/internal/base/flow"
	"pcnd/internal/dpdk"
	"pcnd/internal/fastpath/route"
	"pcnd/internal/fastpath/stage"
)

// Flows is a table of flows that workers read. One goroutine at a time may change it.
type Flows struct {
	c     *C.struct_flow_table
	flows []C.struct_flow
	hz    stage.Hz
	qsbr  *C.struct_rte_rcu_qsbr

	fresh   int       // the first slot that was never used
	removed []removal // the oldest first
}

// removal is a slot that is free once the workers have passed a token.
type removal struct {
	slot  int
	token C.uint64_t
}

// newFlows makes a table with so many slots. qsbr is the workers' struct rte_rcu_qsbr, or nil.
func newFlows(size int, hz stage.Hz, qsbr unsafe.Pointer) (*Flows, error) {
	c, err := dpdk.Alloc[C.struct_flow_table](1, dpdk.AnySocket)
	if err != nil {
		return nil, err
	}
	t := &Flows{c: &c[0], hz: hz, qsbr: (*C.struct_rte_rcu_qsbr)(qsbr)}
	// At most half full, so that over 99% of flows are in their first bucket.
	buckets, noBuckets := dpdk.Alloc[C.struct_flow_bucket](1<<bits.Len(uint(2*size/C.BUCKET_FLOWS)), dpdk.AnySocket)
	t.flows, err = dpdk.Alloc[C.struct_flow](size, dpdk.AnySocket)
	t.c.flows, t.c.buckets, t.c.bucket_mask = unsafe.SliceData(t.flows), unsafe.SliceData(buckets), C.uint32_t(len(buckets)-1)
	if err = cmp.Or(err, noBuckets); err != nil {
		t.Free()
		return nil, fmt.Errorf("a table of %d flows: %w", size, err)
	}
	return t, nil
}

// Free releases the table. t may be nil.
func (t *Flows) Free() {
	if t != nil {
		dpdk.Free(t.c.buckets)
		dpdk.Free(t.c.flows)
		dpdk.Free(t.c)
	}
}

func (t *Flows) add(key *C.struct_flow_key) (slot int, ok bool) {
	switch { // a used slot first, so that what is kept and swept by slot stays small
	case len(t.removed) > 0 && (t.qsbr == nil || C.rte_rcu_qsbr_check(t.qsbr, t.removed[0].token, false) == 1):
		slot, t.removed = t.removed[0].slot, t.removed[1:]
	case t.fresh < len(t.flows):
		slot, t.fresh = t.fresh, t.fresh+1
	default:
		return 0, false
	}
	t.flows[slot] = C.struct_flow{key: *key}
	C.flow_link(t.c, C.uint32_t(slot))
	return slot, true
}

// Add enters a flow that the table lacks, and returns its slot.
func (t *Flows) Add(key flow.Key) (int, bool) {
	k := toC(key)
	return t.add(&k)
}

// Find returns a flow's slot.
func (t *Flows) Find(key flow.Key) (int, bool) {
	k := toC(key)
	slot := int(C.flow_find(t.c, &k))
	return slot, slot >= 0
}

// Key returns the flow in a slot.
func (t *Flows) Key(slot int) flow.Key { return fromC(&t.flows[slot].key) }

// Remove takes a flow out.
func (t *Flows) Remove(slot int) {
	t.setState(slot, C.FLOW_UNDECIDED)
	C.flow_unlink(t.c, C.uint32_t(slot))
	r := removal{slot: slot}
	if t.qsbr != nil {
		r.token = C.rte_rcu_qsbr_start(t.qsbr)
	}
	t.removed = append(t.removed, r)
}

// Admit has a flow coloured, and policed to a rate in bits a second unless that is 0.
func (t *Flows) Admit(slot int, rate uint64) {
	var cost uint64
	if rate != 0 {
		// 8 * hz << 24 is under 2^61 for any clock below 16 GHz.
		cost = max(1, (8*uint64(t.hz)<<C.COST_SHIFT)/rate)
	}
	atomic.StoreUint64((*uint64)(&t.flows[slot].byte_cost), cost)
	t.setState(slot, C.FLOW_ADMITTED)
}

// Block has a flow treated as unadmitted.
func (t *Flows) Block(slot int) { t.setState(slot, C.FLOW_BLOCKED) }

func (t *Flows) setState(slot int, state uint32) {
	atomic.StoreUint32((*uint32)(&t.flows[slot].state), state)
}

// Octets counts the IP bytes that a flow has offered.
func (t *Flows) Octets(slot int) uint64 { return atomic.LoadUint64((*uint64)(&t.flows[slot].octets)) }

func toC(key flow.Key) C.struct_flow_key {
	k := C.struct_flow_key{
		proto: C.uint8_t(key.Proto), v6: C.bool(key.Src.Addr().Is6()),
		src_port: C.uint16_t(key.Src.Port()), dst_port: C.uint16_t(key.Dst.Port()),
	}
	route.PutAddr(unsafe.Pointer(&k.src), key.Src.Addr())
	route.PutAddr(unsafe.Pointer(&k.dst), key.Dst.Addr())
	return k
}

func fromC(k *C.struct_flow_key) flow.Key {
	end := func(addr *[16]C.uint8_t, port C.uint16_t) netip.AddrPort {
		return netip.AddrPortFrom(route.Addr(unsafe.Pointer(addr), bool(k.v6)), uint16(port))
	}
	return flow.Key{Proto: uint8(k.proto), Src: end(&k.src, k.src_port), Dst: end(&k.dst, k.dst_port)}
}
