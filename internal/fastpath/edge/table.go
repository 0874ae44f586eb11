package edge

// #include <stdlib.h>
// #include <rte_hash.h>
// #include "edge.h"
//
// static const struct flow_key *key_at(const struct rte_hash *hash, int32_t position)
// {
// 	void *key = NULL;
// 	rte_hash_get_key_with_position(hash, position, &key);
// 	return key;
// }
import "C"

import (
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"
	"unsafe"

	"pcnd/internal/base/flow"
	"pcnd/internal/config"
	"pcnd/internal/dpdk"
	"pcnd/internal/fastpath/route"
)

var _ [config.MaxFilterKinds]struct{} = [C.FILTER_KINDS_MAX]struct{}{}

var tableNames atomic.Uint64

// Flows is a table of flows that workers read. One goroutine at a time may change it.
type Flows struct {
	c     *C.struct_flow_table
	flows []C.struct_flow
	hz    uint64
}

// NewFlows makes a table for so many flows on a clock of hz. readers is the workers' struct rte_rcu_qsbr.
func NewFlows(size int, hz uint64, readers unsafe.Pointer) (*Flows, error) {
	c, err := dpdk.Alloc[C.struct_flow_table](1, dpdk.AnySocket)
	if err != nil {
		return nil, err
	}
	// A removed flow keeps its place until every worker has finished a round.
	t := &Flows{c: &c[0], hz: hz}
	if err := t.create(size+size/64+64, readers); err != nil {
		t.Free()
		return nil, err
	}
	return t, nil
}

func (t *Flows) create(size int, readers unsafe.Pointer) (err error) {
	if t.flows, err = dpdk.Alloc[C.struct_flow](size, dpdk.AnySocket); err != nil {
		return err
	}
	name := C.CString(fmt.Sprint("flows", tableNames.Add(1)))
	defer C.free(unsafe.Pointer(name))
	t.c.flows = &t.flows[0]
	if t.c.hash = C.flow_hash_create(name, C.uint(size), (*C.struct_rte_rcu_qsbr)(readers)); t.c.hash == nil {
		return fmt.Errorf("no memory for a table of %d flows; add hugepages or use fewer flows", size)
	}
	return nil
}

// Ptr returns the struct flow_table, or the struct filter_table that begins with it. t may be nil.
func (t *Flows) Ptr() unsafe.Pointer {
	if t == nil {
		return nil
	}
	return unsafe.Pointer(t.c)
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
	var pace uint64
	if rate != 0 {
		// 8 * hz << 24 is under 2^61 for any clock below 16 GHz.
		pace = max(1, (8*t.hz<<C.PACE_SHIFT)/rate)
	}
	atomic.StoreUint64((*uint64)(&t.flows[slot].pace), pace)
	t.setState(slot, C.FLOW_ADMITTED)
}

// Block has a flow treated as unadmitted.
func (t *Flows) Block(slot int) { t.setState(slot, C.FLOW_BLOCKED) }

func (t *Flows) setState(slot int, state uint32) {
	atomic.StoreUint32((*uint32)(&t.flows[slot].state), state)
}

// Octets counts the IP bytes that a flow has offered.
func (t *Flows) Octets(slot int) uint64 { return atomic.LoadUint64((*uint64)(&t.flows[slot].octets)) }

