// Package reasons lists the drop reasons and alarms that the workers can count.
package reasons

// #cgo pkg-config: --fragment-filter=ILl libdpdk
// #cgo amd64 CFLAGS: -march=corei7
// #cgo arm64 CFLAGS: -march=armv8-a+crc
// #cgo CFLAGS: -include rte_config.h -O2 -Wall -DALLOW_EXPERIMENTAL_API -I${SRCDIR}/../../../..
// #include "internal/fastpath/burst/counters.h"
import "C"

import _ "pcnd/internal/fastpath/burst" // defines the names

// Drops returns the name of every drop reason.
func Drops() (names []string) {
	for reason := range C.enum_drop(C.DROP_COUNT) {
		names = append(names, C.GoString(C.drop_name(reason)))
	}
	return names
}

// Alarms returns the name of every alarm.
func Alarms() (names []string) {
	for alarm := range C.enum_alarm(C.ALARM_COUNT) {
		names = append(names, C.GoString(C.alarm_name(alarm)))
	}
	return names
}
