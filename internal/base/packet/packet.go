// Package packet builds and parses the UDP frames that probes, tests and the demo use.
package packet

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

// MAC is an Ethernet address.
type MAC [6]byte

// Tag is a VLAN tag.
type Tag struct {
	TPID     uint16 // 0 means 0x8100
	Priority uint8
	ID       uint16
}

// Label is an MPLS label stack entry.
type Label struct {
	Value uint32
	TC    uint8
	TTL   uint8
}

// Packet describes a UDP datagram in an Ethernet frame. Fields are written as
// they are given, a TTL of zero included.
type Packet struct {
	SrcMAC, DstMAC   MAC
	Tags             []Tag      // outermost first
	Session          uint16     // a PPPoE session around the labels or IP, unless 0
	Labels           []Label    // outermost first
	Src, Dst         netip.Addr // both IPv4 or both IPv6
	TOS              uint8      // DSCP and ECN; IPv6's traffic class
	TTL              uint8      // IPv6's hop limit
	DF               bool       // IPv4 only
	Options          []byte     // IPv4 only: up to 40 bytes, a multiple of 4
	SrcPort, DstPort uint16
	Payload          []byte
	// Size is the frame's length without FCS, reached by adding zeros to the
	// payload. 0 means no longer than needed, even if that is under 60 bytes.
	Size int
}

// Bytes is Build for packets fixed in the source: it panics on an error.
func (p Packet) Bytes() []byte {
	frame, err := p.Build()
	if err != nil {
		panic(err)
	}
	return frame
}

// Build returns the frame, with lengths and checksums filled in.
func (p Packet) Build() ([]byte, error) {
	ip, etherType, ipLen, err := p.network()
	if err != nil {
		return nil, err
	}
	udp := &layers.UDP{SrcPort: layers.UDPPort(p.SrcPort), DstPort: layers.UDPPort(p.DstPort)}
	if err := udp.SetNetworkLayerForChecksum(ip); err != nil {
		return nil, err
	}
	const ethernetLen, pppoeLen, udpLen = 14, 8, 8
	headers := ethernetLen + 4*len(p.Tags) + 4*len(p.Labels) + ipLen + udpLen
	if p.Session != 0 {
		headers += pppoeLen
	}
	size := headers + len(p.Payload)
	if p.Size != 0 {
		if p.Size < size {
			return nil, fmt.Errorf("packet: size %d is less than the %d bytes of headers and payload", p.Size, size)
		}
		size = p.Size
	}
	payload := make(gopacket.Payload, size-headers)
	copy(payload, p.Payload)

	buf := gopacket.NewSerializeBufferExpectedSize(size, 0)
	opts := gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	if err := gopacket.SerializeLayers(buf, opts, append(p.link(etherType), ip, udp, payload)...); err != nil {
		return nil, err
	}
	return buf.Bytes()[:size], nil // without gopacket's padding to 60 bytes
}

var pppTypes = map[layers.EthernetType]layers.PPPType{
	layers.EthernetTypeIPv4:        layers.PPPTypeIPv4,
	layers.EthernetTypeIPv6:        layers.PPPTypeIPv6,
	layers.EthernetTypeMPLSUnicast: layers.PPPTypeMPLSUnicast,
}

// link returns the layers in front of an IP header of type inner.
func (p Packet) link(inner layers.EthernetType) []gopacket.SerializableLayer {
	eth := &layers.Ethernet{SrcMAC: p.SrcMAC[:], DstMAC: p.DstMAC[:]}
	stack := []gopacket.SerializableLayer{eth}
	next := &eth.EthernetType
	for _, t := range p.Tags {
		*next = layers.EthernetType(t.TPID)
		if t.TPID == 0 {
			*next = layers.EthernetTypeDot1Q
		}
		tag := &layers.Dot1Q{Priority: t.Priority, VLANIdentifier: t.ID}
		stack, next = append(stack, tag), &tag.Type
	}
	if len(p.Labels) > 0 {
		inner = layers.EthernetTypeMPLSUnicast
	}
	*next = inner
	if p.Session != 0 {
		*next = layers.EthernetTypePPPoESession
		stack = append(stack, &layers.PPPoE{Version: 1, Type: 1, SessionId: p.Session}, &layers.PPP{PPPType: pppTypes[inner]})
	}
	for i, l := range p.Labels {
		stack = append(stack, &layers.MPLS{Label: l.Value, TrafficClass: l.TC, TTL: l.TTL, StackBottom: i == len(p.Labels)-1})
	}
	return stack
}

type ipLayer interface {
	gopacket.NetworkLayer
	gopacket.SerializableLayer
}

// network returns the IP header, its type and its length.
func (p Packet) network() (ipLayer, layers.EthernetType, int, error) {
	switch {
	case p.Src.Is6() && p.Dst.Is6():
		return &layers.IPv6{
			Version: 6, TrafficClass: p.TOS, HopLimit: p.TTL, NextHeader: layers.IPProtocolUDP,
			SrcIP: p.Src.AsSlice(), DstIP: p.Dst.AsSlice(),
		}, layers.EthernetTypeIPv6, 40, nil
	case !p.Src.Is4() || !p.Dst.Is4():
		return nil, 0, 0, errors.New("packet: the addresses must be both IPv4 or both IPv6")
	case len(p.Options)%4 != 0 || len(p.Options) > 40:
		return nil, 0, 0, errors.New("packet: IPv4 options must be a multiple of 4 bytes, at most 40")
	}
	ip := &layers.IPv4{
		Version: 4, TOS: p.TOS, TTL: p.TTL, Protocol: layers.IPProtocolUDP,
		SrcIP: p.Src.AsSlice(), DstIP: p.Dst.AsSlice(),
	}
	if p.DF {
		ip.Flags = layers.IPv4DontFragment
	}
	for rest := p.Options; len(rest) > 0; {
		option := layers.IPv4Option{OptionType: rest[0], OptionLength: 1}
		if rest[0] > 1 { // all but end-of-list and no-operation have a length (RFC 791 §3.1)
			if len(rest) < 2 || rest[1] < 2 || int(rest[1]) > len(rest) {
				return nil, 0, 0, fmt.Errorf("packet: IPv4 option %d has a wrong length", rest[0])
			}
			option.OptionLength, option.OptionData = rest[1], rest[2:rest[1]]
		}
		ip.Options, rest = append(ip.Options, option), rest[option.OptionLength:]
	}
	return ip, layers.EthernetTypeIPv4, 20 + len(p.Options), nil
}
