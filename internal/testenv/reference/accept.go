package reference

import (
	"slices"

	"pcnd/internal/config"
	"pcnd/internal/control/slowpath"
)

// accept is the receive side of a routed port (RFC 1812 5.2.2 and 5.3.4).
func (n *Node) accept(p *packet) drop {
	port := &n.cfg.Ports[p.in]
	if !port.Routed() {
		return kept
	}
	if p.link == nil {
		return "malformed"
	}
	var vlan uint16
	if len(p.link) == 18 {
		vlan = be.Uint16(p.link[14:]) & 0xfff
	}
	group, etherType := p.link[0]&1 == 1, be.Uint16(p.link[len(p.link)-2:])
	switch {
	case !group && port.MAC != config.MAC{} && config.MAC(p.link) != port.MAC: // offline, a port with no mac takes any
		n.Cases["another MAC"]++
	case len(p.link) > 18:
		n.Cases["a second tag"]++
	case !slices.ContainsFunc(port.Addresses, func(a config.Address) bool { return a.VLAN == vlan }):
		n.Cases["another VLAN"]++
	case etherType == arp || p.kind() == ipv6 && isDiscovery(p.body):
		return n.punt(p, slowpath.Punt{Kind: slowpath.KindNeighbour})
	case group:
		n.Cases["a group MAC"]++
	case p.kind() != unknown:
		return kept
	case etherType == ipv4 || etherType == ipv6 || etherType == labelled:
		return "malformed"
	}
	return "not_for_us"
}

// isDiscovery reports a neighbour solicitation or advertisement from the link itself (RFC 4861 7.1).
func isDiscovery(ip []byte) bool {
	return ip[6] == 58 && ipTTL(ip) == 255 && len(ip) > 40 && (ip[40] == 135 || ip[40] == 136)
}
