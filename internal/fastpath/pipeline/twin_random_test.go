package pipeline_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"

	"pcnd/internal/base/frame"
	"pcnd/internal/base/packet"
	"pcnd/internal/testenv/rig"
)

// generator makes configs and traffic from a few values each, so that they often meet.
type generator struct {
	*rand.Rand
	now int64
}

func oneOf[T any](g *generator, choices ...T) T { return choices[g.IntN(len(choices))] }

func (g *generator) oneIn(n int) bool { return g.IntN(n) == 0 }

func twinPorts(west, east string) string {
	return fmt.Sprintf("ports: [{name: west, wire: east, meter: %s}, {name: east, meter: %s}]\n", west, east)
}

func (g *generator) meter() string {
	m := fmt.Sprintf("{overhead: %d", oneOf(g, 0, 0, 24, 1024))
	// Round numbers land exactly on a meter's limits.
	depth := func() int { return oneOf(g, 100*(1+g.IntN(40)), 1+g.IntN(9000)) }
	rate := func() int { return oneOf(g, 8e6, 80e6, 8e3+g.IntN(1e8), 400e9) }
	if size := depth(); !g.oneIn(6) {
		m += fmt.Sprintf(", threshold: {rate: %d, depth: %d, trigger: %d}", rate(), size, oneOf(g, min(size, 100), 1+g.IntN(size)))
	}
	if !g.oneIn(6) {
		m += fmt.Sprintf(", excess: {rate: %d, depth: %d}", rate(), depth())
	}
	return m + "}"
}

func (g *generator) classes(encoding, marking string) string {
	marks := "thm: #, etm: #"
	switch {
	case encoding == "baseline":
		marks = "pm: #"
	case marking != "both" && g.oneIn(3):
		marks = map[string]string{"threshold": "thm: #", "excess": "etm: #"}[marking]
	}
	text := fmt.Sprintf("{dscp: %s, nm: #, %s%s}, %s", oneOf(g, "[46]", "[44, 46]"), marks, oneOf(g, "", ", not_pcn: #"), oneOf(g,
		"{dscp: [10, 63], not_cm: #, cm: #}, {tc: #}",
		"{dscp: [10], not_cm: #, cm: #}, {not_cm: #, cm: #}",
		"{dscp: [10], not_cm: #, cm: #}, {dscp: [0, 63], tc: #}, {tc: #}"))
	for _, tc := range g.Perm(8) {
		text = strings.Replace(text, "#", fmt.Sprint(tc), 1)
	}
	return text
}

func (g *generator) config() string {
	encoding, marking := oneOf(g, "3-in-1", "3-in-1", "baseline"), oneOf(g, "both", "both", "threshold", "excess")
	yaml := fmt.Sprintf("pcn: {encoding: %s, marking: %s, dscp: [46, 44]%s}\n", encoding, marking,
		oneOf(g, "", ", competing: [10]", ", competing: [0, 46, 63]"))
	yaml += twinPorts(g.meter(), g.meter())
	yaml += fmt.Sprintf("mpls: {copy_ecn: %v, classes: [%s]}\n", !g.oneIn(4), g.classes(encoding, marking))
	stacks := []string{"[500]", "[500, 1048575]", "[16, 17, 18, 19, 20, 21, 22, 23]"}
	if !g.oneIn(3) {
		yaml += "routes:\n"
		prefixes := []string{
			"0.0.0.0/0", "::/0", "198.0.0.0/12", "198.51.100.0/24", "198.51.100.0/25", "198.51.100.1/32",
			"2001:db8::/32", "2001:db8:2::/48", "2001:db8:2::1/128",
		}
		for _, i := range g.Perm(len(prefixes))[:4] {
			yaml += fmt.Sprintf("  - {prefix: %q, push: %s}\n", prefixes[i], oneOf(g, append(stacks, "[3]")...))
		}
	}
	if !g.oneIn(5) {
		yaml += "labels:\n"
		for in := 100; in < 104; in++ {
			swap := "swap: " + oneOf(g, stacks...)
			yaml += fmt.Sprintf("  - {in: %d, %s}\n", in, oneOf(g, swap, swap+", payload: ip", "pop: ip", "pop: ip", "pop: ip, inner_ecn: e2e"))
		}
	}
	return yaml
}

