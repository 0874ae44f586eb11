package route

// #include "route.h"
import "C"

import (
	"encoding/binary"
	"sync/atomic"
	"unsafe"

	"pcnd/internal/config"
	"pcnd/internal/dpdk"
)

// Link is what a next hop takes from its port. Neither changes in a node's life.
type Link struct {
	MAC config.MAC
	MTU int
}

// nexthop returns the object for a neighbour, or for a link's hosts if n has no address. A fresh
// one has one user.
func (t *Neighbours) nexthop(n Neighbour) (hop *C.struct_nexthop, fresh bool, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if hop := t.nexthops[n]; hop != nil {
		return hop, false, nil
	}
	block, err := dpdk.Alloc[C.struct_nexthop](1, dpdk.AnySocket)
	if err != nil {
		return nil, false, err
	}
	hop = &block[0]
	hop.key, hop.mtu, hop.l2_len = n.key(), C.uint32_t(t.links[n.Port].MTU), C.ETH_LEN
	if n.VLAN != 0 {
		hop.l2_len += C.TAG_LEN
	}
	t.nexthops[n], t.users[hop] = hop, 1
	t.announce(n, true)
	mac, tpid := t.lookup(n)
	t.setHeader(n, mac, tpid)
	return hop, true, nil
}

func (t *Neighbours) hold(hop *C.struct_nexthop) { t.users[hop]++ }

// release frees a next hop with its last user. No worker may then be reading it.
func (t *Neighbours) release(hop *C.struct_nexthop) {
	if t.users[hop]--; t.users[hop] > 0 {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	n := neighbourOf(hop)
	delete(t.nexthops, n)
	delete(t.users, hop)
	t.announce(n, false)
	dpdk.Free(hop)
}

func neighbourOf(hop *C.struct_nexthop) Neighbour {
	n := Neighbour{Port: int(hop.key.port), VLAN: uint16(hop.key.vlan)}
	if addr := Addr(unsafe.Pointer(&hop.key.addr), bool(hop.key.v6)); !addr.IsUnspecified() {
		n.Addr = addr
	}
	return n
}

// Use says that routes or labels have begun to lead to a neighbour, or have ceased to.
type Use struct {
	Neighbour
	Used bool
}

func (t *Neighbours) announce(n Neighbour, used bool) {
	if n.Addr.IsValid() {
		t.uses = append(t.uses, Use{n, used})
	}
}

// TakeUses returns those since the last call, in order. Only the table's writer may call it.
func (t *Neighbours) TakeUses() (uses []Use) {
	uses, t.uses = t.uses, nil
	return uses
}

// setHeader gives a neighbour's MAC to every route and label that leads there. The caller holds mu.
func (t *Neighbours) setHeader(n Neighbour, mac config.MAC, tpid uint16) {
	hop := t.nexthops[n]
	if hop == nil {
		return
	}
	header := append(mac[:], t.links[n.Port].MAC[:]...)
	if n.VLAN != 0 {
		header = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(header, tpid), n.VLAN)
	}
	atomic.StoreUint64((*uint64)(unsafe.Pointer(&hop.header.tail)), binary.NativeEndian.Uint64(header[len(header)-8:]))
	atomic.StoreUint64((*uint64)(unsafe.Pointer(&hop.header.head)), binary.NativeEndian.Uint64(header))
}
