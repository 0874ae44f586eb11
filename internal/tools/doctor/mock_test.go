package doctor

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/vishvananda/netlink"

	"pcnd/internal/dpdk/host"
	"pcnd/internal/testenv"
)

const (
	nic      = "0000:3b:00.0"
	pmds     = "/usr/lib/dpdk/pmds-23.0/"
	twoMB    = "hugepages-2048kB/"
	groupDir = "/sys/kernel/iommu_groups/7"
)

// mock is a sysfs, a procfs and a /dev.
type mock struct {
	t      *testing.T
	root   string
	denied string // the one path that cannot be written
	lro    bool
	vfs    []netlink.VfInfo
}

// newServer returns a host that lacks nothing. It has two nodes of four CPUs, of which 2 and 3 share a
// core, as do 6 and 7. CPUs 1 to 3 and 5 are isolated.
func newServer(t *testing.T) *mock {
	m := &mock{t: t, root: t.TempDir()}
	m.user(0, "1ffffffffff", "0-7")
	for name, text := range map[string]string{
		"/proc/cpuinfo":     "processor\t: 0\nvendor_id\t: GenuineIntel",
		"/proc/self/limits": "Max locked memory         8388608              8388608              bytes",
		"/proc/self/maps":   "7f00-7f01 r--p 00000000 fe:00 12    /usr/lib/librte_eal.so.23.0\n7f02-7f03 rw-p 00000000 00:00 0",

		pmds + "librte_mempool_ring.so.23": "",
		pmds + "librte_net_tap.so.23":      "",
		pmds + "librte_net_i40e.so.23":     "\x00PMD_INFO_STRING= " + `{"name": "net_i40e", "pci_ids": [[32902, 5490, 65535, 65535]]}` + "\x00",
		pmds + "librte_net_iavf.so.23":     "\x00PMD_INFO_STRING= " + `{"name": "net_iavf", "pci_ids": [[32902, 6281, 65535, 65535]]}` + "\x00",

		host.HugepageDir + twoMB + "free_hugepages":             "1024",
		host.HugepageDir + twoMB + "nr_hugepages":               "1024",
		nodeDir + "node0/hugepages/" + twoMB + "free_hugepages": "512",
		nodeDir + "node1/hugepages/" + twoMB + "free_hugepages": "512",

		nodeDir + "node0/cpulist": "0-3", nodeDir + "node1/cpulist": "4-7",
		host.CPUDir + "online": "0-7", host.CPUDir + "isolated": "1-3,5",
		host.PCIDir + nic + "/vendor": "0x8086", host.PCIDir + nic + "/device": "0x1572",
		host.PCIDir + nic + "/class": "0x020000", host.PCIDir + nic + "/numa_node": "0",
		groupDir + "/devices/" + nic: "",

		host.NetDir + "a;b/type": "1", host.NetDir + "a;b/flags": "0x1003", host.NetDir + "a;b/mtu": "1500",
		"/dev/vfio/7": "", "/dev/vfio/vfio": "", "/dev/net/tun": "", "/run/utmp": "",
	} {
		m.write(name, text)
	}
	for cpu, list := range []string{"0", "1", "2-3", "2-3", "4", "5", "6-7", "6-7"} {
		m.write(fmt.Sprintf("%scpu%d/topology/thread_siblings_list", host.CPUDir, cpu), list)
	}
	m.link(host.PCIDir+nic+"/iommu_group", groupDir)
	m.bind(nic, "vfio-pci")
	return m
}

func (m *mock) must(err error) { m.t.Helper(); testenv.Must(m.t, err) }

// remove clears a path and leaves its folder in place.
func (m *mock) remove(name string) string {
	path := filepath.Join(m.root, name)
	m.must(os.RemoveAll(path))
	m.must(os.MkdirAll(filepath.Dir(path), 0o755))
	return path
}

func (m *mock) write(name, text string) {
	m.must(os.WriteFile(m.remove(name), []byte(text+"\n"), 0o644))
}

func (m *mock) link(name, target string) {
	m.must(os.Symlink(filepath.Join(m.root, target), m.remove(name)))
}

func (m *mock) bind(address, driver string) {
	m.link(host.PCIDir+address+"/driver", "/sys/bus/pci/drivers/"+driver)
}

// virtualFunction makes the NIC the fourth function of eno1.
func (m *mock) virtualFunction(info netlink.VfInfo) {
	const physical = host.PCIDir + "0000:3a:00.0"
	m.write(physical+"/net/eno1", "")
	m.link(physical+"/virtfn2", host.PCIDir+"0000:3b:00.7")
	m.link(physical+"/virtfn3", host.PCIDir+nic)
	m.link(host.PCIDir+nic+"/physfn", physical)
	m.vfs = []netlink.VfInfo{{ID: 2, Trust: 1}, info}
}

func (m *mock) user(uid int, capabilities, cpus string) {
	m.write("/proc/self/status", fmt.Sprintf("Uid:\t%d\t%[1]d\nCapEff:\t%s\nCpus_allowed_list:\t%s", uid, capabilities, cpus))
}

func (m *mock) host() Host {
	return Host{
		Root: host.Root(m.root), Program: "/usr/bin/pcnd",
		Writable: func(path string) bool { return m.denied == "" || path != filepath.Join(m.root, m.denied) },
		LRO:      func(string) bool { return m.lro },
		VFs:      func(string) []netlink.VfInfo { return m.vfs },
		CanPin: func(cpu int) bool {
			cpus := Host{Root: host.Root(m.root)}.cpus()
			return slices.Contains(append(cpus.Allowed, cpus.Isolated...), cpu)
		},
	}
}
