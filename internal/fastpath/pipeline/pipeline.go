// Package pipeline runs a burst through the stages, in C, and sends it on.
package pipeline

// #cgo pkg-config: --fragment-filter=ILl libdpdk
// #cgo amd64 CFLAGS: -march=corei7
// #cgo arm64 CFLAGS: -march=armv8-a+crc
// #cgo CFLAGS: -include rte_config.h -O2 -mtune=generic -fno-strict-aliasing -Wall -Wextra -DALLOW_EXPERIMENTAL_API -I${SRCDIR}/../../..
// #cgo LDFLAGS: -lpcap
import "C"

import (
	_ "pcnd"                         // C headers
	_ "pcnd/internal/dpdk"           // C headers
	_ "pcnd/internal/fastpath/burst" // its C, which all stages call
)
