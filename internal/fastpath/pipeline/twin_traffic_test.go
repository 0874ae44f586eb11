package pipeline_test

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"pcnd/internal/base/frame"
	"pcnd/internal/base/packet"
	"pcnd/internal/testenv/rig"
)

// Addresses that are routed, some of them next to ones that are not.
var (
	sources = map[bool][]string{
		false: {"192.0.2.1", "10.0.0.2", "1.0.0.1", "126.0.0.1", "128.0.0.1", "169.253.0.1", "169.255.0.1", "168.254.0.1", "223.0.0.1"},
		true:  {"2001:db8:1::1", "2001:db8:a::2", "::2", "::101", "fe7f::1", "fec0::1", "fd80::1"},
	}
	destinations = map[bool][]string{
		false: {"198.51.100.1", "198.51.100.1", "198.51.100.2", "198.51.100.200", "198.1.0.1", "203.0.113.1", "10.0.0.2", "10.1.7.2"},
		true:  {"2001:db8:2::1", "2001:db8:2::1", "2001:db8:2::2", "2001:db8:3::1", "2001:db9::1", "2001:db8:c::2"},
	}
	// Those of the link, of the node, of neighbours to be asked for, and martians.
	special = map[bool][]string{
		false: {"0.0.0.0", "0.9.0.1", "127.0.0.1", "169.254.0.1", "224.0.0.5", "239.1.1.1", "240.0.0.1", "255.255.255.255", "10.0.0.1", "10.1.7.255", "10.0.0.9"},
		true:  {"::", "::1", "fe80::1", "febf::1", "ff02::1", "2001:db8:a::1", "2001:db8:a::9"},
	}
)

func (g *generator) address(lists ...[]string) netip.Addr {
	return netip.MustParseAddr(oneOf(g, oneOf(g, lists...)...))
}

// packet returns one that the burst's port accepts, and that has a hop left.
func (g *generator) packet(labels int) packet.Packet {
	p := oneOf(g, rig.IPv4, rig.IPv4, rig.IPv6)(0, make([]packet.Label, labels)...)
	p.Payload, p.DF = nil, g.oneIn(2)
	port := &g.cfg.Ports[g.port]
	vlan := oneOf[uint16](g, 0, 0, 7)
	if port.Routed() {
		p.DstMAC, vlan = packet.MAC(port.MAC), oneOf(g, port.Addresses...).VLAN
		p.SrcMAC = packet.MAC{2, 0, 0, 0, 0, byte(g.IntN(16))} // at times a static neighbour's
	}
	if vlan != 0 || g.oneIn(20) {
		p.Tags = []packet.Tag{{TPID: oneOf[uint16](g, 0x8100, 0x8100, 0x88a8, 0x9100), Priority: uint8(g.IntN(8)), ID: vlan}}
	}
	for i := range p.Labels {
		p.Labels[i].Value = 100 + g.Uint32N(6)
	}
	return g.vary(p, true)
}

// vary returns a packet of the same shape with other marks, TTLs and source, which may go elsewhere too.
func (g *generator) vary(p packet.Packet, elsewhere bool) packet.Packet {
	ttl := func() uint8 { return oneOf[uint8](g, 2, 3, 255, 64, 64, 64, 128, 9) }
	v6 := p.Src.Is6()
	p.TOS = oneOf[uint8](g, 46, 46, 46, 46, 44, 10, 10, 0, 63, uint8(g.IntN(64)))<<2 | oneOf[uint8](g, 0, 1, 2, 2, 2, 3)
	p.TTL, p.Src, p.SrcPort = ttl(), g.address(sources[v6]), uint16(g.Uint32())
	p.Labels = slices.Clone(p.Labels)
	for i := range p.Labels {
		p.Labels[i].TC, p.Labels[i].TTL = uint8(g.IntN(8)), ttl()
	}
	if elsewhere {
		p.Dst = g.address(destinations[v6], destinations[v6], destinations[v6], sources[v6])
		if len(p.Labels) > 0 {
			p.Labels[0].Value = 100 + g.Uint32N(6)
		}
	}
	return p
}

