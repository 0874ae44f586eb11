package doctor

import (
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"pcnd/internal/dpdk/host"
)

func boundTo(driver string) string {
	if driver == "" {
		return "bound to no driver"
	}
	return "bound to " + driver
}

func (h Host) enableIOMMU() string {
	if h.Field("/proc/cpuinfo", "vendor_id\t:") == "GenuineIntel" {
		return bootWith("iommu", "intel_iommu=on iommu=pt") + ", with VT-d on in the firmware"
	}
	return bootWith("iommu", "iommu=pt") + ", with AMD-Vi or the SMMU on in the firmware"
}

// surveyNICs offers no command to bind one, as it may be what the operator is logged in through.
func (c *checker) surveyNICs() {
	if groups := c.List("/sys/kernel/iommu_groups", ""); len(groups) > 0 {
		c.ok("iommu", "on, with %d groups", len(groups))
	} else {
		c.add("iommu", Warn, c.enableIOMMU(), "off or absent; only PCI ports need it")
	}
	const ethernetClass = 0x0200
	for _, address := range c.List(host.PCIDir, "") {
		if c.Number(host.PCIDir+address+"/class")>>8 == ethernetClass {
			c.ok("binding", "%s is %s", address, boundTo(c.PCIDriver(address)))
		}
	}
}

func (c *checker) checkNICs() {
	for _, p := range c.ports {
		if p.pci == "" {
			continue
		}
		driver := c.PCIDriver(p.pci)
		switch {
		case !c.Exists(p.hardware):
			c.add("binding", Fail, "dpdk-devbind.py --status-dev net # lists the addresses to choose from",
				"port %s: there is no PCI device %s", p.name, p.pci)
			continue
		case host.IsBifurcated(driver):
			c.ok("binding", "port %s: %s is bound to %s, beside which DPDK works", p.name, p.pci, driver)
			continue
		case driver == "vfio-pci" || host.IsUIO(driver):
			c.ok("binding", "port %s: %s is bound to %s", p.name, p.pci, driver)
		default:
			fix := host.BindCommand("vfio-pci", p.pci)
			if !c.Exists(p.hardware + "/iommu_group") {
				fix = host.BindCommand(host.UIODriver, p.pci)
			}
			if names := c.List(p.hardware+"/net", ""); len(names) > 0 {
				fix += fmt.Sprintf(" # the kernel loses %q", strings.Join(names, " "))
			}
			c.add("binding", Fail, fix, "port %s: %s is %s", p.name, p.pci, boundTo(driver))
		}
		c.checkIOMMU(p)
	}
}

func (c *checker) bypassesIOMMU(p port) bool { return p.pci != "" && c.BypassesIOMMU(p.pci) }

func (c *checker) checkIOMMU(p port) {
	group := c.Link(p.hardware + "/iommu_group")
	switch unprotected := c.bypassesIOMMU(p); {
	case unprotected && (c.hugepagesOff() || c.freeMB(host.HugepageDir) < host.LeastHugepageMB):
		c.add("iommu", Fail, c.reserve(host.HugepageDir)+" # and do not turn dpdk.hugepages off",
			"port %s: without an IOMMU, %s needs hugepages", p.name, p.pci)
	case unprotected:
		c.add("iommu", Warn, c.enableIOMMU(), "port %s: %s works without an IOMMU, so it can write to any memory", p.name, p.pci)
	case group == "":
		c.add("iommu", Fail, c.enableIOMMU(), "port %s: %s has no IOMMU, which vfio-pci needs; if the host has none to turn on, "+
			"bind it to %s", p.name, p.pci, host.UIODriver)
	default:
		// VFIO refuses a group while a kernel driver does DMA in it.
		held := slices.DeleteFunc(c.List(p.hardware+"/iommu_group/devices", ""), func(address string) bool {
			return address == p.pci || slices.Contains([]string{"", "vfio-pci", "pci-stub", "pcieport"}, c.PCIDriver(address))
		})
		if len(held) == 0 {
			c.ok("iommu", "port %s: %s is in group %s", p.name, p.pci, group)
			return
		}
		others := strings.Join(held, " ")
		c.add("iommu", Fail, "dpdk-devbind.py --unbind "+others+" # the kernel loses them; else try another slot",
			"port %s: %s shares group %s with %s, which the kernel drives", p.name, p.pci, group, others)
	}
}

// checkInterfaces leaves checksum offload, GSO and GRO alone: pcnd undoes them as it receives.
func (c *checker) checkInterfaces() {
	for _, p := range c.ports {
		if p.iface == "" {
			continue
		}
		dir, word := host.NetDir+p.iface, quote(p.iface)
		if !c.hasInterface(p.iface) {
			c.add("interface", Fail, "ip -brief link # lists the names to choose from",
				"port %s: there is no kernel interface %q", p.name, p.iface)
			continue
		}
		switch kind := c.Number(dir + "/type"); {
		case kind != unix.ARPHRD_ETHER && kind != unix.ARPHRD_LOOPBACK:
			c.add("interface", Fail, "ip -brief link # choose a NIC, a veth or a TAP device",
				"port %s: %q is not an Ethernet interface", p.name, p.iface)
		case p.mtu > c.Number(dir+"/mtu") && !c.capable(unix.CAP_NET_ADMIN):
			c.add("interface", Fail, fmt.Sprintf("ip link set dev %s mtu %d", word, p.mtu),
				"port %s: the MTU of %q is too small, and this user cannot raise it", p.name, p.iface)
		case c.Number(dir+"/flags")&unix.IFF_UP == 0:
			c.add("interface", Warn, "ip link set dev "+word+" up", "port %s: %q is down", p.name, p.iface)
		default:
			c.ok("interface", "port %s: %q is up", p.name, p.iface)
		}
		if master := c.Link(dir + "/master"); master != "" {
			c.add("interface", Warn, "ip link set dev "+word+" nomaster # or name "+quote(master)+" as the device",
				"port %s: %q is still a port of %q, which takes its frames too", p.name, p.iface, master)
		}
		if c.LRO(p.iface) {
			c.add("offloads", Warn, "ethtool -K "+word+" lro off", "port %s: LRO is on for %q, so TCP will stall", p.name, p.iface)
		} else {
			c.ok("offloads", "port %s: LRO is off for %q, and the others do no harm", p.name, p.iface)
		}
	}
}
