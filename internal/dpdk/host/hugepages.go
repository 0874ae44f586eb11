package host

import (
	"math/bits"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	// AmpleHugepageMB holds the pools and two versions of every table. With less, "auto" does
	// without hugepages rather than fail at a later reload.
	AmpleHugepageMB = 512
	// LeastHugepageMB is what "require" insists on.
	LeastHugepageMB = 64
)

// FreeHugepageMB sums the free hugepages under dir, of the sizes in bytes that are usable.
func (r Root) FreeHugepageMB(dir string, usable func(size int) bool) int {
	totalKB := 0
	for _, name := range r.List(dir, "hugepages-") {
		kB, _ := strconv.Atoi(strings.TrimSuffix(strings.TrimPrefix(name, "hugepages-"), "kB"))
		free := r.Number(dir+name+"/free_hugepages") - max(r.Number(dir+name+"/resv_hugepages"), 0)
		if free > 0 && usable(kB<<10) {
			totalKB += free * kB
		}
	}
	return totalKB >> 10
}

// UsableHugepageMB is how much this process could take.
func UsableHugepageMB() int { return Local.FreeHugepageMB(HugepageDir, canTouchHugepage) }

// canTouchHugepage finds out whether a container's limits let this process have a free page.
func canTouchHugepage(size int) bool {
	flags := unix.MAP_PRIVATE | unix.MAP_ANONYMOUS | unix.MAP_HUGETLB | unix.MAP_POPULATE |
		bits.TrailingZeros(uint(size))<<unix.MAP_HUGE_SHIFT
	page, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, flags)
	if err != nil {
		return false
	}
	// A page that was refused would raise SIGBUS here, but makes a system call fail instead.
	_, err = unix.Getrandom(page[:1], unix.GRND_NONBLOCK)
	return unix.Munmap(page) == nil && err == nil
}