// frame returns a whole frame; a plain one is fit for the vector paths.
func (g *generator) frame(plain bool, labels, size int) []byte {
	p := oneOf(g, rig.IPv4, rig.IPv4, rig.IPv6)(oneOf[uint8](g, 46, 46, 46, 46, 44, 10, 10, 0, 63, uint8(g.IntN(64)))<<2 | oneOf[uint8](g, 0, 1, 2, 2, 2, 3))
	ttl := func() uint8 { return oneOf[uint8](g, 0, 1, 2, 255, 64, 64, 64, 64, 64, 64, 64, 9, 9, 9, 9, 9) }
	p.TTL, p.Payload = ttl(), nil
	if p.Dst.Is4() {
		p.Dst = netip.MustParseAddr(oneOf(g, "198.51.100.1", "198.51.100.2", "198.51.100.200", "198.1.0.1", "203.0.113.1"))
	} else {
		p.Dst = netip.MustParseAddr(oneOf(g, "2001:db8:2::1", "2001:db8:2::2", "2001:db8:3::1", "2001:db9::1"))
	}
	for range labels {
		value := oneOf[uint32](g, 100, 101, 102, 103, 100, 101, 102, 103, 104, 1<<20-1, 0, 1, 2, 7, uint32(g.IntN(17)))
		p.Labels = append(p.Labels, packet.Label{Value: value, TC: uint8(g.IntN(8)), TTL: ttl()})
	}
	if !plain {
		for range oneOf(g, 0, 0, 1, 2, 3, 4) {
			p.Tags = append(p.Tags, packet.Tag{TPID: oneOf[uint16](g, 0x8100, 0x88a8, 0x9100), ID: uint16(g.IntN(4096))})
		}
		p.Options = make([]byte, oneOf(g, 0, 0, 4, 40))
		p.Session = oneOf[uint16](g, 0, 0, 0, 7)
	}
	if g.oneIn(20) {
		g.nearLinkScope(&p)
	}
	data := p.Bytes()
	if at := 20 + 4*len(p.Tags); p.Session != 0 && data[at] == 0 && g.oneIn(3) {
		data = slices.Delete(data, at, at+1) // a compressed protocol field
	}
	for len(data) < size {
		data = append(data, byte(len(data)%251))
	}
	return data
}

// nearLinkScope puts a packet just inside its link's scope, or just outside.
func (g *generator) nearLinkScope(p *packet.Packet) {
	addr := oneOf(g, "0.0.0.0", "1.0.0.1", "169.254.0.1", "169.253.0.1", "224.0.0.5", "239.1.1.1", "240.0.0.1", "255.255.255.255")
	if p.Dst.Is6() {
		addr = oneOf(g, "::", "::1", "fe80::1", "febf::1", "fec0::1", "ff02::1")
	}
	switch g.IntN(4) {
	case 0:
		p.Src = netip.MustParseAddr(addr)
	case 1:
		p.Dst = netip.MustParseAddr(addr)
	case 2:
		p.DstMAC[0] |= 1
	case 3:
		p.DstPort = oneOf[uint16](g, 179, 520, 521, 3784, 3785, 4784, 6784)
	}
}

// otherProtocol returns IP that is not UDP, at times behind an IPv6 extension header.
func (g *generator) otherProtocol() []byte {
	data := g.frame(true, 0, 100)
	proto, ip := oneOf[uint8](g, 2, 6, 46, 50, 58, 58, 58, 88, 89, 103, 112), data[14:]
	first := []byte{oneOf[uint8](g, 0, 0, 128, 132, 133, 135, 137, 138, 141, 149), 179}
	if ip[0]>>4 == 4 {
		ip[9], ip[6] = proto, oneOf[uint8](g, 0, 0, 0x20, 1)
		copy(ip[20:], first)
	} else if ip[6] = oneOf(g, proto, proto, 0, 44, 44, 51, 60); ip[6] == proto {
		copy(ip[40:], first)
	} else {
		copy(ip[40:], append([]byte{proto, 0, 0, oneOf[uint8](g, 0, 0, 1, 8), 0, 0, 0, 9}, first...))
	}
	return data
}

func (g *generator) oddFrame() []byte {
	data := g.frame(g.oneIn(2), oneOf(g, 0, 0, 0, 1, 1, 2, 3, 5), oneOf(g, 0, 0, 60, g.IntN(300)))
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
		return g.frame(false, g.IntN(3), oneOf(g, 0, 1514, 2048, 2049, 9000))
	case 5:
		if g.oneIn(8) { // around the most labels that a node pops
			alerts := slices.Repeat([]packet.Label{{Value: 1, TC: uint8(g.IntN(8)), TTL: 9}}, 14+g.IntN(5))
			return rig.IPv4(0, append(alerts, packet.Label{Value: 100})...).Bytes()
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

func (g *generator) burst(length int) []frame.Frame {
	g.now = max(0, g.now+oneOf(g, 0, 1, -50e3, 100e3, 1e6, 1e6, g.Int64N(3e6), 3*86400e9))
	port, style, labels := g.IntN(2), g.IntN(5), g.IntN(3)
	same := g.frame(true, labels, 100)
	burst := make([]frame.Frame, length)
	for i := range burst {
		data := same
		switch style {
		case 1:
			data = g.frame(true, labels, 100)
		case 2:
			data = g.frame(true, oneOf(g, 0, 0, 1, 2), 53+g.IntN(40))
		case 3, 4:
			data = g.oddFrame()
		}
		burst[i] = frame.Frame{Port: port, Time: g.now, Data: data}
	}
	return burst
}
