package slowpath

import (
	"encoding/binary"
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"pcnd/internal/config"
)

var be = binary.BigEndian

const (
	macsLen  = 12
	ethLen   = 14
	tagLen   = 4
	frameMin = 60
	ipv4Len  = 20
	ipv6Len  = 40
	icmpLen  = 8
	udpLen   = 8

	etherIPv4    = layers.EthernetTypeIPv4
	etherIPv6    = layers.EthernetTypeIPv6
	etherMPLS    = layers.EthernetTypeMPLSUnicast
	etherOldQinQ = layers.EthernetType(0x9100)
)

// frame is an Ethernet frame, split at its last EtherType.
type frame struct {
	port      int
	dst, src  config.MAC
	tags      []byte
	etherType layers.EthernetType
	payload   []byte
}

func parseFrame(port int, b []byte) (frame, bool) {
	for at := macsLen; at+2 <= len(b); at += tagLen {
		switch t := layers.EthernetType(be.Uint16(b[at:])); t {
		case layers.EthernetTypeDot1Q, layers.EthernetTypeQinQ, etherOldQinQ:
		default:
			return frame{port, config.MAC(b), config.MAC(b[6:]), b[macsLen:at], t, b[at+2:]}, true
		}
	}
	return frame{}, false
}

// vlan returns the frame's VLAN, unless its tags are not those of a routed port.
func (f frame) vlan() (uint16, bool) {
	if len(f.tags) == tagLen {
		return be.Uint16(f.tags[2:]) & 0xfff, true
	}
	return 0, len(f.tags) == 0
}

func isGroup(mac config.MAC) bool { return mac[0]&1 == 1 }

func isStation(mac config.MAC) bool { return !isGroup(mac) && mac != config.MAC{} }

// datagram is an IP packet whose header is valid.
type datagram struct {
	bytes    []byte // without the link's padding
	src, dst netip.Addr
	tos, ttl uint8

	protocol   layers.IPProtocol
	protocolAt int    // the offset of the field that names protocol
	upper      []byte // what follows the IP headers

	dontFragment  bool
	fragment      bool
	laterFragment bool
	enRoute       bool // a routing header has segments left
}

func (f frame) datagram() (datagram, bool) {
	switch f.etherType {
	case etherIPv4:
		return parseIPv4(f.payload)
	case etherIPv6:
		return parseIPv6(f.payload)
	}
	return datagram{}, false
}

func parseIPv4(b []byte) (datagram, bool) {
	if len(b) < ipv4Len || b[0]>>4 != 4 {
		return datagram{}, false
	}
	header, total := int(b[0]&0xf)*4, int(be.Uint16(b[2:]))
	if header < ipv4Len || total < header || total > len(b) || checksum(b[:header], 0) != 0 {
		return datagram{}, false
	}
	fragment := be.Uint16(b[6:])
	return datagram{
		bytes: b[:total], tos: b[1], ttl: b[8],
		src: netip.AddrFrom4([4]byte(b[12:])), dst: netip.AddrFrom4([4]byte(b[16:])),
		protocol: layers.IPProtocol(b[9]), protocolAt: 9, upper: b[header:total],
		dontFragment: fragment&0x4000 != 0, fragment: fragment&0x3fff != 0, laterFragment: fragment&0x1fff != 0,
	}, true
}

func parseIPv6(b []byte) (datagram, bool) {
	if len(b) < ipv6Len || b[0]>>4 != 6 || ipv6Len+int(be.Uint16(b[4:])) > len(b) {
		return datagram{}, false
	}
	b = b[:ipv6Len+int(be.Uint16(b[4:]))]
	d := datagram{
		bytes: b, tos: uint8(be.Uint16(b) >> 4), ttl: b[7], protocolAt: 6, upper: b[ipv6Len:], dontFragment: true,
		src: netip.AddrFrom16([16]byte(b[8:])), dst: netip.AddrFrom16([16]byte(b[24:])),
	}
	for {
		d.protocol = layers.IPProtocol(b[d.protocolAt])
		if d.laterFragment || !isExtension(d.protocol) {
			return d, true
		}
		h, size := d.upper, 8
		if len(h) < size {
			return datagram{}, false
		}
		switch d.protocol {
		case layers.IPProtocolIPv6Fragment:
			d.fragment = d.fragment || be.Uint16(h[2:])&0xfff9 != 0 // RFC 6946: an atomic one is whole
			d.laterFragment = be.Uint16(h[2:])&0xfff8 != 0
		case layers.IPProtocolAH:
			size += 4 * int(h[1])
		default:
			d.enRoute = d.enRoute || d.protocol == layers.IPProtocolIPv6Routing && h[3] != 0
			size += 8 * int(h[1])
		}
		if len(h) < size {
			return datagram{}, false
		}
		d.protocolAt, d.upper = len(b)-len(h), h[size:]
	}
}

func isExtension(p layers.IPProtocol) bool {
	return p == layers.IPProtocolIPv6HopByHop || p == layers.IPProtocolIPv6Routing ||
		p == layers.IPProtocolIPv6Fragment || p == layers.IPProtocolIPv6Destination || p == layers.IPProtocolAH
}

func icmpProtocol(addr netip.Addr) layers.IPProtocol {
	if addr.Is4() {
		return layers.IPProtocolICMPv4
	}
	return layers.IPProtocolICMPv6
}

func (d *datagram) isICMP() bool { return d.protocol == icmpProtocol(d.src) }

func (d *datagram) validICMP() bool {
	return len(d.upper) >= icmpLen && upperChecksum(d.src, d.dst, d.protocol, d.upper) == 0
}

func (d *datagram) validUDP() bool {
	if len(d.upper) < udpLen {
		return false
	}
	size := int(be.Uint16(d.upper[4:]))
	if size < udpLen || size > len(d.upper) {
		return false
	}
	if be.Uint16(d.upper[6:]) == 0 {
		return d.src.Is4() // RFC 8200 8.1
	}
	return upperChecksum(d.src, d.dst, d.protocol, d.upper[:size]) == 0
}

// checksum is zero over bytes that include their right checksum.
func checksum(b []byte, sum uint32) uint16 {
	return gopacket.FoldChecksum(gopacket.ComputeChecksum(b, sum))
}

// upperChecksum includes the pseudo-header, which only ICMP for IPv4 does without.
func upperChecksum(src, dst netip.Addr, protocol layers.IPProtocol, b []byte) uint16 {
	if protocol == layers.IPProtocolICMPv4 {
		return checksum(b, 0)
	}
	sum := gopacket.ComputeChecksum(src.AsSlice(), uint32(protocol)+uint32(len(b)))
	return checksum(b, gopacket.ComputeChecksum(dst.AsSlice(), sum))
}
