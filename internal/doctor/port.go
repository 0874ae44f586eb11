package doctor

import (
	"slices"
	"strings"

	"pcnd/internal/config"
	"pcnd/internal/dpdk"
)

// port is a configured port, with its device string understood.
type port struct {
	name  string
	mtu   int
	pci   string // its address as sysfs spells it, if it is a PCI device
	vdev  string // else DPDK's name for it, which starts with its driver's
	iface string // the kernel interface under net_af_packet
}

const afPacket = "net_af_packet"

func (h Host) identify(c config.Port) port {
	p := port{name: c.Name, mtu: c.MTU}
	if address, _, ok := dpdk.ParsePCI(c.Device); ok {
		p.pci = address
		return p
	}
	words := strings.Split(c.Device, ",")
	virtual := len(words) > 1 || strings.HasPrefix(c.Device, "net_") || strings.HasPrefix(c.Device, "eth_")
	if !virtual || h.hasInterface(c.Device) {
		p.vdev, p.iface = afPacket, c.Device
		return p
	}
	p.vdev = words[0]
	if rest, ok := strings.CutPrefix(p.vdev, "eth_"); ok { // DPDK's older names
		p.vdev = "net_" + rest
	}
	for _, option := range words[1:] {
		if iface, ok := strings.CutPrefix(option, "iface="); ok && strings.HasPrefix(p.vdev, afPacket) {
			p.iface = iface
		}
	}
	return p
}

func (p port) isTAP() bool { return strings.HasPrefix(p.vdev, "net_tap") }

// hardware returns the sysfs folder of the port's NIC, if it may have one.
func (p port) hardware() string {
	switch {
	case p.pci != "":
		return pciDir + p.pci
	case p.iface != "":
		return netDir + p.iface + "/device"
	}
	return ""
}

func (h Host) hasInterface(name string) bool { return slices.Contains(h.list(netDir, name), name) }
