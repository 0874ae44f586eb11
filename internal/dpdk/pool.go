package dpdk

/*
#include <rte_mbuf.h>
#include "binding.h"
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
	poolCache = 256
	// PoolCacheMost is what one lcore's cache holds before it is flushed.
	PoolCacheMost = poolCache * 3 / 2
	// DataRoom is how much of a frame one mbuf holds.
	DataRoom = C.RTE_MBUF_DEFAULT_DATAROOM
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
func uniqueName(prefix string) *C.char { return cString(fmt.Sprint(prefix, names.Add(1))) }

// cString lasts for the call that it is passed to.
func cString(s string) *C.char { return (*C.char)(unsafe.Pointer(unsafe.StringData(s + "\x00"))) }

// NewPool makes a pool on a NUMA node, or on any node if that one has no room.
func NewPool(mbufs, socket int) (pool *Pool, err error) {
	err = Explain(func() error {
		pool, err = NewRxPool(mbufs, socket, false)
		return err
	})
	return pool, err
}

// NewRxPool is NewPool within Explain, for a driver that may need the mbufs to lie end to end.
func NewRxPool(mbufs, socket int, endToEnd bool) (*Pool, error) {
	if mbufs < 1 || mbufs > math.MaxInt32 {
		return nil, fmt.Errorf("a pool cannot hold %d packet buffers", mbufs)
	}
	name := uniqueName("pool")
	// QEMU's NICs discard, uncounted, a frame that lies across two pages which are apart in memory.
	withinPages := C.bool(pinnedFor != "" && !endToEnd)
	for _, node := range []int{socket, AnySocket} {
		c := C.dpdk_pool_create(name, C.uint(mbufs), C.uint(min(poolCache, mbufs/4)), C.int(node), withinPages)
		if c != nil {
			return &Pool{c}, nil
		}
	}
	return nil, fmt.Errorf("allocate %d packet buffers (%d MB): %w; %s",
		mbufs, mbufs*DataRoom>>20, lastErrno(), HeapRemedy())
}

// Ptr returns the struct rte_mempool.
func (p *Pool) Ptr() unsafe.Pointer { return unsafe.Pointer(p.c) }

// Socket returns the NUMA node of the pool.
func (p *Pool) Socket() int { return int(p.c.socket_id) }

// InUse counts the mbufs that are out of the pool. It is exact only while no thread uses the pool.
func (p *Pool) InUse() int {
	if p.c == nil {
		return 0
	}
	return int(C.rte_mempool_in_use_count(p.c))
}

// Exhausted reports whether no more mbufs are left than the caches of that many workers can hoard.
func (p *Pool) Exhausted(workers int) bool {
	return p.c != nil && int(C.rte_mempool_avail_count(p.c)) <= workers*PoolCacheMost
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