// spoil changes one thing in a packet, so that it may take another way through the node.
func (g *generator) spoil(p packet.Packet) packet.Packet {
	p.Labels, p.Tags = slices.Clone(p.Labels), slices.Clone(p.Tags)
	ttl, label := &p.TTL, new(packet.Label)
	if len(p.Labels) > 0 {
		label = &p.Labels[g.IntN(len(p.Labels))]
		ttl = oneOf(g, ttl, &label.TTL, &label.TTL)
	}
	switch g.IntN(11) {
	case 0, 1:
		*ttl = uint8(g.IntN(2))
	case 2:
		p.Src = g.address(special[p.Src.Is6()])
	case 3:
		p.Dst = g.address(special[p.Src.Is6()])
	case 4:
		p.DstMAC[0] |= 1
	case 5:
		p.DstPort = oneOf[uint16](g, 179, 520, 521, 3784, 3785, 4784, 6784)
	case 6:
		for range 1 + g.IntN(3) {
			p.Tags = append(p.Tags, packet.Tag{TPID: oneOf[uint16](g, 0x8100, 0x88a8, 0x9100), ID: oneOf[uint16](g, 7, 9, 100)})
		}
	case 7:
		p.Options = oneOf(g, make([]byte, 4), make([]byte, 40), []byte{148, 4, 0, 0, 7, 3, 4, 0})
	case 8:
		p.Session = 7
	default:
		label.Value = oneOf[uint32](g, 106, 1<<20-1, 0, 1, 2, 7, g.Uint32N(17))
	}
	return p
}

// size returns a length for a packet's frame, which is often at the edge of some port's MTU.
func (g *generator) size(p packet.Packet) int {
	if mtu := oneOf(g, g.mtus[:]...); mtu != 0 && g.oneIn(3) && (mtu < 1500 || g.oneIn(4)) {
		return 14 + 4*len(p.Tags) + mtu - 4*oneOf(g, -1, 0, 0, 1, 1, 2, g.IntN(9)) + oneOf(g, 0, 0, 1)
	}
	return oneOf(g, 0, 60, 60, 100, 53+g.IntN(40))
}

// frame brings a packet to a size, by its payload or at times by a trailer.
func (g *generator) frame(p packet.Packet, size int) []byte {
	data := p.Bytes()
	filler := make([]byte, max(size-len(data), 0))
	for i := range filler {
		filler[i] = byte(i % 251)
	}
	if g.oneIn(5) {
		data = append(data, filler...)
	} else if p.Payload = filler; len(filler) > 0 {
		data = p.Bytes()
	}
	if at := 20 + 4*len(p.Tags); p.Session != 0 && data[at] == 0 && g.oneIn(3) {
		data = slices.Delete(data, at, at+1) // a compressed protocol field
	}
	return data
}

// offByOne returns a packet's frame a byte longer or shorter, or with one byte of its headers off by one, or by one bit.
func (g *generator) offByOne(p packet.Packet, data []byte) []byte {
	data = slices.Clone(data)
	if g.oneIn(12) {
		return oneOf(g, data[:len(data)-1], append(data, 0))
	}
	ip := 14 + 4*len(p.Tags) + 4*len(p.Labels)
	at := g.IntN(ip + p.Src.BitLen()/4 + 12)
	data[at] = oneOf(g, data[at]+1, data[at]-1, data[at]^1<<g.IntN(8))
	if p.Src.Is4() && at != ip+10 && at != ip+11 && !g.oneIn(4) {
		setChecksum(data[ip:])
	}
	return data
}

func setChecksum(ip []byte) {
	ip[10], ip[11] = 0, 0
	binary.BigEndian.PutUint16(ip[10:], rig.Checksum(ip[:min(int(ip[0]&15)*4, len(ip))]))
}

// otherProtocol returns IP that is not UDP, at times behind an IPv6 extension header.
func (g *generator) otherProtocol() []byte {
	p := g.packet(0)
	data := g.frame(p, 100)
	proto, ip := oneOf[uint8](g, 2, 6, 46, 50, 58, 58, 58, 88, 89, 103, 112), data[14+4*len(p.Tags):]
	first := []byte{oneOf[uint8](g, 0, 0, 128, 132, 133, 135, 137, 138, 141, 149), 179}
	if ip[0]>>4 == 4 {
		ip[9], ip[6] = proto, oneOf[uint8](g, 0, 0, 0x20, 1)
		copy(ip[20:], first)
		setChecksum(ip)
	} else if ip[6] = oneOf(g, proto, proto, 0, 44, 44, 51, 60); ip[6] == proto {
		copy(ip[40:], first)
	} else {
		copy(ip[40:], append([]byte{proto, 0, 0, oneOf[uint8](g, 0, 0, 1, 8), 0, 0, 0, 9}, first...))
	}
	return data
}

