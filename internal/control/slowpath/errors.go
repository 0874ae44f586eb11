package slowpath

import (
	"net/netip"
	"slices"
	"time"

	"github.com/gopacket/gopacket/layers"

	"pcnd/internal/config"
)

const (
	ipv4ErrorMax = 576  // RFC 1812 4.3.2.3
	ipv6MinMTU   = 1280 // RFC 4443 2.4 (c)
	ipv4MinMTU   = 68
	errorBurst   = 64

	internetworkControl = 0xc0 // RFC 1812 4.3.2.5
)

type icmpError uint8

const (
	timeExceeded icmpError = iota
	tooBig
	netUnreachable
	hostUnreachable
	portUnreachable
	protocolUnreachable
	icmpErrorCount
)

// The type and code of each error (RFC 792, RFC 4443 3).
var typeCodes = [icmpErrorCount]struct{ v4, v6 [2]byte }{
	timeExceeded:        {[2]byte{11, 0}, [2]byte{3, 0}},
	tooBig:              {[2]byte{3, 4}, [2]byte{2, 0}},
	netUnreachable:      {[2]byte{3, 0}, [2]byte{1, 0}},
	hostUnreachable:     {[2]byte{3, 1}, [2]byte{1, 3}},
	portUnreachable:     {[2]byte{3, 3}, [2]byte{1, 4}},
	protocolUnreachable: {[2]byte{3, 2}, [2]byte{4, 1}},
}

// The ICMP types of IPv4 that are not errors. An unknown type may be one.
var queryTypes = []byte{0, 8, 9, 10, 13, 14, 15, 16, 17, 18, 42, 43}

// offender is a packet that may earn an error.
type offender struct {
	frame frame
	datagram
	stack []byte // its labels as they arrived
}

func (p *Path) reportPunt(o offender, punt Punt) {
	switch {
	case punt.Kind == KindExpired:
		p.report(o, timeExceeded, 0)
	case punt.Kind == KindNoRoute:
		p.report(o, netUnreachable, 0)
	case punt.Kind == KindTooBig && o.dontFragment:
		p.report(o, tooBig, punt.UsableMTU)
	default:
		p.counters.Suppressed++
	}
}

// hostUnreachable reports a packet whose neighbour stayed silent. The Ethernet
// header it came with is gone, so the error can only be routed.
func (p *Path) hostUnreachable(e *entry, h heldPacket) {
	f, _ := parseFrame(h.port, h.frame)
	d, ok := f.datagram()
	if !ok || h.quiet || d.src.IsLinkLocalUnicast() {
		p.counters.Suppressed++
		return
	}
	if !p.routed(f.port) {
		f.port = e.Port
	}
	f.dst, f.tags = config.MAC{}, nil
	p.report(offender{frame: f, datagram: d}, hostUnreachable, 0)
}

func (p *Path) report(o offender, why icmpError, usableMTU int) {
	if !p.mayReport(o, why) {
		p.counters.Suppressed++
		return
	}
	h := header{src: p.errorSource(o, why), dst: o.src}
	if !h.src.IsValid() {
		p.counters.NoSource++
		return
	}
	// RFC 1812 4.3.2.8, RFC 4443 2.4 (f).
	if !p.errorLimits[why].allow(p.now, time.Second/time.Duration(max(p.cfg.ICMP.Rate, 1)), errorBurst) {
		p.counters.RateLimited++
		return
	}
	if h.src.Is4() {
		h.tos = internetworkControl
	}
	counter := &p.counters.Unreachable
	switch why {
	case timeExceeded:
		counter = &p.counters.TimeExceeded
	case tooBig:
		counter = &p.counters.TooBig
	}
	message := errorMessage(o, why, usableMTU, p.errorRoom(o, why, usableMTU))
	if o.stack != nil {
		p.count(counter, p.sendAlongLSP(o, h, message))
	} else {
		p.count(counter, p.reply(o.frame, h, message))
	}
}

