package slowpath

import (
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"pcnd/internal/config"
)

func (p *Path) handleNeighbour(f frame) {
	switch i := p.addresses.arrival(f); {
	case i == nil:
		p.counters.Ignored++
	case f.etherType == layers.EthernetTypeARP:
		p.handleARP(i.withTPID(f.tpid()), f)
	default:
		p.handleND(i.withTPID(f.tpid()), f)
	}
}

// handleARP is the packet reception of RFC 826.
func (p *Path) handleARP(i *iface, f frame) {
	var arp layers.ARP
	// The fixed part for Ethernet and IPv4, and the high byte of the operation.
	const arpLen, fixed = 28, "\x00\x01\x08\x00\x06\x04\x00"
	if len(f.payload) < arpLen || string(f.payload[:len(fixed)]) != fixed ||
		arp.DecodeFromBytes(f.payload, gopacket.NilDecodeFeedback) != nil ||
		arp.Operation != layers.ARPRequest && arp.Operation != layers.ARPReply {
		p.counters.Malformed++
		return
	}
	mac := config.MAC(arp.SourceHwAddress)
	sender, target := netip.AddrFrom4([4]byte(arp.SourceProtAddress)), netip.AddrFrom4([4]byte(arp.DstProtAddress))
	e, forUs := p.table.entries[i.neighbour(sender)], i.has(target)

	switch {
	// RFC 1812 3.3.2 on group MACs. A probe of RFC 5227 has no sender address.
	case !isStation(mac) || !p.addresses.host(sender) && !sender.IsUnspecified():
		p.counters.Malformed++
	case p.addresses.own(i, sender):
		p.conflict(i, sender, mac)
	case forUs && arp.Operation == layers.ARPRequest:
		p.count(&p.counters.ARPAnswered, p.sendARP(i, mac, layers.ARPReply, target, mac, sender))
		p.learnRequester(i, i.neighbour(sender), mac)
	case e != nil:
		p.learn(i, e, mac, forUs)
	default:
		p.counters.Ignored++
	}
}

func (p *Path) requestARP(i *iface, to config.MAC, sender, target netip.Addr) bool {
	return p.sendARP(i, to, layers.ARPRequest, sender, config.MAC{}, target)
}

func (p *Path) sendARP(i *iface, to config.MAC, op uint16, sender netip.Addr, targetMAC config.MAC, target netip.Addr) bool {
	return p.transmit(i.frameTo(to), layers.EthernetTypeARP, serialise(&layers.ARP{
		AddrType: layers.LinkTypeEthernet, Protocol: etherIPv4, Operation: op,
		SourceHwAddress: i.mac[:], SourceProtAddress: sender.AsSlice(),
		DstHwAddress: targetMAC[:], DstProtAddress: target.AsSlice(),
	}))
}

// conflict notes that a station claims one of the node's addresses.
func (p *Path) conflict(i *iface, addr netip.Addr, mac config.MAC) {
	if slices.Contains(p.macs, mac) { // two of the node's ports share a LAN
		p.counters.Ignored++
		return
	}
	p.counters.Conflicts++
	if p.conflictLog.Allow(time.Unix(0, int64(p.now))) {
		p.log.Warn().Str("port", p.cfg.Ports[i.port].Name).Uint16("vlan", i.vlan).
			Stringer("address", addr).Stringer("mac", net.HardwareAddr(mac[:])).
			Msg("another station uses this node's address; renumber one of them")
	}
}
