package doctor

import (
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"pcnd/internal/dpdk"
)

const (
	pciDir = "/sys/bus/pci/devices/"
	netDir = "/sys/class/net/"
)

func (h Host) driverOf(address string) string { return h.link(pciDir + address + "/driver") }

func boundTo(driver string) string {
	if driver == "" {
		return "bound to no driver"
	}
	return "bound to " + driver
}

func (h Host) enableIOMMU() string {
	if h.field("/proc/cpuinfo", "vendor_id\t:") == "GenuineIntel" {
		return bootWith("iommu", "intel_iommu=on iommu=pt") + ", with VT-d on in the firmware"
	}
	return bootWith("iommu", "iommu=pt") + ", with AMD-Vi or the SMMU on in the firmware"
}

// surveyNICs offers no command to bind one, as it may be what the operator is logged in through.
func (e *exam) surveyNICs() {
	if groups := e.list("/sys/kernel/iommu_groups", ""); len(groups) > 0 {
		e.ok("iommu", "on, with %d groups", len(groups))
	} else {
		e.note("iommu", Warn, e.enableIOMMU(), "off or absent; only PCI ports need it")
	}
	const ethernetClass = 0x0200
	for _, address := range e.list(pciDir, "") {
		if e.number(pciDir+address+"/class")>>8 == ethernetClass {
			e.ok("binding", "%s is %s", address, boundTo(e.driverOf(address)))
		}
	}
}

func (e *exam) checkNICs() {
	for _, p := range e.ports {
		if p.pci == "" {
			continue
		}
		driver := e.driverOf(p.pci)
		switch {
		case !e.exists(p.hardware()):
			e.note("binding", Fail, "dpdk-devbind.py --status-dev net # lists the addresses to choose from",
				"port %s: there is no PCI device %s", p.name, p.pci)
			continue
		case dpdk.IsBifurcated(driver):
			e.ok("binding", "port %s: %s is bound to %s, beside which DPDK works", p.name, p.pci, driver)
			continue
		case driver == "vfio-pci" || dpdk.IsUIO(driver):
			e.ok("binding", "port %s: %s is bound to %s", p.name, p.pci, driver)
		default:
			fix := dpdk.BindCommand("vfio-pci", p.pci)
			if !e.exists(p.hardware() + "/iommu_group") {
				fix = dpdk.BindCommand(dpdk.UIODriver, p.pci)
			}
			if names := e.list(p.hardware()+"/net", ""); len(names) > 0 {
				fix += fmt.Sprintf(" # the kernel loses %q", strings.Join(names, " "))
			}
			e.note("binding", Fail, fix, "port %s: %s is %s", p.name, p.pci, boundTo(driver))
		}
		e.checkIOMMU(p)
	}
}

func (e *exam) bypassesIOMMU(p port) bool { return p.pci != "" && dpdk.BypassesIOMMU(e.Root, p.pci) }

func (e *exam) checkIOMMU(p port) {
	group := e.link(p.hardware() + "/iommu_group")
	switch unprotected := e.bypassesIOMMU(p); {
	case unprotected && (e.hugepagesOff() || e.freeMB(hugepageDir) < dpdk.LeastHugepageMB):
		e.note("iommu", Fail, e.reserve(hugepageDir)+" # and do not turn dpdk.hugepages off",
			"port %s: without an IOMMU, %s needs hugepages", p.name, p.pci)
	case unprotected:
		e.note("iommu", Warn, e.enableIOMMU(), "port %s: %s works without an IOMMU, so it can write to any memory", p.name, p.pci)
	case group == "":
		e.note("iommu", Fail, e.enableIOMMU(), "port %s: %s has no IOMMU, which vfio-pci needs; if the host has none to turn on, "+
			"bind it to %s", p.name, p.pci, dpdk.UIODriver)
	default:
		// VFIO refuses a group while a kernel driver does DMA in it.
		held := slices.DeleteFunc(e.list(p.hardware()+"/iommu_group/devices", ""), func(address string) bool {
			return address == p.pci || slices.Contains([]string{"", "vfio-pci", "pci-stub", "pcieport"}, e.driverOf(address))
		})
		if len(held) == 0 {
			e.ok("iommu", "port %s: %s is in group %s", p.name, p.pci, group)
			return
		}
		others := strings.Join(held, " ")
		e.note("iommu", Fail, "dpdk-devbind.py --unbind "+others+" # the kernel loses them; else try another slot",
			"port %s: %s shares group %s with %s, which the kernel drives", p.name, p.pci, group, others)
	}
}

// checkInterfaces leaves checksum offload, GSO and GRO alone: pcnd undoes them as it receives.
func (e *exam) checkInterfaces() {
	for _, p := range e.ports {
		if p.iface == "" {
			continue
		}
		dir, word := netDir+p.iface, quote(p.iface)
		if !e.hasInterface(p.iface) {
			e.note("interface", Fail, "ip -brief link # lists the names to choose from",
				"port %s: there is no kernel interface %q", p.name, p.iface)
			continue
		}
		switch kind := e.number(dir + "/type"); {
		case kind != unix.ARPHRD_ETHER && kind != unix.ARPHRD_LOOPBACK:
			e.note("interface", Fail, "ip -brief link # choose a NIC, a veth or a TAP device",
				"port %s: %q is not an Ethernet interface", p.name, p.iface)
		case p.mtu > e.number(dir+"/mtu") && !e.capable(unix.CAP_NET_ADMIN):
			e.note("interface", Fail, fmt.Sprintf("ip link set dev %s mtu %d", word, p.mtu),
				"port %s: the MTU of %q is too small, and this user cannot raise it", p.name, p.iface)
		case e.number(dir+"/flags")&unix.IFF_UP == 0:
			e.note("interface", Warn, "ip link set dev "+word+" up", "port %s: %q is down", p.name, p.iface)
		default:
			e.ok("interface", "port %s: %q is up", p.name, p.iface)
		}
		if master := e.link(dir + "/master"); master != "" {
			e.note("interface", Warn, "ip link set dev "+word+" nomaster # or name "+quote(master)+" as the device",
				"port %s: %q is still a port of %q, which takes its frames too", p.name, p.iface, master)
		}
		if e.LRO(p.iface) {
			e.note("offloads", Warn, "ethtool -K "+word+" lro off", "port %s: LRO is on for %q, so TCP will stall", p.name, p.iface)
		} else {
			e.ok("offloads", "port %s: LRO is off for %q, and the others do no harm", p.name, p.iface)
		}
	}
}
