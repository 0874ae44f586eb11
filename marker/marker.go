// Package marker runs the two meters of RFC 5670 and writes their marks in the
// encodings of RFC 5696 and RFC 6660. It exports nothing to Go.
package marker

// #cgo pkg-config: --fragment-filter=ILl libdpdk
// #cgo amd64 CFLAGS: -march=corei7
// #cgo arm64 CFLAGS: -march=armv8-a+crc
// #cgo CFLAGS: -include rte_config.h -O2 -mtune=generic -fno-strict-aliasing -Wall -Wextra -DALLOW_EXPERIMENTAL_API -I${SRCDIR}/..
import "C"

import _ "pcnd" // C headers
