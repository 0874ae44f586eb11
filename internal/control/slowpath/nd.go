package slowpath

import (
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket/layers"

	"pcnd/internal/config"
)

const (
	typeNS = layers.ICMPv6TypeNeighborSolicitation
	typeNA = layers.ICMPv6TypeNeighborAdvertisement

	ndLen      = 24
	ndHopLimit = 255

	flagRouter    = 0x80
	flagSolicited = 0x40
	flagOverride  = 0x20
)

var allNodes = netip.IPv6LinkLocalAllNodes()

// solicitedNode returns the group of RFC 4291 2.7.1.
func solicitedNode(addr netip.Addr) netip.Addr {
	a := addr.As16()
	return netip.AddrFrom16([16]byte{0xff, 0x02, 11: 1, 0xff, a[13], a[14], a[15]})
}

// multicastMAC maps a group as RFC 2464 7 does.
func multicastMAC(group netip.Addr) config.MAC {
	a := group.As16()
	return config.MAC{0x33, 0x33, a[12], a[13], a[14], a[15]}
}

// ndMessage is a neighbour solicitation or advertisement.
type ndMessage struct {
	kind, flags      uint8
	src, dst, target netip.Addr
	mac              config.MAC // of its link-layer address option, else of the frame
	hasOption        bool
}

func linkLayerOption(kind uint8) layers.ICMPv6Opt {
	if kind == typeNS {
		return layers.ICMPv6OptSourceAddress
	}
	return layers.ICMPv6OptTargetAddress
}

// parseND validates as RFC 4861 7.1.1 and 7.1.2 say, and refuses fragments (RFC 6980).
func parseND(f frame) (ndMessage, bool) {
	d, ok := f.datagram()
	b := d.upper
	if !ok || !d.src.Is6() || !d.isICMP() || d.fragment || d.ttl != ndHopLimit || len(b) < ndLen ||
		b[0] != typeNS && b[0] != typeNA || b[1] != 0 || !d.validICMP() {
		return ndMessage{}, false
	}
	m := ndMessage{kind: b[0], flags: b[4], src: d.src, dst: d.dst, target: netip.AddrFrom16([16]byte(b[8:])), mac: f.src}
	for options := b[ndLen:]; len(options) > 0; options = options[8*int(options[1]):] {
		if len(options) < 8 || options[1] == 0 || 8*int(options[1]) > len(options) {
			return m, false
		}
		if layers.ICMPv6Opt(options[0]) == linkLayerOption(m.kind) {
			if options[1] != 1 {
				return m, false
			}
			m.mac, m.hasOption = config.MAC(options[2:]), true
		}
	}
	switch {
	case m.target.IsMulticast() || m.src.IsMulticast() || !isStation(m.mac):
		return m, false
	case m.src.IsUnspecified():
		return m, m.kind == typeNS && m.dst == solicitedNode(m.dst) && !m.hasOption
	}
	return m, m.kind == typeNS || !m.dst.IsMulticast() || m.flags&flagSolicited == 0
}

func (p *Path) handleND(i *iface, f frame) {
	switch m, ok := parseND(f); {
	case !ok:
		p.counters.Malformed++
	case m.dst != allNodes && m.dst != solicitedNode(m.target) && !p.addresses.own(i, m.dst):
		p.counters.Ignored++
	case m.kind == typeNS:
		p.handleNS(i, m)
	default:
		p.handleNA(i, m)
	}
}

// handleNS follows RFC 4861 7.2.3 and 7.2.4.
func (p *Path) handleNS(i *iface, m ndMessage) {
	switch {
	case p.addresses.own(i, m.src):
		p.conflict(i, m.src, m.mac)
	case !i.has(m.target):
		p.counters.Ignored++
	case m.src.IsUnspecified(): // duplicate address detection
		p.count(&p.counters.NSAnswered, p.advertise(i, multicastMAC(allNodes), allNodes, m.target, 0))
	default:
		p.count(&p.counters.NSAnswered, p.advertise(i, m.mac, m.src, m.target, flagSolicited))
		if m.hasOption {
			p.learnRequester(i, i.neighbour(m.src), m.mac)
		}
	}
}

// handleNA follows RFC 4861 7.2.5.
func (p *Path) handleNA(i *iface, m ndMessage) {
	e, solicited := p.table.entries[i.neighbour(m.target)], m.flags&flagSolicited != 0
	switch {
	case p.addresses.own(i, m.target):
		p.conflict(i, m.target, m.mac)
	case e == nil || e.state == incomplete && !m.hasOption:
		p.counters.Ignored++
	case !m.hasOption:
		p.learn(i, e, e.mac, solicited)
	case e.state == incomplete || m.flags&flagOverride != 0 || m.mac == e.mac:
		p.learn(i, e, m.mac, solicited)
	case e.state == reachable:
		e.state = stale
	default:
		p.counters.Ignored++
	}
}

func (p *Path) advertise(i *iface, to config.MAC, dst, target netip.Addr, flags uint8) bool {
	return p.sendND(i, to, ndMessage{kind: typeNA, flags: flags | flagRouter | flagOverride, src: target, dst: dst, target: target})
}

func (p *Path) sendND(i *iface, to config.MAC, m ndMessage) bool {
	message := slices.Concat([]byte{m.kind, 0, 0, 0, m.flags, 0, 0, 0}, m.target.AsSlice(),
		[]byte{byte(linkLayerOption(m.kind)), 1}, i.mac[:])
	return p.transmit(i.frameTo(to), etherIPv6, p.icmp(header{src: m.src, dst: m.dst, ttl: ndHopLimit}, message))
}
