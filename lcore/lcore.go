// Package lcore is a worker's poll loop, with its stop, quiescence and idle
// back-off. It exports nothing to Go.
package lcore

// #cgo pkg-config: --fragment-filter=ILl libdpdk
// #cgo amd64 CFLAGS: -march=corei7
// #cgo arm64 CFLAGS: -march=armv8-a+crc
// #cgo CFLAGS: -include rte_config.h -O2 -mtune=generic -fno-strict-aliasing -Wall -Wextra -DALLOW_EXPERIMENTAL_API -I${SRCDIR}/..
import "C"

import (
	"embed"

	_ "pcnd/internal/fastpath/stage" // C headers

	_ "pcnd/classify"                   // C headers
	_ "pcnd/internal/fastpath/burst"    // C headers
	_ "pcnd/internal/fastpath/edge"     // C headers
	_ "pcnd/internal/fastpath/pipeline" // C headers
	_ "pcnd/internal/fastpath/queue"    // C headers
	_ "pcnd/internal/fastpath/route"    // C headers
	_ "pcnd/marker"                     // C headers
	_ "pcnd/mplslabel"                  // C headers
)

// Embedding the headers makes Go rebuild every package that includes one.
//
//go:embed *.h
var _ embed.FS