// isPeer reports whether the source of a packet is one host, and not this node.
func (p *Path) isPeer(f frame, src netip.Addr) bool {
	return p.addresses.host(src) && !p.addresses.own(p.addresses.arrival(f), src) && !slices.Contains(p.cfg.ICMP.Sources, src)
}

// mayReport applies RFC 1812 4.3.2.7 and RFC 4443 2.4 (e).
func (p *Path) mayReport(o offender, why icmpError) bool {
	toGroup := isGroup(o.frame.dst) || o.dst.IsMulticast()
	switch {
	case !p.isPeer(o.frame, o.src), o.laterFragment, o.stack != nil && o.src.IsLinkLocalUnicast():
		return false
	case toGroup && (why != tooBig || o.src.Is4()): // path MTU discovery covers IPv6 multicast
		return false
	case !o.dst.IsMulticast() && !p.addresses.host(o.dst):
		return false
	case !o.isICMP():
		return true
	case len(o.upper) == 0:
		return false
	case o.src.Is4():
		return slices.Contains(queryTypes, o.upper[0])
	}
	return o.upper[0] >= layers.ICMPv6TypeEchoRequest && o.upper[0] != layers.ICMPv6TypeRedirect
}

// errorSource returns the address to send an error from, which is invalid if there is none.
func (p *Path) errorSource(o offender, why icmpError) netip.Addr {
	if why == portUnreachable || why == protocolUnreachable {
		return o.dst // RFC 4443 2.2 (a), and how traceroute knows that it has arrived
	}
	// A held packet's VLAN of arrival is not known.
	if src := p.addresses.arrival(o.frame).source(o.src); why != hostUnreachable &&
		(src.IsGlobalUnicast() || src.IsValid() && o.src.IsLinkLocalUnicast()) {
		return src
	}
	node, configured := p.addresses.globalSource(o.frame.port, o.src), netip.Addr{}
	for _, src := range p.cfg.ICMP.Sources {
		if src.Is4() == o.src.Is4() {
			configured = src
		}
	}
	routed := p.routed(o.frame.port)
	switch {
	case node.IsValid() && (routed || !configured.IsValid()):
		return node
	case !configured.IsValid() && !routed && why == tooBig && !o.dst.IsMulticast():
		return o.dst // better a borrowed address than a black hole
	}
	return configured
}

// errorRoom returns how many bytes may follow the ICMP header.
func (p *Path) errorRoom(o offender, why icmpError, usableMTU int) int {
	size, headers := ipv4ErrorMax, ipv4Len
	if o.src.Is6() {
		size, headers = ipv6MinMTU, ipv6Len
	}
	if o.stack != nil && why == tooBig {
		size = min(size, usableMTU) // it must pass where the offender could not
	} else if mtu := p.cfg.Ports[o.frame.port].MTU; mtu != 0 {
		size = min(size, mtu-len(o.stack))
	}
	return max(size-headers-icmpLen, headers+8)
}

func errorMessage(o offender, why icmpError, usableMTU, room int) []byte {
	v6, message := o.src.Is6(), make([]byte, icmpLen)
	if v6 {
		copy(message, typeCodes[why].v6[:])
	} else {
		copy(message, typeCodes[why].v4[:])
	}
	switch {
	case why == tooBig && v6:
		be.PutUint32(message[4:], uint32(max(usableMTU, ipv6MinMTU)))
	case why == tooBig:
		be.PutUint16(message[6:], uint16(min(max(usableMTU, ipv4MinMTU), 0xffff))) // RFC 1191 3 and 4
	case why == protocolUnreachable && v6:
		be.PutUint32(message[4:], uint32(o.protocolAt))
	}
	// RFC 4884 4: ICMPv6's too big has no field for the quote's length, so no extension.
	if o.stack != nil && (!v6 || why != tooBig) && extendedLen(o.stack) <= room {
		return appendExtended(message, o)
	}
	return append(message, o.bytes[:min(len(o.bytes), room)]...)
}
