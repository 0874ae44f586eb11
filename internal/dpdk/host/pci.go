package host

import (
	"fmt"

	"golang.org/x/sys/unix"
)

// IsBifurcated reports whether DPDK works beside a kernel driver, which maps the NIC's memory itself.
func IsBifurcated(driver string) bool {
	return driver == "mlx4_core" || driver == "mlx5_core" || driver == "mana"
}

// IsUIO reports whether a kernel driver gives DPDK a NIC without an IOMMU.
func IsUIO(driver string) bool { return driver == "igb_uio" || driver == UIODriver }

// UIODriver is the one that Linux itself has.
const UIODriver = "uio_pci_generic"

// BindCommand returns the shell command that gives a NIC to a driver.
func BindCommand(driver, address string) string {
	return fmt.Sprintf("modprobe %s && dpdk-devbind.py --bind=%[1]s %s", driver, address)
}

// PCIDriver names the kernel driver that a device is bound to, or is "".
func (r Root) PCIDriver(address string) string { return r.Link(PCIDir + address + "/driver") }

// BypassesIOMMU reports whether a NIC is bound so that it needs physical addresses.
func (r Root) BypassesIOMMU(address string) bool {
	driver := r.PCIDriver(address)
	return IsUIO(driver) || driver == "vfio-pci" && (r.Text(PCIDir+address+"/iommu_group/name") == "vfio-noiommu" ||
		r.Text("/sys/module/vfio/parameters/enable_unsafe_noiommu_mode") == "Y")
}

// CheckPCI says why DPDK could not take a device.
func (r Root) CheckPCI(address string) error {
	dir := PCIDir + address
	if !r.Exists(dir) {
		return fmt.Errorf("there is no PCI device %s; `dpdk-devbind.py --status` lists the NICs", address)
	}
	driver, group := r.PCIDriver(address), r.Link(dir+"/iommu_group")
	switch {
	case IsBifurcated(driver):
		return nil
	case IsUIO(driver):
		if unix.Access(r.Path(dir+"/config"), unix.W_OK) != nil {
			return fmt.Errorf("no permission to use %s through %s; run as root", address, driver)
		}
		return nil
	case driver == "vfio-pci":
		for _, node := range []string{group, "noiommu-" + group} {
			if unix.Access(r.Path("/dev/vfio/"+node), unix.R_OK|unix.W_OK) == nil {
				return nil
			}
		}
		return fmt.Errorf("cannot open /dev/vfio/%s for %s; run as root or give this user that file, "+
			"and pass it into any container", group, address)
	}
	state := "is bound to no driver"
	if driver != "" {
		state = "is bound to the kernel's " + driver
	}
	remedy := "run `" + BindCommand("vfio-pci", address) + "`"
	if group == "" {
		return fmt.Errorf("%s %s and has no IOMMU; enable it in the firmware and boot with "+
			"intel_iommu=on, then %s; a host that has none needs `%s`", address, state, remedy, BindCommand(UIODriver, address))
	}
	return fmt.Errorf("%s %s; %s", address, state, remedy)
}