// NewFilters makes the table of standing flows, which never changes. It is nil if there are none.
func NewFilters(filters []config.Filter, hz uint64) (*Flows, error) {
	if len(filters) == 0 {
		return nil, nil
	}
	c, err := dpdk.Alloc[C.struct_filter_table](1, dpdk.AnySocket)
	if err != nil {
		return nil, err
	}
	table := &c[0]
	t := &Flows{c: &table.table, hz: hz}
	if err := t.create(len(filters)+64, nil); err != nil {
		t.Free()
		return nil, err
	}

	var kinds []config.FilterKind
	for i := range filters {
		if kind := filters[i].Kind(); !slices.Contains(kinds, kind) {
			kinds = append(kinds, kind)
		}
	}
	slices.SortStableFunc(kinds, func(a, b config.FilterKind) int { return bitsOf(b) - bitsOf(a) })
	for i, kind := range kinds {
		table.masks[i] = maskOf(kind)
	}
	table.kind_count = C.uint(len(kinds))
	table.first_is_exact = C.bool(isExact(kinds[0]))
	for i := range filters {
		f := &filters[i]
		key := toC(flow.Key{Proto: f.Proto, Src: netip.AddrPortFrom(f.Src.Addr(), f.SrcPort), Dst: netip.AddrPortFrom(f.Dst.Addr(), f.DstPort)})
		key.v6, key.kind = f.Kind().Family == 6, C.uint16_t(slices.Index(kinds, f.Kind()))
		slot, ok := t.add(&key)
		if !ok {
			t.Free()
			return nil, fmt.Errorf("no room for standing flow %d of %d; use fewer", i+1, len(filters))
		}
		t.Admit(slot, f.Rate)
	}
	return t, nil
}

func bitsIf(set bool, bits int) int {
	if set {
		return bits
	}
	return 0
}

// bitsOf says how specific a kind of filter is.
func bitsOf(k config.FilterKind) int {
	return k.SrcBits + k.DstBits + bitsIf(k.Proto, 8) + bitsIf(k.SrcPort, 16) + bitsIf(k.DstPort, 16)
}

func isExact(k config.FilterKind) bool {
	address := 32 + bitsIf(k.Family == 6, 96)
	return k.SrcBits == address && k.DstBits == address && k.Proto && k.SrcPort && k.DstPort
}

func maskOf(k config.FilterKind) C.struct_flow_key {
	mask := C.struct_flow_key{
		v6:       k.Family != 0,
		proto:    C.uint8_t(bitsIf(k.Proto, 0xff)),
		src_port: C.uint16_t(bitsIf(k.SrcPort, 0xffff)),
		dst_port: C.uint16_t(bitsIf(k.DstPort, 0xffff)),
	}
	for i := range mask.src {
		mask.src[i] = ^(0xff >> min(8, max(0, k.SrcBits-8*i)))
		mask.dst[i] = ^(0xff >> min(8, max(0, k.DstBits-8*i)))
	}
	return mask
}

func bytesOf(addr *[16]C.uint8_t) []byte { return (*[16]byte)(unsafe.Pointer(addr))[:] }

func toC(key flow.Key) C.struct_flow_key {
	k := C.struct_flow_key{
		proto: C.uint8_t(key.Proto), v6: C.bool(key.Src.Addr().Is6()),
		src_port: C.uint16_t(key.Src.Port()), dst_port: C.uint16_t(key.Dst.Port()),
	}
	copy(bytesOf(&k.src), key.Src.Addr().AsSlice())
	copy(bytesOf(&k.dst), key.Dst.Addr().AsSlice())
	return k
}

func fromC(k *C.struct_flow_key) flow.Key {
	end := func(addr *[16]C.uint8_t, port C.uint16_t) netip.AddrPort {
		return netip.AddrPortFrom(route.Addr(unsafe.Pointer(addr), bool(k.v6)), uint16(port))
	}
	return flow.Key{Proto: uint8(k.proto), Src: end(&k.src, k.src_port), Dst: end(&k.dst, k.dst_port)}
}

// Sightings is room to read the workers' sightings into.
type Sightings [1024]C.struct_sighting

// Take passes on the flows that wait in a struct rte_ring, each with its aggregate's slot.
func (room *Sightings) Take(ring unsafe.Pointer, seen func(key flow.Key, slot int)) {
	for i := range C.sightings_take((*C.struct_rte_ring)(ring), &room[0], C.uint(len(room))) {
		seen(fromC(&room[i].key), int(room[i].aggregate))
	}
}
