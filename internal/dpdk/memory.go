package dpdk

// #include <rte_malloc.h>
// #include <rte_lcore.h>
import "C"

import (
	"fmt"
	"unsafe"
)

// AnySocket lets Alloc use the memory of any NUMA node.
const AnySocket = -1

// Alloc returns n zeroed values in DPDK's heap, cache aligned, on a NUMA node if
// that one has room. T must hold no Go pointers, and n must be positive.
func Alloc[T any](n, socket int) ([]T, error) {
	var value T
	size := C.size_t(unsafe.Sizeof(value)) * C.size_t(n)
	p := C.rte_zmalloc_socket(nil, size, C.RTE_CACHE_LINE_SIZE, C.int(socket))
	if p == nil {
		p = C.rte_zmalloc_socket(nil, size, C.RTE_CACHE_LINE_SIZE, AnySocket)
	}
	if p == nil {
		return nil, fmt.Errorf("DPDK has no room for a table of %d bytes; add hugepages or make the config smaller", size)
	}
	return unsafe.Slice((*T)(p), n), nil
}

// Free releases what Alloc returned, given its first value. It ignores nil.
func Free[T any](first *T) { C.rte_free(unsafe.Pointer(first)) }

// HeapBytes returns how much is allocated, of DPDK's heap and of the arenas.
func HeapBytes() uint64 { allocated, _ := heapStats(); return allocated + uint64(arenaBytes.Load()) }

func heapStats() (allocated, size uint64) {
	var stats C.struct_rte_malloc_socket_stats
	for i := range C.rte_socket_count() {
		if C.rte_malloc_get_socket_stats(C.rte_socket_id_by_idx(i), &stats) == 0 {
			allocated, size = allocated+uint64(stats.heap_allocsz_bytes), size+uint64(stats.heap_totalsz_bytes)
		}
	}
	return allocated, size
}

// HeapRemedy says how to give DPDK more memory.
func HeapRemedy() string {
	switch {
	case onHugepages():
		return "there are too few hugepages: " + hugepageRemedy
	case pinnedFor != "":
		return "without hugepages, a PCI NIC keeps DPDK's heap small: " + reserveHugepages
	}
	return "raise DPDK's heap with dpdk.eal_args: [-m, MEGABYTES]"
}
