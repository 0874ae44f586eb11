package reference

import (
	"slices"

	"pcnd/internal/config"
	"pcnd/internal/control/slowpath"
)

const dontFragment, moreFragments, fragmentOffset = 0x4000, 0x2000, 0x1fff

var routable = prefixes("2000::/3", "fc00::/7")

// fit checks that a packet can leave once its labels have grown by so many bytes (RFC 3032 3.4 and 3.5).
func (n *Node) fit(p *packet, grow int, payload config.Payload) drop {
	if p.hop.Port == config.NoPort {
		return "no_route"
	}
	p.fitted = true
	mtu := n.cfg.Ports[p.hop.Port].MTU
	n.note("exactly the MTU", len(p.body)+grow == mtu)
	n.note("a byte over the MTU", len(p.body)+grow == mtu+1)
	if mtu == 0 || len(p.body)+grow <= mtu {
		return kept
	}
	labels, ip, ok := p.split()
	if !ok {
		n.alarm("too_big")
		return "too_big"
	}
	if hasTrailer(ip, payload) {
		n.Cases["a trailer cut"]++
		ip = ip[:ipLength(ip)]
		p.body = p.body[:len(labels)+len(ip)]
	}
	usable := mtu - len(labels) - grow
	switch {
	case len(ip) <= usable:
	case ipKind(ip) == ipv4 && usable >= 68 && be.Uint16(ip[6:])&dontFragment == 0 && ipLengthFits(ip) && checksumIsRight(ip):
		p.oversize = true
	default:
		n.alarm("too_big")
		return n.punt(p, slowpath.Punt{Kind: slowpath.KindTooBig, UsableMTU: max(usable, 0)})
	}
	return kept
}

// split parts the labels, if any, from what they carry. It fails if the stack has no bottom.
func (p *packet) split() (labels, payload []byte, ok bool) {
	if p.kind() != labelled {
		return nil, p.body, true
	}
	s := stack(p.body)
	return p.body[:4*len(s)], p.body[4*len(s):], s[len(s)-1].bottom
}

// hasTrailer reports whether b is clearly an IP packet and something more.
func hasTrailer(b []byte, payload config.Payload) bool {
	switch {
	case ipKind(b) == unknown || !ipLengthFits(b) || ipLength(b) == len(b):
		return false
	case ipKind(b) == ipv4:
		return payload == config.PayloadIP || checksumIsRight(b)
	case ipLength(b) == 40 && b[6] != 59: // a jumbogram
		return false
	}
	src, dst := addresses(b)
	return payload == config.PayloadIP || routable.holdsEither(src, src) && routable.holdsEither(dst, dst) &&
		!slices.Contains(append([]uint16{ipv4, ipv6, labelled, pppoe}, tagTypes...), be.Uint16(b[12:]))
}

// inPieces passes on a packet, or its fragments (RFC 791 3.2), each under all its labels.
func (n *Node) inPieces(p *packet, send func(*packet)) drop {
	if !p.oversize {
		send(p)
		return kept
	}
	labels, ip, _ := p.split()
	header, data, flags := ip[:ipHeaderLen(ip)], ip[ipHeaderLen(ip):ipLength(ip)], be.Uint16(ip[6:])
	if 8*int(flags&fragmentOffset)+ipLength(ip) > 0xffff {
		return "malformed"
	}
	n.note("fragments", len(labels) == 0)
	n.note("fragments under labels", len(labels) > 0)
	size := (n.cfg.Ports[p.hop.Port].MTU - len(labels) - len(header)) &^ 7
	for at := 0; at < len(data); at += size {
		piece := slices.Concat(header, data[at:min(at+size, len(data))])
		piece[0] = 0x40 | byte(len(header)/4)
		be.PutUint16(piece[2:], uint16(len(piece)))
		be.PutUint16(piece[6:], flags+uint16(at/8))
		if at+size < len(data) {
			piece[6] |= moreFragments >> 8
		}
		be.PutUint16(piece[10:], 0)
		be.PutUint16(piece[10:], ^sum(piece[:len(header)]))
		fragment := *p
		fragment.body = slices.Concat(labels, piece)
		send(&fragment)
		header = withCopiedOptions(header)
	}
	return kept
}

func withCopiedOptions(header []byte) []byte {
	out := slices.Clone(header[:20])
	for rest := header[20:]; len(rest) > 1 && rest[0] != 0; {
		size := 1
		if rest[0] != 1 {
			size = min(max(int(rest[1]), 2), len(rest))
		}
		if rest[0]&0x80 != 0 {
			out = append(out, rest[:size]...)
		}
		rest = rest[size:]
	}
	return append(out, make([]byte, -len(out)&3)...)
}
