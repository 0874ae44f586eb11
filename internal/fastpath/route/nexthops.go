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

// nexthop returns the object for a neighbour, or for a link's hosts if n has no address.
func (t *Neighbours) nexthop(n Neighbour) (*C.struct_nexthop, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if hop := t.nexthops[n]; hop != nil {
		return hop, nil
	}
	block, err := dpdk.Alloc[C.struct_nexthop](1, dpdk.AnySocket)
	if err != nil {
		return nil, err
	}
	hop := &block[0]
	hop.key, hop.mtu, hop.l2_len = n.key(), C.uint32_t(t.links[n.Port].MTU), C.ETH_LEN
	if n.VLAN != 0 {
		hop.l2_len += C.TAG_LEN
	}
	t.nexthops[n] = hop
	mac, tpid := t.lookup(n)
	t.setHeader(n, mac, tpid)
	return hop, nil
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
