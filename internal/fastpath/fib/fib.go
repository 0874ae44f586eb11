// Package fib maps IPv4 prefixes, IPv6 prefixes and labels to numbers, in tries that change under
// their readers at a cost that does not depend on their size. fib.h has the layout and the lookups.
package fib

// #cgo pkg-config: --fragment-filter=ILl libdpdk
// #cgo amd64 CFLAGS: -march=corei7
// #cgo arm64 CFLAGS: -march=armv8-a+crc
// #cgo CFLAGS: -include rte_config.h -O2 -Wall -Wextra
// #include "fib.h"
import "C"

import (
	"net/netip"
	"unsafe"
)

// View is one version of a Table. Its zero value is empty.
type View struct{ c C.struct_fib }

func (v View) filled() C.struct_fib {
	for _, p := range []**C.struct_fib_entry{&v.c.ipv4, &v.c.ipv6, &v.c.labels, &v.c.nodes} {
		if *p == nil {
			*p = &C.fib_empty[0]
		}
	}
	return v.c
}

// Put fills a struct fib.
func (v View) Put(fib unsafe.Pointer) { *(*C.struct_fib)(fib) = v.filled() }

// Lookup returns the number of an address's longest prefix, or 0.
func (v View) Lookup(addr netip.Addr) uint32 {
	switch bytes := addr.As16(); {
	case addr.Is4():
		return uint32(C.fib_ipv4(v.filled(), (*C.uint8_t)(&bytes[12])))
	case addr.Is6():
		return uint32(C.fib_ipv6(v.filled(), (*C.uint8_t)(&bytes[0])))
	}
	return 0
}

// Label returns a label's number, or 0.
func (v View) Label(label uint32) uint32 {
	return uint32(C.fib_label(v.filled(), C.uint32_t(label&labelMask)))
}

// Empty reports whether the version has no prefix and no label.
func (v View) Empty() bool { return v.c.ipv4 == nil && v.c.ipv6 == nil && v.c.labels == nil }
