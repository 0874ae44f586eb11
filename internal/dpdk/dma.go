package dpdk

// #include "internal/dpdk/compat/compat.h"
// #include "shim.h"
import "C"

import (
	"cmp"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// pinnedFor is a NIC for which VFIO maps and locks DPDK's whole heap, or "". Init sets it.
var pinnedFor string

// dmaHost is what decides whether NICs can reach a process's memory.
type dmaHost struct {
	root       string // holds /sys
	hugepageMB func() int
	lockableMB int
	sysAdmin   bool
}

func localDMA() dmaHost {
	h := dmaHost{root: "/", hugepageMB: usableHugepageMB, lockableMB: math.MaxInt, sysAdmin: capable(unix.CAP_SYS_ADMIN)}
	var limit unix.Rlimit
	if !capable(unix.CAP_IPC_LOCK) && unix.Getrlimit(unix.RLIMIT_MEMLOCK, &limit) == nil {
		h.lockableMB = int(limit.Cur >> 20)
	}
	return h
}

// heap is the memory that the EAL is to have.
type heap struct {
	huge      bool
	heapMB    int // without hugepages
	pinnedFor string
}

// plan chooses memory that every NIC can reach, or says why there is none. mode is dpdk.hugepages,
// and askedMB the user's size of the heap, or 0.
func (h dmaHost) plan(nics []string, mode string, askedMB int) (m heap, err error) {
	if m.huge, err = chooseHugepages(mode, h.hugepageMB); err != nil {
		return m, err
	}
	for _, nic := range nics {
		address, _, _ := ParsePCI(nic)
		switch {
		case !BypassesIOMMU(h.root, address):
			if linkName(filepath.Join(h.root, pciDir, address, "driver")) == "vfio-pci" {
				m.pinnedFor = address
			}
		case !m.huge && (mode == "off" || h.hugepageMB() < LeastHugepageMB):
			return m, fmt.Errorf("%s is bound without an IOMMU, so it can reach only hugepages; %s", address, reserveHugepages)
		case !h.sysAdmin:
			return m, fmt.Errorf("%s is bound without an IOMMU, and finding physical addresses for it needs CAP_SYS_ADMIN; "+
				"run as root, and give pcnd.service the drop-in deploy/no-iommu.conf", address)
		default:
			m.huge = true
		}
	}
	switch {
	case m.huge:
		return m, nil
	case m.pinnedFor == "":
		m.heapMB = plainHeapMB
		return m, nil
	}
	m.heapMB = cmp.Or(askedMB, PinnedHeapMB(h.root))
	if most := mappableMB(h.root); m.heapMB > most {
		return m, fmt.Errorf("VFIO can map at most %d MB of ordinary pages for %s, but dpdk.eal_args asks for %d; lower -m, or %s",
			most, m.pinnedFor, m.heapMB, reserveHugepages)
	}
	return m, h.checkLockable(m.pinnedFor, m.heapMB)
}

func (h dmaHost) checkLockable(address string, mb int) error {
	if mb <= h.lockableMB {
		return nil
	}
	return fmt.Errorf("%s needs DPDK's heap of %d MB locked in memory, but the limit is %d MB; "+
		"run `ulimit -l unlimited` as root first, or give pcnd CAP_IPC_LOCK", address, mb, h.lockableMB)
}

// CheckDMA fails if the heap has outgrown what VFIO may lock. DPDK only logs that, and hands out
// memory that no NIC can reach. Call it once every pool is made.
func CheckDMA() error {
	if pinnedFor == "" {
		return nil
	}
	return localDMA().checkLockable(pinnedFor, int(C.shim_heap_bytes(false)>>20))
}

// BypassesIOMMU reports whether a NIC is bound so that it needs physical addresses, judging by the
// /sys under root.
func BypassesIOMMU(root, address string) bool {
	says := func(text string, path ...string) bool {
		data, _ := os.ReadFile(filepath.Join(root, filepath.Join(path...))) // absent where it does not apply
		return strings.TrimSpace(string(data)) == text
	}
	driver := linkName(filepath.Join(root, pciDir, address, "driver"))
	return IsUIO(driver) || driver == "vfio-pci" && (says("vfio-noiommu", pciDir, address, "iommu_group/name") ||
		says("Y", "sys/module/vfio/parameters/enable_unsafe_noiommu_mode"))
}

// PinnedHeapMB is the size of a heap without hugepages when VFIO locks all of it.
func PinnedHeapMB(root string) int { return min(1024, mappableMB(root)) }

const vfioMapsEachPage = C.VFIO_MAPS_EACH_PAGE != 0

func mappableMB(root string) int {
	if !vfioMapsEachPage {
		return math.MaxInt
	}
	const page, defaultEntries = 4096, 65535
	entries := readInt(filepath.Join(root, "sys/module/vfio_iommu_type1/parameters/dma_entry_limit"))
	return cmp.Or(entries, defaultEntries) * page >> 20
}
