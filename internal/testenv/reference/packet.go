package reference

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"net/netip"
	"slices"

	"pcnd/internal/config"
)

var be = binary.BigEndian

// The EtherTypes that a node looks into.
const (
	unknown  = 0
	ipv4     = 0x0800
	arp      = 0x0806
	ipv6     = 0x86dd
	labelled = 0x8847
	pppoe    = 0x8864
)

var tagTypes = []uint16{0x8100, 0x88a8, 0x9100}

// PPP's protocol field, whole or compressed.
var pppProtocols = map[string]uint16{"\x00\x21": ipv4, "\x21": ipv4, "\x00\x57": ipv6, "\x57": ipv6, "\x02\x81": labelled}

// packet is a frame, split before its IP header or top label, or else after its last EtherType.
type packet struct {
	link, body []byte
	session    uint16 // in PPPoE: the EtherType that PPP's protocol stands for
	popped     *ds    // what the popped label stood for, by which the next link serves it
	e2e        bool   // its ECN field is the end hosts'
	markLost   bool

	ethernetLen int // of the MACs, tags and EtherType, as it arrived
	in          int
	hop         config.NextHop
	route       *config.Route
	fitted      bool // an entry has held it to the MTU
	oversize    bool // it is to leave in fragments
}

func parse(data []byte) *packet {
	if len(data) < 14 {
		return &packet{body: data}
	}
	at := 14
	for range 3 {
		if slices.Contains(tagTypes, be.Uint16(data[at-2:])) && at+4 <= len(data) {
			at += 4
		}
	}
	if be.Uint16(data[at-2:]) == pppoe && len(data) >= at+8 && be.Uint16(data[at:]) == 0x1100 {
		for protocol, t := range pppProtocols {
			if body, ok := bytes.CutPrefix(data[at+6:], []byte(protocol)); ok && startsWith(body, t) {
				return &packet{link: data[:len(data)-len(body)], body: body, session: t, ethernetLen: at}
			}
		}
	}
	return &packet{link: data[:at], body: data[at:], ethernetLen: at}
}

func (p *packet) bytes() []byte { return slices.Concat(p.link, p.body) }

func (p *packet) setType(t uint16) { be.PutUint16(p.link[len(p.link)-2:], t) }

// kind returns the EtherType if a whole header of that type follows it.
func (p *packet) kind() uint16 {
	if p.link == nil {
		return unknown
	}
	if t := cmp.Or(p.session, be.Uint16(p.link[len(p.link)-2:])); startsWith(p.body, t) {
		return t
	}
	return unknown
}

func startsWith(b []byte, etherType uint16) bool {
	return etherType == ipKind(b) || etherType == labelled && len(b) >= 4
}

func ipKind(b []byte) uint16 {
	switch {
	case len(b) >= 40 && b[0]>>4 == 6:
		return ipv6
	case len(b) >= 20 && b[0]>>4 == 4 && b[0]&15 >= 5 && int(b[0]&15)*4 <= len(b):
		return ipv4
	default:
		return unknown
	}
}

// ds is a DSCP and an ECN field.
type ds struct{ dscp, ecn uint8 }

// The ECN field, by the names of RFC 3168 and RFC 6660.
const (
	notECT, notPCN = 0b00, 0b00
	ect1, thm      = 0b01, 0b01
	ect0, nm       = 0b10, 0b10
	ce, etm        = 0b11, 0b11
)

func ipDS(ip []byte) ds {
	b := ip[1]
	if ipKind(ip) == ipv6 {
		b = ip[0]<<4 | ip[1]>>4
	}
	return ds{b >> 2, b & 3}
}

func setDS(ip []byte, d ds) {
	if b := d.dscp<<2 | d.ecn; ipKind(ip) == ipv6 {
		ip[0], ip[1] = 0x60|b>>4, b<<4|ip[1]&15
	} else {
		setIPv4Byte(ip, 1, b)
	}
}

func ipHeaderLen(ip []byte) int {
	if ipKind(ip) == ipv6 {
		return 40
	}
	return int(ip[0]&15) * 4
}

// ipLength is what a header claims for its packet.
func ipLength(ip []byte) int {
	if ipKind(ip) == ipv6 {
		return 40 + int(be.Uint16(ip[4:]))
	}
	return int(be.Uint16(ip[2:]))
}

func ipLengthFits(ip []byte) bool { return ipHeaderLen(ip) <= ipLength(ip) && ipLength(ip) <= len(ip) }

func checksumIsRight(ip []byte) bool {
	return ipKind(ip) == ipv6 || sum(ip[:ipHeaderLen(ip)]) == 0xffff
}

// sum is the one's complement sum of RFC 1071.
func sum(b []byte) uint16 {
	total := 0
	for word := range slices.Chunk(b, 2) {
		if total += int(be.Uint16(word)); total > 0xffff {
			total -= 0xffff
		}
	}
	return uint16(total)
}

func ipTTL(ip []byte) uint8 {
	if ipKind(ip) == ipv6 {
		return ip[7]
	}
	return ip[8]
}

func setTTL(ip []byte, ttl uint8) {
	if ipKind(ip) == ipv6 {
		ip[7] = ttl
	} else {
		setIPv4Byte(ip, 8, ttl)
	}
}

func addresses(ip []byte) (src, dst netip.Addr) {
	if ipKind(ip) == ipv6 {
		return netip.AddrFrom16([16]byte(ip[8:])), netip.AddrFrom16([16]byte(ip[24:]))
	}
	return netip.AddrFrom4([4]byte(ip[12:])), netip.AddrFrom4([4]byte(ip[16:]))
}

// setIPv4Byte follows RFC 1624 equation 3: HC' = ~(~HC + ~m + m').
func setIPv4Byte(ip []byte, at int, value uint8) {
	if ip[at] == value {
		return
	}
	m := [2]byte(ip[at&^1:])
	ip[at] = value
	be.PutUint16(ip[10:], ^sum([]byte{^ip[10], ^ip[11], ^m[0], ^m[1], ip[at&^1], ip[at|1]}))
}

// label is a stack entry (RFC 3032 2.1).
type label struct {
	value   uint32
	tc, ttl uint8
	bottom  bool
}

// stack returns the labels down to the bottom one, or to the end of the frame.
func stack(b []byte) (labels []label) {
	for ; len(b) >= 4; b = b[4:] {
		labels = append(labels, label{be.Uint32(b) >> 12, b[2] >> 1 & 7, b[3], b[2]&1 == 1})
		if b[2]&1 == 1 {
			break
		}
	}
	return labels
}

// prepend puts labels in front of body. Only the last can be the bottom one.
func prepend(values []uint32, tc, ttl uint8, bottom bool, body []byte) (b []byte) {
	for _, v := range values {
		b = be.AppendUint32(b, v<<12|uint32(tc)<<9|uint32(ttl))
	}
	if bottom {
		b[len(b)-2] |= 1
	}
	return append(b, body...)
}
