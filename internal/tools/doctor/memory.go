package doctor

import (
	"fmt"
	"slices"

	"pcnd/internal/dpdk/host"
)

const nodeDir = "/sys/devices/system/node/"

func (h Host) freeMB(dir string) int { return h.FreeHugepageMB(dir, func(int) bool { return true }) }

// reserve returns the command that adds 1 GB of 2 MB pages to those under dir.
func (h Host) reserve(dir string) string {
	file := dir + "hugepages-2048kB/nr_hugepages"
	return fmt.Sprintf("echo %d >%s", max(h.Number(file), 0)+512, file)
}

func (c *checker) hugepagesOff() bool { return c.DPDK.Hugepages == "off" || c.ealArg("--no-huge") }

func (c *checker) usesHugepages() bool {
	return !c.hugepagesOff() && (c.needsHugepages() || c.freeMB(host.HugepageDir) >= host.AmpleHugepageMB)
}

// needsHugepages reports whether pcnd would take even a few, rather than ordinary pages.
func (c *checker) needsHugepages() bool {
	return c.DPDK.Hugepages == "require" || slices.ContainsFunc(c.ports, c.bypassesIOMMU)
}

func (c *checker) checkHugepages() {
	free, fix := c.freeMB(host.HugepageDir), c.reserve(host.HugepageDir)
	switch {
	case c.DPDK.Hugepages == "require" && free < host.LeastHugepageMB:
		c.add("hugepages", Fail, fix, "dpdk.hugepages is require, but only %d MB are free", free)
	case c.hugepagesOff():
		c.ok("hugepages", "the configuration turns them off")
	case free >= host.AmpleHugepageMB:
		c.ok("hugepages", "%d MB are free", free)
	case c.needsHugepages():
		c.add("hugepages", Warn, fix, "%d MB are free; with less than %d MB, pools or a reload may not fit", free, host.AmpleHugepageMB)
	default:
		c.add("hugepages", Warn, fix, "%d MB are free; with less than %d MB, pcnd uses ordinary pages", free, host.AmpleHugepageMB)
	}
}
