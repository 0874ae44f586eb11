package dpdk

/*
#include <stdlib.h>
#include <rte_mbuf.h>
#include "shim.h"
*/
import "C"

import (
	"fmt"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"unsafe"
)

const (
	poolCache       = 256
	poolCacheMost   = poolCache * 3 / 2 // what one lcore's cache holds before it is flushed
	defaultDataRoom = C.RTE_MBUF_DEFAULT_DATAROOM
	anySocket       = C.SOCKET_ID_ANY
)

// Pool is a pool of mbufs. Any thread may use it; lcores do so through a cache.
type Pool struct{ c *C.struct_rte_mempool }

// retired holds pools that were freed while some of their mbufs were still out.
var retired struct {
	sync.Mutex
	pools []*C.struct_rte_mempool
}

var names atomic.Uint64

// uniqueName names a DPDK object, as these share one namespace.
func uniqueName(prefix string) string { return fmt.Sprint(prefix, names.Add(1)) }

// NewPool makes a pool on a NUMA node, or on any node if that one has no room.
func NewPool(mbufs, socket int) (pool *Pool, err error) {
	err = explained(func() error {
		pool, err = newPool(mbufs, socket, false)
		return err
	})
	return pool, err
}

func newPool(mbufs, socket int, endToEnd bool) (*Pool, error) {
	if !running.Load() {
		return nil, errNotRunning
	}
	if mbufs < 1 || mbufs > math.MaxInt32 {
		return nil, fmt.Errorf("a pool cannot hold %d packet buffers", mbufs)
	}
	name := C.CString(uniqueName("pool"))
	defer C.free(unsafe.Pointer(name))
	// QEMU's NICs discard, uncounted, a frame that lies across two pages which are apart in memory.
	withinPages := C.bool(pinnedFor != "" && !endToEnd)
	for _, node := range []int{socket, anySocket} {
		c := C.shim_pool_create(name, C.uint(mbufs), C.uint(min(poolCache, mbufs/4)),
			C.RTE_MBUF_DEFAULT_BUF_SIZE, C.int(node), withinPages)
		if c != nil {
			return &Pool{c}, nil
		}
	}
	return nil, fmt.Errorf("allocate %d packet buffers (%d MB): %w; %s",
		mbufs, mbufs*defaultDataRoom>>20, lastErrno(), heapRemedy())
}

func heapRemedy() string {
	switch {
	case Hugepages():
		return "there are too few hugepages: " + hugepageRemedy
	case pinnedFor != "":
		return "without hugepages, a PCI NIC keeps DPDK's heap small: " + reserveHugepages
	}
	return "raise DPDK's heap with dpdk.eal_args: [-m, MEGABYTES]"
}

// Ptr returns the struct rte_mempool.
func (p *Pool) Ptr() unsafe.Pointer { return unsafe.Pointer(p.c) }

// InUse counts the mbufs that are out of the pool. It is exact only while no thread uses the pool.
func (p *Pool) InUse() int {
	if p.c == nil {
		return 0
	}
	return int(C.rte_mempool_in_use_count(p.c))
}

// Exhausted reports whether no more mbufs are left than the caches of that many workers can hoard.
func (p *Pool) Exhausted(workers int) bool {
	return p.c != nil && int(C.rte_mempool_avail_count(p.c)) <= workers*poolCacheMost
}

// Free releases the pool. If mbufs are still out, such as in a ring that outlives their port,
// they stay valid and a later Free releases the memory once they are back.
func (p *Pool) Free() {
	retired.Lock()
	defer retired.Unlock()
	if p.c != nil {
		retired.pools = append(retired.pools, p.c)
		p.c = nil
	}
	retired.pools = slices.DeleteFunc(retired.pools, func(c *C.struct_rte_mempool) bool {
		if C.rte_mempool_in_use_count(c) > 0 {
			return false
		}
		C.rte_mempool_free(c)
		return true
	})
}
