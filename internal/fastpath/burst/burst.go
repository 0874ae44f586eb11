// Package burst defines, in C, what the stages share: a burst, the port table and the counters.
package burst

// #cgo pkg-config: --fragment-filter=ILl libdpdk
// #cgo amd64 CFLAGS: -march=corei7
// #cgo arm64 CFLAGS: -march=armv8-a+crc
// #cgo CFLAGS: -include rte_config.h -O2 -mtune=generic -fno-strict-aliasing -Wall -Wextra -DALLOW_EXPERIMENTAL_API -I${SRCDIR}/../../..
import "C"

import _ "pcnd" // C headers
