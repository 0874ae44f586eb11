package doctor

import (
	"slices"

	"pcnd/internal/config"
	"pcnd/internal/dpdk/devargs"
	"pcnd/internal/dpdk/host"
)

// port is a configured port or a member of its bond, with its device string understood.
type port struct {
	name   string
	mtu    int
	routed bool
	pci    string // its address as sysfs spells it, if it is a PCI device
	iface  string // or its name, if it is a kernel interface
	vdev   string // or else its driver, if known
}

func (h Host) identify(cfg config.Port, device string) port {
	d := devargs.Parse(device)
	p := port{name: cfg.Name, mtu: cfg.MTU, routed: cfg.Routed()}
	switch {
	case d.Driver == devargs.PCI:
		p.pci = d.Name
	case d.IsBareName() || h.hasInterface(device):
		p.iface = device
	case d.Driver == devargs.AFPacket:
		p.iface = d.Option("iface")
	default:
		p.vdev = d.Driver
	}
	return p
}

func (p port) isTAP() bool { return p.vdev == devargs.TAP }

// hardware returns the sysfs folder of the port's NIC, if it may have one.
func (p port) hardware() string {
	switch {
	case p.pci != "":
		return host.PCIDir + p.pci
	case p.iface != "":
		return host.NetDir + p.iface + "/device"
	}
	return ""
}

func (h Host) hasInterface(name string) bool { return slices.Contains(h.List(host.NetDir, name), name) }
