package dpdk

/*
#include <stdlib.h>
#include <rte_log.h>
#include "binding.h"
*/
import "C"

import (
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"unsafe"

	"github.com/rs/zerolog"
	"golang.org/x/sys/unix"

	"pcnd/internal/base/lograte"
)

// Some drivers complain at every poll, so only this many complaints are logged in an interval.
const logBurst = 20

var logger atomic.Pointer[zerolog.Logger]

// harmless lists what DPDK reports as trouble although nothing that pcnd uses is affected.
var harmless = []string{
	"mp action callback",                          // memif, as pcnd has no secondary processes
	"/dev/null/dpdk", "No DPDK runtime directory", // see dpdk_eal_init
	"No available", "No free", // ... hugepages of a size that the host does not use
	"multiq", "qdisc", "rte flow support", "tap_nl_dump_ext_ack", // TAP's rte_flow set-up
	"start req to secondary",   // there are no secondary processes
	"necessary to do TX burst", // a bond's advice, which the workers follow
	"Error disabling MSI-X",    // ... where they were never enabled
	"rt-signals",               // Go handles them all, so TAP installs no handler and polls instead
}

// openLog routes DPDK's log through a pipe, so that no thread that logs waits for Go.
func openLog() error {
	var fds [2]int
	if err := unix.Pipe2(fds[:], unix.O_NONBLOCK|unix.O_CLOEXEC); err != nil {
		return fmt.Errorf("open DPDK's log: %w", err)
	}
	_, _ = unix.FcntlInt(uintptr(fds[1]), unix.F_SETPIPE_SZ, 1<<20) // the default size also works
	if !C.dpdk_log_open(C.int(fds[1])) {
		return errors.New("open DPDK's log: out of memory")
	}
	go relayLog(os.NewFile(uintptr(fds[0]), "DPDK log"))
	return nil
}

func relayLog(pipe io.Reader) {
	var record C.struct_dpdk_log_record
	raw := unsafe.Slice((*byte)(unsafe.Pointer(&record)), unsafe.Sizeof(record))
	limit := lograte.Lines(logBurst)
	for lost := uint64(0); ; {
		if _, err := io.ReadFull(pipe, raw); err != nil {
			return
		}
		level, text := parseRecord(&record)
		if level == zerolog.DebugLevel {
			Log(level, text)
			continue
		}
		if !limit.Sample(level) {
			lost++
			continue
		}
		if lost += uint64(C.dpdk_log_take_lost()); lost > 0 {
			text = fmt.Sprintf("%s (%d earlier messages came too fast to be logged)", text, lost)
			lost = 0
		}
		Log(level, text)
	}
}

func parseRecord(r *C.struct_dpdk_log_record) (zerolog.Level, string) {
	text := strings.TrimSpace(C.GoString(&r.text[0]))
	switch {
	case r.level > C.RTE_LOG_WARNING,
		slices.ContainsFunc(harmless, func(s string) bool { return strings.Contains(text, s) }):
		return zerolog.DebugLevel, text
	case r.level == C.RTE_LOG_WARNING:
		return zerolog.WarnLevel, text
	}
	return zerolog.ErrorLevel, text
}

// Log writes a line as DPDK's own.
func Log(level zerolog.Level, text string) {
	if log := logger.Load(); log != nil && text != "" {
		log.WithLevel(level).Str("from", "dpdk").Msg(text)
	}
}

// Explain runs set-up calls on one thread, which rte_errno needs. DPDK often gives the cause of
// a failure only in its log, so its first complaints join the error instead of being logged.
func Explain(calls func() error) error {
	const capacity, quoted = 64, 2
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	buf := (*C.struct_dpdk_log_record)(C.malloc(capacity * C.sizeof_struct_dpdk_log_record))
	defer C.free(unsafe.Pointer(buf))

	C.dpdk_log_hold(buf, capacity)
	err := calls()
	records := unsafe.Slice(buf, C.dpdk_log_release())

	var causes []string
	for i := range records {
		level, text := parseRecord(&records[i])
		if err != nil && level > zerolog.DebugLevel {
			causes = append(causes, text)
			level = zerolog.DebugLevel
		}
		Log(level, text)
	}
	if len(causes) > 0 {
		return fmt.Errorf("%w (DPDK: %s)", err, strings.Join(causes[:min(quoted, len(causes))], "; "))
	}
	return err
}

// Muted runs calls with all but critical messages turned off.
func Muted(calls func() error) error {
	level := C.rte_log_get_global_level()
	defer C.rte_log_set_global_level(level)
	C.rte_log_set_global_level(min(level, C.RTE_LOG_CRIT))
	return calls()
}

// lastErrno returns rte_errno, and is meaningful only inside Explain.
func lastErrno() error { return unix.Errno(C.dpdk_errno()) }

// check turns DPDK's negative errno into an error.
func check(what string, ret C.int) error {
	if ret < 0 {
		return fmt.Errorf("%s: %w", what, unix.Errno(-ret))
	}
	return nil
}
