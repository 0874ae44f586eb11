package doctor

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"pcnd/internal/dpdk"
)

const (
	hugepageDir = "/sys/kernel/mm/hugepages/"
	nodeDir     = "/sys/devices/system/node/"
)

// freeMB sums the free hugepages of every size under dir.
func (h Host) freeMB(dir string) int {
	totalKB := 0
	for _, size := range h.list(dir, "hugepages-") {
		kB, _ := strconv.Atoi(strings.TrimSuffix(strings.TrimPrefix(size, "hugepages-"), "kB"))
		free := h.number(dir+size+"/free_hugepages") - max(h.number(dir+size+"/resv_hugepages"), 0)
		totalKB += max(free, 0) * kB
	}
	return totalKB >> 10
}

// reserve returns the command that adds 1 GB of 2 MB pages to those under dir.
func (h Host) reserve(dir string) string {
	file := dir + "hugepages-2048kB/nr_hugepages"
	return fmt.Sprintf("echo %d >%s", max(h.number(file), 0)+512, file)
}

func (e *exam) hugepagesOff() bool { return e.cfg.DPDK.Hugepages == "off" || e.ealArg("--no-huge") }

func (e *exam) usesHugepages() bool {
	return !e.hugepagesOff() && (e.needsHugepages() || e.freeMB(hugepageDir) >= dpdk.AmpleHugepageMB)
}

// needsHugepages reports whether pcnd would take even a few, rather than ordinary pages.
func (e *exam) needsHugepages() bool {
	return e.cfg.DPDK.Hugepages == "require" || slices.ContainsFunc(e.ports, e.bypassesIOMMU)
}

func (e *exam) checkHugepages() {
	free, fix := e.freeMB(hugepageDir), e.reserve(hugepageDir)
	switch {
	case e.cfg.DPDK.Hugepages == "require" && free < dpdk.LeastHugepageMB:
		e.note("hugepages", Fail, fix, "dpdk.hugepages is require, but only %d MB are free", free)
	case e.hugepagesOff():
		e.ok("hugepages", "the configuration turns them off")
	case free >= dpdk.AmpleHugepageMB:
		e.ok("hugepages", "%d MB are free", free)
	case e.needsHugepages():
		e.note("hugepages", Warn, fix, "%d MB are free; with less than %d MB, pools or a reload may not fit", free, dpdk.AmpleHugepageMB)
	default:
		e.note("hugepages", Warn, fix, "%d MB are free; with less than %d MB, pcnd uses ordinary pages", free, dpdk.AmpleHugepageMB)
	}
}
