package pipeline

// #include <rte_mbuf.h>
// #include "internal/dpdk/compat.h"
import "C"

import "unsafe"

// Contents returns the bytes of a struct rte_mbuf: in place, or joined in scratch if it is a chain.
func Contents(mbuf unsafe.Pointer, scratch *[]byte) []byte {
	m := (*C.struct_rte_mbuf)(mbuf)
	segment := func(m *C.struct_rte_mbuf) []byte {
		field := func(offset int) uint16 { return *(*uint16)(unsafe.Add(unsafe.Pointer(m), offset)) }
		return unsafe.Slice((*byte)(unsafe.Add(m.buf_addr, field(C.MBUF_DATA_OFF))), field(C.MBUF_DATA_LEN))
	}
	if m.next == nil {
		return segment(m)
	}
	for *scratch = (*scratch)[:0]; m != nil; m = m.next {
		*scratch = append(*scratch, segment(m)...)
	}
	return *scratch
}
