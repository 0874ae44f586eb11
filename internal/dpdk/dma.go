package dpdk

import (
	"cmp"
	"fmt"
	"math"

	"golang.org/x/sys/unix"

	"pcnd/internal/dpdk/devargs"
	"pcnd/internal/dpdk/host"
)

const (
	// Without hugepages the heap cannot grow, so it starts large. Untouched pages are not resident,
	// but the EAL's table of them is, at 12 MB for each GB.
	plainHeapMB = 4096

	hugepageRemedy   = "reserve more with `dpdk-hugepages.py --setup 1G`, or set dpdk.hugepages to off"
	reserveHugepages = "reserve some with `dpdk-hugepages.py --setup 1G`, and leave dpdk.hugepages on auto"
)

// pinnedFor is a NIC for which VFIO maps and locks DPDK's whole heap, or "". Init sets it.
var pinnedFor string

// dmaHost is what decides whether NICs can reach a process's memory.
type dmaHost struct {
	root       host.Root
	hugepageMB func() int
	lockableMB int
	sysAdmin   bool
}

func localDMA() dmaHost {
	h := dmaHost{root: host.Local, hugepageMB: host.UsableHugepageMB, lockableMB: math.MaxInt, sysAdmin: host.Capable(unix.CAP_SYS_ADMIN)}
	var limit unix.Rlimit
	if !host.Capable(unix.CAP_IPC_LOCK) && unix.Getrlimit(unix.RLIMIT_MEMLOCK, &limit) == nil {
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
		switch address := devargs.Parse(nic).Name; {
		case !h.root.BypassesIOMMU(address):
			if h.root.PCIDriver(address) == "vfio-pci" {
				m.pinnedFor = address
			}
		case !m.huge && (mode == "off" || h.hugepageMB() < host.LeastHugepageMB):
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

func chooseHugepages(mode string, usableMB func() int) (bool, error) {
	switch mode {
	case "off":
		return false, nil
	case "auto", "":
		return usableMB() >= host.AmpleHugepageMB, nil
	case "require":
		if mb := usableMB(); mb < host.LeastHugepageMB {
			return false, fmt.Errorf("dpdk.hugepages is require, but only %d MB of hugepages are usable; %s",
				mb, hugepageRemedy)
		}
		return true, nil
	}
	return false, fmt.Errorf("dpdk.hugepages is %q; use auto, require or off", mode)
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
	_, size := heapStats()
	return localDMA().checkLockable(pinnedFor, int(size>>20))
}

// PinnedHeapMB is the size of a heap without hugepages when VFIO locks all of it.
func PinnedHeapMB(root host.Root) int { return min(1024, mappableMB(root)) }

func mappableMB(root host.Root) int {
	if !vfioMapsEachPage {
		return math.MaxInt
	}
	const page, defaultEntries = 4096, 65535
	entries := max(root.Number("/sys/module/vfio_iommu_type1/parameters/dma_entry_limit"), 0)
	return cmp.Or(entries, defaultEntries) * page >> 20
}
