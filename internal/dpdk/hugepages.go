package dpdk

import (
	"fmt"
	"math/bits"
	"os"
	"path/filepath"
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

	hugepageRemedy   = "reserve more with `dpdk-hugepages.py --setup 1G`, or set dpdk.hugepages to off"
	reserveHugepages = "reserve some with `dpdk-hugepages.py --setup 1G`, and leave dpdk.hugepages on auto"
)

func chooseHugepages(mode string, usableMB func() int) (bool, error) {
	switch mode {
	case "off":
		return false, nil
	case "auto", "":
		return usableMB() >= AmpleHugepageMB, nil
	case "require":
		if mb := usableMB(); mb < LeastHugepageMB {
			return false, fmt.Errorf("dpdk.hugepages is require, but only %d MB of hugepages are usable; %s",
				mb, hugepageRemedy)
		}
		return true, nil
	}
	return false, fmt.Errorf("dpdk.hugepages is %q; use auto, require or off", mode)
}

func usableHugepageMB() int {
	dirs, _ := filepath.Glob("/sys/kernel/mm/hugepages/hugepages-*kB") // the pattern is valid
	totalKB := 0
	for _, dir := range dirs {
		var kB int
		if _, err := fmt.Sscanf(filepath.Base(dir), "hugepages-%dkB", &kB); err != nil {
			continue
		}
		free := readInt(dir+"/free_hugepages") - readInt(dir+"/resv_hugepages")
		if free > 0 && canTouchHugepage(kB<<10) {
			totalKB += free * kB
		}
	}
	return totalKB >> 10
}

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

// readInt returns the number in a sysfs file, or 0.
func readInt(path string) int {
	text, _ := os.ReadFile(path)
	n, _ := strconv.Atoi(strings.TrimSpace(string(text)))
	return n
}