// arpRequest comes from a neighbour that is not static, which often has a new MAC or type of tag.
func (g *generator) arpRequest() []byte {
	mac, from := []byte{2, 0, 0, 9, 9, byte(g.IntN(3))}, g.address(learntNeighbours).As4()
	data := slices.Concat([]byte{255, 255, 255, 255, 255, 255}, mac)
	if vlan := from[2]; vlan != 0 {
		data = append(append(data, oneOf(g, "\x81\x00", "\x88\xa8")...), 0, vlan)
	}
	return slices.Concat(data, []byte{8, 6, 0, 1, 8, 0, 6, 4, 0, 1}, mac, from[:], make([]byte, 6), from[:3], []byte{1})
}

func (g *generator) oddFrame() []byte {
	p := g.packet(oneOf(g, 0, 0, 0, 1, 1, 2, 3, 5))
	for range g.IntN(4) {
		p = g.spoil(p)
	}
	data := g.frame(p, oneOf(g, g.size(p), g.size(p), g.IntN(300)))
	switch g.IntN(14) {
	case 0, 1:
		return data[:g.IntN(min(len(data), 110)+1)]
	case 2:
		data[12+g.IntN(30)] = byte(g.Uint32())
	case 3:
		for i := oneOf(g, 0, 14, 18); i < len(data); i++ {
			data[i] = byte(g.Uint32())
		}
	case 4:
		if p.DF = true; g.oneIn(3) { // or its fragments would be most of the test
			return g.frame(p, oneOf(g, 1514, 2048, 2049, 9000))
		}
	case 5:
		if g.oneIn(8) { // around the most labels that a node pops
			p.Labels = slices.Repeat([]packet.Label{{Value: 1, TC: uint8(g.IntN(8)), TTL: 9}}, 15+g.IntN(5))
			p.Labels[len(p.Labels)-1].Value = 100
			return p.Bytes()
		}
		if g.oneIn(20) {
			return g.arpRequest()
		}
	case 6:
		return g.otherProtocol()
	case 7:
		framing := oneOf(g, "\x08\x06", "\x88\xcc", "\x88\x48", "\x00\x26\x42\x42\x03", "\x00\x44\xaa\xaa\x03\x00\x00\x00",
			"\x88\x64\x11\x00\x00\x07\x00\x20\xc0\x21")
		return slices.Concat(data[:12], []byte(framing), data[12:])
	}
	return data
}

// style is how much the frames of a burst have in common. Only the first few reach the fastest code.
type style int

const (
	identical  style = iota
	oneEntry         // marks, TTLs and sources differ
	oneShape         // so do destinations and labels
	wellFormed       // so do families, tags, stacks and sizes
	anything
)

// burst returns frames of a style, and the place of the one among them that is odd, or -1.
func (g *generator) burst(length int, s style, withOdd bool) (burst []frame.Frame, odd int) {
	g.now = max(0, g.now+oneOf(g, 0, 1, -50e3, 100e3, 1e6, 1e6, g.Int64N(3e6), oneOf[int64](g, 200e6, 3*86400e9)))
	if g.port = g.IntN(len(g.cfg.Ports)); g.routed && g.oneIn(2) {
		g.port = 2 + g.IntN(3)
	}
	p := g.packet(oneOf(g, 0, 0, 0, 1, 1, 1, 2, 3))
	size := g.size(p)
	p.DF = p.DF || size > 300
	first := g.frame(p, size)
	for range length {
		data := first
		switch s {
		case oneEntry, oneShape:
			data = g.frame(g.vary(p, s == oneShape), size)
		case wellFormed:
			q := g.packet(oneOf(g, 0, 0, 1, 2))
			data = g.frame(q, g.size(q))
		case anything:
			data = g.oddFrame()
		}
		burst = append(burst, frame.Frame{Port: g.port, Time: g.now, Data: data})
	}
	if !withOdd {
		return burst, -1
	}
	odd = oneOf(g, 0, length-1, g.IntN(length), g.IntN(length), g.IntN(length))
	switch g.IntN(8) {
	case 0:
		burst[odd].Data = g.oddFrame()
	case 1, 2:
		burst[odd].Data = g.frame(g.spoil(p), size)
	default:
		burst[odd].Data = g.offByOne(p, first)
	}
	return burst, odd
}
