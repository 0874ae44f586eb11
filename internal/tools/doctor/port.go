package doctor

import (
	"slices"
	"strings"

	"pcnd/internal/config"
	"pcnd/internal/dpdk"
)

// port is a configured port or a member of its bond, with its device string understood.
type port struct {
	name   string
	mtu    int
	routed bool
	pci    string // its address as sysfs spells it, if it is a PCI device
	vdev   string // else DPDK's name for it, which starts with its driver's
	iface  string // set for a kernel interface
}

const afPacket = "net_af_packet"

func (h Host) identify(c config.Port, device string) port {
	p := port{name: c.Name, mtu: c.MTU, routed: c.Routed()}
	if address, _, ok := dpdk.ParsePCI(device); ok {
		p.pci = address
		return p
	}
	words := strings.Split(device, ",")
	virtual := len(words) > 1 || strings.HasPrefix(device, "net_") || strings.HasPrefix(device, "eth_")
	if !virtual || h.hasInterface(device) {
		p.vdev, p.iface = afPacket, device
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
