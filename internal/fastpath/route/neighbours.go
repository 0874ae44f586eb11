package route

// #include "route.h"
//
// static struct rte_hash *neighbours_create(const char *name, unsigned entries, struct rte_rcu_qsbr *qsbr)
// {
// 	struct rte_hash *h = rte_hash_create(&(struct rte_hash_parameters){
// 		.name = name, .entries = entries, .key_len = sizeof(struct neighbour_key), .socket_id = SOCKET_ID_ANY,
// 		.extra_flag = RTE_HASH_EXTRA_FLAGS_EXT_TABLE | (qsbr ? RTE_HASH_EXTRA_FLAGS_RW_CONCURRENCY_LF : 0)});
// 	if (h && qsbr && rte_hash_rcu_qsbr_add(h, &(struct rte_hash_rcu_config){.v = qsbr}) != 0) {
// 		rte_hash_free(h);
// 		return NULL;
// 	}
// 	return h;
// }
//
// static int neighbours_set(struct rte_hash *h, const struct neighbour_key *key, const uint8_t *mac, uint16_t tpid)
// {
// 	union neighbour_data data = {.tpid = rte_cpu_to_be_16(tpid)};
// 	memcpy(data.mac, mac, RTE_ETHER_ADDR_LEN);
// 	return rte_hash_add_key_data(h, key, data.pointer);
// }
//
// static uint16_t neighbours_get(struct rte_hash *h, const struct neighbour_key *key, uint8_t *mac)
// {
// 	union neighbour_data data = {.tpid = RTE_BE16(RTE_ETHER_TYPE_VLAN)};
// 	rte_hash_lookup_data(h, key, &data.pointer);
// 	memcpy(mac, data.mac, RTE_ETHER_ADDR_LEN);
// 	return rte_be_to_cpu_16(data.tpid);
// }
import "C"

import (
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"
	"unsafe"

	"pcnd/internal/dpdk"
)

// MaxNeighbours is the size of the neighbour table.
const MaxNeighbours = 1 << 15

// Neighbour is an address on one of the node's links.
type Neighbour struct {
	Port int
	VLAN uint16
	Addr netip.Addr
}

// Neighbours maps neighbours to MACs. Workers read it, and the next hops, while they change.
type Neighbours struct {
	links []Link // by port

	// Only the table's writer uses these.
	users map[*C.struct_nexthop]int
	uses  []Use

	mu       sync.Mutex // the slow path and the compiler both write
	hash     *C.struct_rte_hash
	nexthops map[Neighbour]*C.struct_nexthop
}

var tablesMade atomic.Uint32 // DPDK wants a name of its own for each

// NewNeighbours makes an empty table. qsbr is the workers' struct rte_rcu_qsbr, or nil.
func NewNeighbours(links []Link, qsbr unsafe.Pointer) (*Neighbours, error) {
	name := fmt.Appendf(nil, "neighbours%d\x00", tablesMade.Add(1))
	hash := C.neighbours_create((*C.char)(unsafe.Pointer(&name[0])), MaxNeighbours, (*C.struct_rte_rcu_qsbr)(qsbr))
	if hash == nil {
		return nil, errors.New("no memory for the neighbour table; add hugepages")
	}
	return &Neighbours{links: links, hash: hash, users: map[*C.struct_nexthop]int{}, nexthops: map[Neighbour]*C.struct_nexthop{}}, nil
}

// Set adds or changes an entry, and reports whether there was room. On a VLAN, tpid is the type of the tag.
func (t *Neighbours) Set(n Neighbour, mac [6]byte, tpid uint16) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	key := n.key()
	if C.neighbours_set(t.hash, &key, (*C.uint8_t)(&mac[0]), C.uint16_t(tpid)) != 0 {
		return false
	}
	t.setHeader(n, mac, tpid)
	return true
}

// lookup returns a zero MAC for an unknown neighbour. The caller holds mu.
func (t *Neighbours) lookup(n Neighbour) (mac [6]byte, tpid uint16) {
	key := n.key()
	tpid = uint16(C.neighbours_get(t.hash, &key, (*C.uint8_t)(&mac[0])))
	return mac, tpid
}

// Delete removes an entry, if there is one.
func (t *Neighbours) Delete(n Neighbour) {
	t.mu.Lock()
	defer t.mu.Unlock()
	_, tpid := t.lookup(n) // a worker may yet pair it with the old MAC
	t.setHeader(n, [6]byte{}, tpid)
	key := n.key()
	C.rte_hash_del_key(t.hash, unsafe.Pointer(&key))
}

// Await says whether the node has asked for a neighbour and has yet to hear from it.
func (t *Neighbours) Await(n Neighbour, awaited bool) {
	if n.VLAN |= C.NEIGHBOUR_AWAITED; awaited {
		t.Set(n, [6]byte{}, 0) // without room, the answer takes its chance with the rest
	} else {
		t.Delete(n)
	}
}

// Free releases the table. t may be nil.
func (t *Neighbours) Free() {
	if t != nil {
		C.rte_hash_free(t.hash)
		for _, hop := range t.nexthops {
			dpdk.Free(hop)
		}
	}
}

func (n Neighbour) key() C.struct_neighbour_key {
	key := C.struct_neighbour_key{port: C.uint8_t(PortByte(n.Port)), vlan: C.uint16_t(n.VLAN), v6: C.bool(n.Addr.Is6())}
	PutAddr(unsafe.Pointer(&key.addr), n.Addr)
	return key
}

// PutAddr is the reverse of Addr, for a field that is zeroed.
func PutAddr(field unsafe.Pointer, addr netip.Addr) { copy((*[16]byte)(field)[:], addr.AsSlice()) }

// Addr reads the 16 bytes of an address in a C key, of which IPv4 takes the first four.
func Addr(field unsafe.Pointer, v6 bool) netip.Addr {
	if v6 {
		return netip.AddrFrom16(*(*[16]byte)(field))
	}
	return netip.AddrFrom4(*(*[4]byte)(field))
}
