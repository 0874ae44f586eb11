package slowpath

import (
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"pcnd/internal/config"
)

const (
	defaultTTL = 64
	routedTTL  = defaultTTL + 1 // Receive takes one off
)

var broadcastMAC = config.MAC{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}

// header is the IP header of one of the node's own packets.
type header struct {
	src, dst netip.Addr
	tos, ttl uint8
}

func etherTypeOf(addr netip.Addr) layers.EthernetType {
	if addr.Is4() {
		return etherIPv4
	}
	return etherIPv6
}

// icmp fills in the checksum of an ICMP message and returns it as an IP packet.
func (p *Path) icmp(h header, message []byte) []byte {
	protocol := icmpProtocol(h.src)
	be.PutUint16(message[2:], 0)
	be.PutUint16(message[2:], upperChecksum(h.src, h.dst, protocol, message))
	return p.ip(h, protocol, message)
}

func (p *Path) ip(h header, protocol layers.IPProtocol, payload []byte) []byte {
	src, dst := h.src.AsSlice(), h.dst.AsSlice()
	if h.src.Is6() {
		return serialise(&layers.IPv6{
			Version: 6, TrafficClass: h.tos, NextHeader: protocol, HopLimit: h.ttl, SrcIP: src, DstIP: dst,
		}, gopacket.Payload(payload))
	}
	p.lastID++
	return serialise(&layers.IPv4{
		Version: 4, TOS: h.tos, Id: uint16(p.lastID), TTL: h.ttl, Protocol: protocol, SrcIP: src, DstIP: dst,
	}, gopacket.Payload(payload))
}

// serialise returns nil if gopacket refuses the layers, which is then counted as unsent.
func serialise(stack ...gopacket.SerializableLayer) []byte {
	buffer := gopacket.NewSerializeBuffer()
	if gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, stack...) != nil {
		return nil
	}
	return buffer.Bytes()
}

// frameTo starts a frame from this interface.
func (i *iface) frameTo(dst config.MAC) frame {
	f := frame{port: i.port, dst: dst, src: i.mac}
	if i.vlan != 0 {
		f.tags = be.AppendUint16(be.AppendUint16(nil, i.tpid), i.vlan)
	}
	return f
}

// with returns a frame with f's MACs and tags around another payload.
func (f frame) with(etherType layers.EthernetType, payload []byte) []byte {
	return slices.Concat(f.dst[:], f.src[:], f.tags, be.AppendUint16(nil, uint16(etherType)), payload)
}

func (p *Path) transmit(f frame, etherType layers.EthernetType, payload []byte) bool {
	b := f.with(etherType, payload)
	return payload != nil && p.dp.Transmit(f.port, append(b, make([]byte, max(0, frameMin-len(b)))...))
}

func (p *Path) receive(f frame, etherType layers.EthernetType, payload []byte) bool {
	return payload != nil && p.dp.Receive(f.port, f.with(etherType, payload))
}

// reply sends an ICMP message to the source of an unlabelled frame: routed if
// it can be, else straight back.
func (p *Path) reply(f frame, h header, message []byte) bool {
	if p.routed(f.port) && !h.src.IsLinkLocalUnicast() && !h.dst.IsLinkLocalUnicast() {
		h.ttl = routedTTL
		return p.receive(f, etherTypeOf(h.src), p.icmp(h, message))
	}
	if !isStation(f.src) {
		return false
	}
	back := f
	back.dst, back.src = f.src, f.dst
	if (p.routed(f.port) || isGroup(f.dst)) && f.port < len(p.macs) {
		back.src = p.macs[f.port]
	}
	h.ttl = defaultTTL
	packet := p.icmp(h, message)
	if mtu := p.cfg.Ports[f.port].MTU; mtu != 0 && len(packet) > mtu {
		return h.src.Is6() && p.fragment(h, message, mtu, func(b []byte) bool { return p.transmit(back, etherIPv6, b) })
	}
	return p.transmit(back, etherTypeOf(h.src), packet)
}

// fragment sends an ICMPv6 message in packets of at most mtu bytes (RFC 8200 4.5).
func (p *Path) fragment(h header, message []byte, mtu int, send func([]byte) bool) bool {
	const fragmentLen = 8
	step := (mtu - ipv6Len - fragmentLen) &^ 7
	if step <= 0 {
		return false
	}
	p.lastID++
	for at := 0; at < len(message); at += step {
		end := min(at+step, len(message))
		piece := serialise(&layers.IPv6Fragment{
			NextHeader: layers.IPProtocolICMPv6, FragmentOffset: uint16(at / 8),
			MoreFragments: end < len(message), Identification: p.lastID,
		}, gopacket.Payload(message[at:end]))
		if !send(p.ip(h, layers.IPProtocolIPv6Fragment, piece)) {
			return false
		}
	}
	return true
}
