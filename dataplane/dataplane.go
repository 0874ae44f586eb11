// Package dataplane is one pcnd node: it opens ports, compiles a validated
// config into tables, publishes them to the workers and reads their counters.
//
// A Node forwards between devices. An Offline runs the same stages on frames
// from memory, on a virtual clock.
package dataplane

// #cgo pkg-config: --fragment-filter=ILl libdpdk
// #cgo amd64 CFLAGS: -march=corei7
// #cgo arm64 CFLAGS: -march=armv8-a+crc
// #cgo CFLAGS: -include rte_config.h -O2 -Wall -Wextra -DALLOW_EXPERIMENTAL_API -I${SRCDIR}/..
// #include "internal/fastpath/burst/simd.h"
import "C"

import (
	"fmt"
	"slices"
	"strings"

	_ "pcnd/classify"                   // C headers
	_ "pcnd/internal/dpdk/compat"       // C headers
	_ "pcnd/internal/fastpath/burst"    // C headers
	_ "pcnd/internal/fastpath/edge"     // C headers
	_ "pcnd/internal/fastpath/pipeline" // C headers
	_ "pcnd/internal/fastpath/queue"    // C headers
	_ "pcnd/lcore"                      // C headers
	_ "pcnd/marker"                     // C headers
	_ "pcnd/mplslabel"                  // C headers
)

var simdNames = []string{C.SIMD_PORTABLE: "portable", C.SIMD_AVX2: "avx2", C.SIMD_AVX512: "avx512"}

// SIMD returns the variants of the burst loops that this CPU runs, best first.
func SIMD() []string {
	var names []string
	for simd, name := range slices.Backward(simdNames) {
		if C.simd_supported(C.enum_simd(simd)) {
			names = append(names, name)
		}
	}
	return names
}

func chooseSIMD(want string) (C.enum_simd, error) {
	usable := SIMD()
	if want == "auto" || want == "" {
		want = usable[0]
	}
	if !slices.Contains(usable, want) {
		return 0, fmt.Errorf("dpdk.simd: this CPU cannot run %s; use auto or one of %s", want, strings.Join(usable, ", "))
	}
	return C.enum_simd(slices.Index(simdNames, want)), nil
}
