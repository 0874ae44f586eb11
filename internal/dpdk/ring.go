package dpdk

// #include <rte_mbuf.h>
// #include "binding.h"
import "C"

import (
	"fmt"
	"unsafe"
)

const maxRingSize = 1 << 20

// Ring is an rte_ring of mbufs, which any thread may use.
type Ring struct{ c *C.struct_rte_ring }

// NewRings makes count rings that hold size frames each.
func NewRings(count, size int) (rings []Ring, err error) {
	if size < 1 || size > maxRingSize {
		return nil, fmt.Errorf("a ring cannot hold %d frames; use 1 to %d", size, maxRingSize)
	}
	err = Explain(func() error {
		for range count {
			c := C.rte_ring_create(uniqueName("ring"), C.uint(size), AnySocket, C.RING_F_EXACT_SZ)
			if c == nil {
				return fmt.Errorf("make a ring of %d frames: %w", size, lastErrno())
			}
			rings = append(rings, Ring{c})
		}
		return nil
	})
	if err != nil {
		FreeRings(rings)
		return nil, err
	}
	return rings, nil
}

// FreeRings releases rings, but not the mbufs in them.
func FreeRings(rings []Ring) {
	for _, r := range rings {
		C.rte_ring_free(r.c)
	}
}

// Ptr returns the struct rte_ring.
func (r Ring) Ptr() unsafe.Pointer { return unsafe.Pointer(r.c) }

// Len counts the frames in the ring.
func (r Ring) Len() int { return int(C.rte_ring_count(r.c)) }

// Send enqueues a copy of a frame, as a chain whose first segment has first bytes.
func (r Ring) Send(pool *Pool, frame []byte, first int) bool {
	m := C.dpdk_mbuf_of(pool.c, (*C.uint8_t)(unsafe.SliceData(frame)), C.uint32_t(len(frame)), 0, C.uint32_t(first))
	if m != nil && C.rte_ring_enqueue(r.c, unsafe.Pointer(m)) == 0 {
		return true
	}
	C.rte_pktmbuf_free(m)
	return false
}

// Receive frees the next frame, having copied what fits to buf. It returns that length, or -1 if there is none.
func (r Ring) Receive(buf []byte) int {
	return int(C.dpdk_ring_receive(r.c, (*C.uint8_t)(&buf[0]), C.uint32_t(len(buf))))
}
