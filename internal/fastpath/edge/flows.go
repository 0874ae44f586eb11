package edge

// #include "edge.h"
//
// uint32_t flow_key_hash(const void *key, uint32_t len __rte_unused, uint32_t seed __rte_unused)
// {
// 	return flow_hash(key);
// }
//
// static const struct flow_key *key_at(const struct rte_hash *hash, int32_t position)
// {
// 	void *key = NULL;
// 	rte_hash_get_key_with_position(hash, position, &key);
// 	return key;
// }
import "C"

import (
	"cmp"
	"fmt"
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
}

// newFlows makes a table with so many slots. qsbr is the workers' struct rte_rcu_qsbr, or nil.
func newFlows(size int, hz stage.Hz, qsbr unsafe.Pointer) (*Flows, error) {
	c, err := dpdk.Alloc[C.struct_flow_table](1, dpdk.AnySocket)
	if err != nil {
		return nil, err
	}
	t := &Flows{c: &c[0], hz: hz}
	t.flows, err = dpdk.Alloc[C.struct_flow](size, dpdk.AnySocket)
	t.c.flows = unsafe.SliceData(t.flows)
	t.c.hash = C.hash_create(C.uint(size), C.sizeof_struct_flow_key, C.rte_hash_function(C.flow_key_hash), (*C.struct_rte_rcu_qsbr)(qsbr))
	if err != nil || t.c.hash == nil {
		t.Free()
		return nil, cmp.Or(err, fmt.Errorf("no memory for a table of %d flows; add hugepages or use fewer flows", size))
	}
	return t, nil
}

// Free releases the table. t may be nil.
func (t *Flows) Free() {
	if t != nil {
		C.rte_hash_free(t.c.hash)
		dpdk.Free(t.c.flows)
		dpdk.Free(t.c)
	}
}

func (t *Flows) add(key *C.struct_flow_key) (int, bool) {
	slot := int(C.rte_hash_add_key(t.c.hash, unsafe.Pointer(key)))
	if slot < 0 {
		return 0, false
	}
	t.flows[slot] = C.struct_flow{}
	t.c.count++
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
	slot := int(C.rte_hash_lookup(t.c.hash, unsafe.Pointer(&k)))
	return slot, slot >= 0
}

// Key returns the flow in a slot.
func (t *Flows) Key(slot int) flow.Key { return fromC(C.key_at(t.c.hash, C.int32_t(slot))) }

// Remove takes a flow out.
func (t *Flows) Remove(slot int) {
	t.setState(slot, C.FLOW_UNDECIDED)
	key := *C.key_at(t.c.hash, C.int32_t(slot))
	C.rte_hash_del_key(t.c.hash, unsafe.Pointer(&key))
	t.c.count--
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
