package dpdk

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

const pciDir = "sys/bus/pci/devices"

var pciPattern = regexp.MustCompile(`^(?i)([0-9a-f]{4,8}:)?([0-9a-f]{2}:[0-9a-f]{2}\.[0-7])(,.*)?$`)

// ParsePCI splits a device string into an address, spelt as in sysfs, and options with their comma.
func ParsePCI(device string) (address, options string, ok bool) {
	m := pciPattern.FindStringSubmatch(device)
	if m == nil {
		return "", "", false
	}
	if m[1] == "" {
		m[1] = "0000:"
	}
	return strings.ToLower(m[1] + m[2]), m[3], true
}

// PCIDevices returns the PCI NICs behind a port's device string: itself, or a bond's members.
func PCIDevices(text string) []string {
	return slices.DeleteFunc(append(BondMembers(text), text), func(s string) bool { return !pciPattern.MatchString(s) })
}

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

// checkPCI says why DPDK could not take a device, judging by the /sys and /dev under root.
func checkPCI(root, address string) error {
	dir := filepath.Join(root, pciDir, address)
	if _, err := os.Stat(dir); err != nil {
		return fmt.Errorf("there is no PCI device %s; `dpdk-devbind.py --status` lists the NICs", address)
	}
	driver, group := linkName(dir+"/driver"), linkName(dir+"/iommu_group")
	switch {
	case IsBifurcated(driver):
		return nil
	case IsUIO(driver):
		if unix.Access(dir+"/config", unix.W_OK) != nil {
			return fmt.Errorf("no permission to use %s through %s; run as root", address, driver)
		}
		return nil
	case driver == "vfio-pci":
		for _, node := range []string{group, "noiommu-" + group} {
			if unix.Access(filepath.Join(root, "dev/vfio", node), unix.R_OK|unix.W_OK) == nil {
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

// linkName returns the last element of a symbolic link's target, or "".
func linkName(path string) string {
	target, err := os.Readlink(path)
	if err != nil {
		return ""
	}
	return filepath.Base(target)
}
