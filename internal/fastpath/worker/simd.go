package worker

// #include "internal/fastpath/burst/simd.h"
import "C"

import (
	"fmt"
	"slices"
	"strings"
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
