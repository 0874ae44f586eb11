package route

// #include <stdlib.h>
// #include <rte_memory.h>
// #include <rte_fib.h>
// #include "internal/dpdk/compat.h"
//
// static struct rte_fib *fib_create(const char *name, int routes, uint32_t groups, int wide)
// {
// 	struct rte_fib_conf conf = {.type = RTE_FIB_DIR24_8, .max_routes = routes};
// 	conf.dir24_8.nh_sz = wide ? RTE_FIB_DIR24_8_4B : RTE_FIB_DIR24_8_2B;
// 	conf.dir24_8.num_tbl8 = groups;
// 	return rte_fib_create(name, SOCKET_ID_ANY, &conf);
// }
//
// static struct rte_fib6 *fib6_create(const char *name, int routes, uint32_t groups, int wide)
// {
// 	struct rte_fib6_conf conf = {.type = RTE_FIB6_TRIE, .max_routes = routes};
// 	conf.trie.nh_sz = wide ? RTE_FIB6_TRIE_4B : RTE_FIB6_TRIE_2B;
// 	conf.trie.num_tbl8 = groups;
// 	return rte_fib6_create(name, SOCKET_ID_ANY, &conf);
// }
import "C"

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"sync/atomic"
	"syscall"
	"unsafe"
)

// fib is an rte_fib or an rte_fib6, and the entries that it holds.
type fib struct {
	v4      *C.struct_rte_fib
	v6      *C.struct_rte_fib6
	room    size
	entries []entry
}

// size is what a set of entries needs of a fib.
type size struct {
	routes int
	groups int // tables of 256 for the bits past the first 24
	action uint32
}

// narrowMax is the most that a two-byte table entry can index.
const narrowMax = 1<<15 - 1

var fibNames atomic.Uint64

func newFIB(v6 bool, need size) (*fib, error) {
	room := size{routes: need.routes*5/4 + 1024, groups: need.groups*5/4 + 512, action: narrowMax}
	var wide C.int
	if room.groups > narrowMax-64 || need.action > narrowMax/2 {
		wide, room.action = 1, 1<<31-1
	}
	name := C.CString(fmt.Sprintf("fib%d", fibNames.Add(1)))
	defer C.free(unsafe.Pointer(name))

	f := &fib{room: room}
	if v6 {
		f.v6 = C.fib6_create(name, C.int(room.routes), C.uint32_t(room.groups), wide)
	} else {
		f.v4 = C.fib_create(name, C.int(room.routes), C.uint32_t(room.groups), wide)
	}
	if f.v4 == nil && f.v6 == nil {
		return nil, fmt.Errorf("no memory for a table of %d routes; add hugepages or use fewer routes", need.routes)
	}
	return f, nil
}

func (f *fib) holds(need size) bool {
	// An update takes a few spare groups while it runs.
	return need.routes <= f.room.routes && need.groups+64 <= f.room.groups && need.action <= f.room.action
}

func (f *fib) set(e *entry) error {
	if f.v6 != nil {
		return errno(C.fib6_add(f.v6, (*C.uint8_t)(&e.addr[0]), C.uint8_t(e.bits), C.uint64_t(e.action)))
	}
	return errno(C.rte_fib_add(f.v4, C.uint32_t(binary.BigEndian.Uint32(e.addr[:])), C.uint8_t(e.bits), C.uint64_t(e.action)))
}

func (f *fib) remove(e *entry) error {
	if f.v6 != nil {
		return errno(C.fib6_delete(f.v6, (*C.uint8_t)(&e.addr[0]), C.uint8_t(e.bits)))
	}
	return errno(C.rte_fib_delete(f.v4, C.uint32_t(binary.BigEndian.Uint32(e.addr[:])), C.uint8_t(e.bits)))
}

func (f *fib) free() {
	if f != nil {
		C.rte_fib_free(f.v4)
		C.rte_fib6_free(f.v6)
	}
}

// Lookup returns the action of an address's longest prefix, or 0.
func (v View) Lookup(addr netip.Addr) uint32 {
	var action C.uint64_t
	if bytes := addr.As16(); addr.Is4() && v.IPv4 != nil {
		ip := C.uint32_t(binary.BigEndian.Uint32(bytes[12:]))
		C.rte_fib_lookup_bulk((*C.struct_rte_fib)(v.IPv4), &ip, &action, 1)
	} else if addr.Is6() && v.IPv6 != nil {
		C.fib6_lookup((*C.struct_rte_fib6)(v.IPv6), (*[16]C.uint8_t)(unsafe.Pointer(&bytes)), &action, 1)
	}
	return uint32(action)
}

func errno(rc C.int) error {
	if rc < 0 {
		return syscall.Errno(-rc)
	}
	return nil
}
