// Package dpdk is a thin binding to DPDK: the EAL, its log and heap, lcores, mbuf pools, rings and
// ports. What a particular driver needs is in package driver.
package dpdk

/*
#cgo pkg-config: --fragment-filter=ILl libdpdk
#cgo amd64 CFLAGS: -march=corei7
#cgo arm64 CFLAGS: -march=armv8-a+crc
#cgo CFLAGS: -include rte_config.h -Wall -Wextra -DALLOW_EXPERIMENTAL_API -I${SRCDIR}/../..
#cgo LDFLAGS: -lrte_net_ring
#include <stdlib.h>
#include <rte_cycles.h>
#include <rte_eal.h>
#include <rte_lcore.h>
#include <rte_version.h>
#include "binding.h"

// cgo's call of a function with no argument and no result draws a warning.
static int unregister_lcore(void) { rte_thread_unregister(); return 0; }
*/
import "C"

import (
	"embed"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"unsafe"

	"github.com/rs/zerolog"

	"pcnd/internal/dpdk/devargs"
	"pcnd/internal/dpdk/host"
)

// Embedding the headers makes Go rebuild every package that includes one.
//
//go:embed *.h
var _ embed.FS

// Options says how to start the EAL.
type Options struct {
	Hugepages  string   // auto (also if empty), require or off
	Devices    []string // of every port; the EAL must know the PCI ones in advance
	WorkerCPUs []int
	EALArgs    []string // these override the arguments that Init would choose
	Log        zerolog.Logger
}

var eal struct {
	sync.Mutex
	tried bool
	err   error
}

// Init starts the EAL, and must succeed before any other use of DPDK. That can be tried once in a
// process, so later calls only swap the logger and return the first result. Options that are refused
// beforehand do not use up the attempt.
func Init(o Options) error {
	eal.Lock()
	defer eal.Unlock()
	logger.Store(&o.Log)
	if eal.tried {
		return eal.err
	}
	args, err := ealArgs(o)
	if err != nil {
		return err
	}
	eal.tried = true
	if eal.err = openLog(); eal.err != nil {
		return eal.err
	}
	result := make(chan error)
	host.OnOwnThread(func() { result <- Explain(func() error { return startEAL(args) }) })
	eal.err = <-result
	return eal.err
}

func startEAL(args []string) error {
	Log(zerolog.DebugLevel, "starting the EAL: "+strings.Join(args[1:], " "))
	// Never freed: the EAL keeps pointers into its arguments.
	argv := unsafe.Slice((**C.char)(C.calloc(C.size_t(len(args)+1), C.sizeof_uintptr_t)), len(args)+1)
	for i, arg := range args {
		argv[i] = C.CString(arg)
	}
	parsed := int(C.dpdk_eal_init(C.int(len(args)), &argv[0]))
	if parsed < 0 {
		return fmt.Errorf("start DPDK with %q: %w; check dpdk.eal_args and dpdk.hugepages",
			strings.Join(args[1:], " "), lastErrno())
	}
	if parsed < len(args)-1 {
		return fmt.Errorf("dpdk.eal_args: %q is not an EAL option; give each word as an item of its own",
			C.GoString(argv[parsed+1]))
	}
	return nil
}

func onHugepages() bool { return C.rte_eal_has_hugepages() != 0 }

// Version returns DPDK's version, such as "22.11.4". It needs no Init.
func Version() string { return strings.TrimPrefix(C.GoString(C.rte_version()), "DPDK ") }

// TSCHz returns the rate of the clock that TSC reads.
func TSCHz() uint64 { return uint64(C.rte_get_tsc_hz()) }

// TSC reads the clock that workers use.
func TSC() uint64 { return uint64(C.rte_rdtsc()) }

// registerLcore makes the calling thread an lcore, which gives it a cache in every pool.
func registerLcore() error {
	if C.rte_thread_register() != 0 {
		return fmt.Errorf("register a worker with DPDK: %w; use fewer workers", lastErrno())
	}
	return nil
}

func unregisterLcore() { C.unregister_lcore() }

func ealArgs(o Options) ([]string, error) {
	given := func(options ...string) bool { return len(optionValues(o.EALArgs, options...)) > 0 }
	for _, cpu := range o.WorkerCPUs {
		if err := host.CheckCPU(cpu); err != nil {
			return nil, err
		}
	}
	args := []string{"pcnd"}
	// From 25.11, the EAL refuses an option that is repeated.
	add := func(option string, value ...string) {
		if !given(append(supersededBy[option], option)...) {
			args = append(append(args, option), value...)
		}
	}
	add("--no-telemetry")
	add("--lcores", "0@("+host.JoinCPUs(host.OtherCPUs(o.WorkerCPUs))+")")

	nics := optionValues(o.EALArgs, "-a", "--allow")
	for _, device := range o.Devices {
		for _, nic := range devargs.NICs(device) {
			if err := host.Local.CheckPCI(nic.Name); err != nil {
				return nil, err
			}
			// The first mention counts, and a bond's member can have options only in the user's.
			if nic.Options != "" || !slices.ContainsFunc(nics, func(other string) bool { return devargs.Parse(other).Name == nic.Name }) {
				args, nics = append(args, "-a", nic.Name+nic.Options), append(nics, nic.Name)
			}
		}
	}
	if len(nics) == 0 {
		add("--no-pci")
	}

	if given("--no-huge") {
		o.Hugepages = "off"
	}
	heapMB := 0
	for _, value := range optionValues(o.EALArgs, "-m", "--memory-size") {
		heapMB, _ = strconv.Atoi(value) // the EAL refuses what is not a number
	}
	memory, err := localDMA().plan(nics, o.Hugepages, heapMB)
	switch pinnedFor = memory.pinnedFor; {
	case err != nil:
		return nil, err
	case !memory.huge:
		add("--no-huge")
		add("--no-shconf")
		add("-m", strconv.Itoa(memory.heapMB))
	case given("--legacy-mem", "--huge-dir", "--huge-unlink"): // these need files in hugetlbfs
		add("--no-shconf")
	default:
		add("--in-memory")
	}
	return append(args, o.EALArgs...), nil
}

// supersededBy lists the user's options that stand in for one of pcnd's, besides itself.
var supersededBy = map[string][]string{
	"--no-telemetry": {"--telemetry"},
	"--lcores":       {"-l", "-c"},
	"--no-pci":       {"-b", "--block"},
	"-m":             {"--memory-size"},
}

// optionValues returns the value of each use of the options, in any of getopt's spellings.
// For an option that takes none, it is whatever follows.
func optionValues(args []string, options ...string) (values []string) {
	for i, arg := range args {
		switch name, value, _ := strings.Cut(arg, "="); {
		case slices.Contains(options, arg):
			values = append(values, strings.Join(args[i+1:min(i+2, len(args))], ""))
		case slices.Contains(options, name):
			values = append(values, value)
		case len(arg) > 2 && slices.Contains(options, arg[:2]):
			values = append(values, arg[2:])
		}
	}
	return values
}
