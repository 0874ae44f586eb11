package slowpath

import (
	"slices"

	"github.com/gopacket/gopacket/layers"
)

const ecnMask = 3

func (p *Path) handleIP(f frame, punt Punt) {
	switch d, ok := f.datagram(); {
	case !ok:
		p.counters.Malformed++
	case punt.Kind == KindLocal:
		p.deliver(f, d)
	case punt.Kind == KindTooBig && p.isOwnEchoReply(f, d):
		// The dataplane fragments only IPv4, and only here is the way back's MTU known.
		h := header{d.src, d.dst, d.tos, d.ttl}
		if !p.fragment(h, d.upper, punt.UsableMTU, func(b []byte) bool { return p.receive(f, etherIPv6, b) }) {
			p.counters.Unsent++
		}
	default:
		p.reportPunt(offender{frame: f, datagram: d}, punt)
	}
}

func (p *Path) isOwnEchoReply(f frame, d datagram) bool {
	return p.routed(f.port) && d.src.Is6() && p.addresses.global[d.src] && d.isICMP() && !d.fragment &&
		d.validICMP() && d.upper[0] == layers.ICMPv6TypeEchoReply
}

// deliver is the node's whole host stack: it answers pings, and refuses the rest.
func (p *Path) deliver(f frame, d datagram) {
	switch {
	case !p.addresses.own(p.addresses.arrival(f), d.dst) || d.enRoute:
		p.counters.Ignored++
	case d.fragment:
		p.counters.Fragments++
	case d.isICMP() && !d.validICMP(), d.protocol == layers.IPProtocolUDP && !d.validUDP():
		p.counters.Malformed++
	case d.isICMP():
		p.echo(f, d)
	case d.protocol == layers.IPProtocolUDP:
		p.report(offender{frame: f, datagram: d}, portUnreachable, 0)
	case d.protocol == layers.IPProtocolNoNextHeader && d.src.Is6():
		p.counters.Ignored++
	default:
		p.report(offender{frame: f, datagram: d}, protocolUnreachable, 0)
	}
}

// echo follows RFC 1812 4.3.3.6 and RFC 4443 4.2.
func (p *Path) echo(f frame, d datagram) {
	var request, reply uint8 = layers.ICMPv4TypeEchoRequest, layers.ICMPv4TypeEchoReply
	if d.src.Is6() {
		request, reply = layers.ICMPv6TypeEchoRequest, layers.ICMPv6TypeEchoReply
	}
	switch {
	case d.upper[0] != request:
		p.counters.Ignored++
	case !p.isPeer(f, d.src):
		p.counters.Suppressed++
	default:
		message := slices.Clone(d.upper)
		message[0], message[1] = reply, 0
		p.count(&p.counters.EchoAnswered, p.reply(f, header{src: d.dst, dst: d.src, tos: d.tos &^ ecnMask}, message))
	}
}
