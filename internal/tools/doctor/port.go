package doctor

import (
	"slices"

	"pcnd/internal/config"
	"pcnd/internal/dpdk/devargs"
	"pcnd/internal/dpdk/host"
)

// port is a configured port or a member of its bond, with its device string understood.
type port struct {
	name     string
	mtu      int
	routed   bool
	hasHost  bool
	pci      string // its address as sysfs spells it, if it is a PCI device
	iface    string // or its name, if it is a kernel interface
	vdev     string // or else its driver, if known
	hardware string // the sysfs folder of its NIC, if it may have one
}

func (h Host) identify(cfg config.Port, device string) port {
	d := devargs.Parse(device)
	p := port{name: cfg.Name, mtu: cfg.MTU, routed: cfg.Routed(), hasHost: cfg.Host != ""}
	switch {
	case d.Driver == devargs.PCI:
		p.pci, p.hardware = d.Name, host.PCIDir+d.Name
	case d.IsBareName() || h.hasInterface(device):
		p.iface = device
	case d.Driver == devargs.AFPacket:
		p.iface = d.Option("iface")
	default:
		p.vdev = d.Driver
	}
	if p.iface != "" {
		p.hardware = host.NetDir + p.iface + "/device"
	}
	return p
}

func (p port) isTAP() bool { return p.vdev == devargs.TAP }

func (h Host) hasInterface(name string) bool { return slices.Contains(h.List(host.NetDir, name), name) }
