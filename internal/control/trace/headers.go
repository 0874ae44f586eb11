package trace

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

// describeHeaders sums up the start of a frame. It holds no text from the packet.
func describeHeaders(frame []byte) string {
	var parts []string
	add := func(format string, args ...any) { parts = append(parts, fmt.Sprintf(format, args...)) }
decoding:
	for _, layer := range gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.NoCopy).Layers() {
		switch l := layer.(type) {
		case *layers.Ethernet:
			add("%s > %s", l.SrcMAC, l.DstMAC)
		case *layers.Dot1Q:
			add("VLAN %d", l.VLANIdentifier)
		case *layers.PPPoE:
			add("PPPoE session %d", l.SessionId)
		case *layers.MPLS:
			add("label %d TC %d TTL %d", l.Label, l.TrafficClass, l.TTL)
		case *layers.IPv4:
			add("IPv4 %s > %s DSCP %d ECN %02b TTL %d", l.SrcIP, l.DstIP, l.TOS>>2, l.TOS&3, l.TTL)
		case *layers.IPv6:
			add("IPv6 %s > %s DSCP %d ECN %02b hop limit %d", l.SrcIP, l.DstIP, l.TrafficClass>>2, l.TrafficClass&3, l.HopLimit)
		case *layers.UDP:
			add("UDP %d > %d", l.SrcPort, l.DstPort)
			break decoding
		case *layers.TCP:
			add("TCP %d > %d", l.SrcPort, l.DstPort)
			break decoding
		case *gopacket.DecodeFailure, *gopacket.Payload:
		default:
			add("%s", l.LayerType())
		}
	}
	return cmp.Or(strings.Join(parts, ", "), "no Ethernet header")
}
