package route_test

import (
	"bytes"
	"slices"
	"testing"

	"pcnd/internal/base/packet"
	"pcnd/internal/testenv/rig"
)

// carrying gives an untagged packet another protocol, whose header starts with these bytes.
func carrying(p packet.Packet, ttl, proto byte, upper ...byte) []byte {
	p.TTL = ttl
	frame := p.Bytes()
	if p.Src.Is4() {
		frame[14+9] = proto
		copy(frame[14+20:], upper)
	} else {
		frame[14+6] = proto
		copy(frame[14+40:], upper)
	}
	return frame
}

func TestLinkScopedTrafficCrossesAWireUnchanged(t *testing.T) {
	v4, v6, broadcast := rig.IPv4(0), rig.IPv6(0), rig.IPv4(0)
	broadcast.DstMAC = packet.MAC{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}
	scoped := map[string][]byte{
		"a subnet's broadcast":     broadcast.Bytes(),
		"broadcast":                between("192.0.2.1", "255.255.255.255").Bytes(),
		"multicast":                between("192.0.2.1", "239.1.1.1").Bytes(),
		"IPv6 multicast":           between("2001:db8::1", "ff0e::1").Bytes(),
		"from link-local":          between("169.254.0.1", "192.0.2.1").Bytes(),
		"to link-local":            between("192.0.2.1", "169.254.0.1").Bytes(),
		"from IPv6 link-local":     between("fe80::1", "2001:db8::1").Bytes(),
		"to IPv6 link-local":       between("2001:db8::1", "febf::1").Bytes(),
		"from no address":          between("0.0.0.0", "192.0.2.1").Bytes(),
		"from no IPv6 address":     between("::", "2001:db8::1").Bytes(),
		"router solicitation":      carrying(v6, 255, 58, 133),
		"neighbour solicitation":   carrying(v6, 255, 58, 135),
		"neighbour advertisement":  carrying(v6, 64, 58, 136),
		"redirect":                 carrying(v6, 255, 58, 137),
		"discovery behind options": carrying(v6, 64, 60, 58, 0, 1, 4, 0, 0, 0, 0, 135),
		"unicast OSPF":             carrying(v4, 1, 89),
		"single-hop BGP":           carrying(v6, 1, 6, 0, 179),
		"single-hop BFD":           carrying(v4, 255, 17, 0xc0, 0, 0x0e, 0xc8),
	}
	routed := map[string][]byte{
		"UDP":                  v4.Bytes(),
		"UDP with TTL 255":     carrying(v4, 255, 17),
		"next to link-local":   between("169.253.0.1", "223.255.255.255").Bytes(),
		"ping":                 carrying(v6, 255, 58, 128),
		"a later fragment":     carrying(v6, 255, 44, 58, 0, 0, 8, 0, 0, 0, 1, 135),
		"multihop BGP":         carrying(v4, 64, 6, 0, 179),
		"an OSPF virtual link": carrying(v4, 64, 89),
	}
	rig.EachSIMD(t, func(t *testing.T, dpdk string) {
		for _, action := range []string{"push: 100", "tunnel: t", "port: north"} {
			r := rig.New(t, dpdk+`
ports: [{name: west, wire: east}, {name: east}, {name: north}]
tunnels: [{name: t, local: 10.0.0.1, remote: 10.0.0.2}]
routes: [{prefix: 0.0.0.0/0, `+action+`}, {prefix: "::/0", `+action+`}]`)
			// Each goes in a burst of ordinary packets, with and without a tag.
			check := func(name string, frame []byte, want int) {
				for _, tag := range []string{"", "\x81\x00\x00\x07"} {
					in := slices.Concat(frame[:12], []byte(tag), frame[12:])
					out, unchanged := r.Send(slices.Insert(slices.Repeat([][]byte{v4.Bytes()}, 8), 5, in)...), 0
					for _, f := range out {
						if f.Port == 1 && (bytes.Equal(f.Data, in) || bytes.Equal(f.Data, v4.Bytes())) {
							unchanged++
						}
					}
					if len(out) != 9 || unchanged != want {
						t.Errorf("%s, %s, tag %x: %d frames left, %d of them unchanged", action, name, tag, len(out), unchanged)
					}
				}
			}
			for name, frame := range scoped {
				check(name, frame, 1)
			}
			for name, frame := range routed {
				check(name, frame, 0)
			}
		}
	})
}
