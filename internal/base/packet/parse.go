package packet

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

// Parsed is a frame read back. Its slices point into the frame.
type Parsed struct {
	Packet
	ChecksumOK bool // of the IPv4 header; always true for IPv6
}

// Parse reads an IPv4 or IPv6 frame. The ports and payload stay empty unless it is UDP.
func Parse(frame []byte) (Parsed, error) {
	p := Parsed{Packet: Packet{Size: len(frame)}}
	var next layers.EthernetType
	decoded := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.NoCopy)
	for _, layer := range decoded.Layers() {
		switch l := layer.(type) {
		case *layers.Ethernet:
			p.SrcMAC, p.DstMAC, next = MAC(l.SrcMAC), MAC(l.DstMAC), l.EthernetType
		case *layers.Dot1Q:
			p.Tags = append(p.Tags, Tag{TPID: uint16(next), Priority: l.Priority, ID: l.VLANIdentifier})
			next = l.Type
		case *layers.PPPoE:
			p.Session = l.SessionId
		case *layers.MPLS:
			p.Labels = append(p.Labels, Label{Value: l.Label, TC: l.TrafficClass, TTL: l.TTL})
		case *layers.IPv4:
			p.Src, _ = netip.AddrFromSlice(l.SrcIP)
			p.Dst, _ = netip.AddrFromSlice(l.DstIP)
			p.TOS, p.TTL, p.DF = l.TOS, l.TTL, l.Flags&layers.IPv4DontFragment != 0
			if len(l.Contents) > 20 {
				p.Options = l.Contents[20:]
			}
			p.ChecksumOK = gopacket.FoldChecksum(gopacket.ComputeChecksum(l.Contents, 0)) == 0
		case *layers.IPv6:
			p.Src, _ = netip.AddrFromSlice(l.SrcIP)
			p.Dst, _ = netip.AddrFromSlice(l.DstIP)
			p.TOS, p.TTL, p.ChecksumOK = l.TrafficClass, l.HopLimit, true
		case *layers.UDP:
			p.SrcPort, p.DstPort = uint16(l.SrcPort), uint16(l.DstPort)
			if len(l.Payload) > 0 {
				p.Payload = l.Payload
			}
			return p, nil // whatever gopacket makes of the payload is of no concern
		case *gopacket.DecodeFailure:
			return p, fmt.Errorf("packet: %w", l.Error())
		}
	}
	if !p.Src.IsValid() {
		return p, errors.New("packet: the frame has no IP header")
	}
	return p, nil
}
