package slowpath

import (
	"slices"

	"pcnd/internal/config"
)

const (
	labelLen    = 4
	labelBottom = 1 << 8
	labelTTL    = 255

	labelIPv4Null    = 0
	labelRouterAlert = 1
	labelIPv6Null    = 2
	labelELI         = 7

	// quoteLen is the least that RFC 4884 allows, and the only length at which
	// older traceroutes find the extension (its section 5).
	quoteLen = 128
)

func labelOf(entry []byte) uint32 { return be.Uint32(entry) >> 12 }

func (p *Path) handleLabelled(f frame, punt Punt) {
	stack, payload := splitStack(f.payload)
	if stack == nil {
		p.counters.Malformed++
		return
	}
	named, endsHere := p.walkLabels(stack)
	d, ok := guessIP(payload, named)
	switch {
	case named == config.PayloadEthernet || !ok:
		p.counters.Suppressed++
	case punt.Kind == KindExpired && endsHere && p.addresses.global[d.dst] && p.routed(f.port):
		p.deliver(f, d)
	default:
		p.reportPunt(offender{f, d, stack}, punt)
	}
}

// splitStack returns a nil stack if it has no bottom.
func splitStack(b []byte) (stack, payload []byte) {
	for end := labelLen; end <= len(b); end += labelLen {
		if be.Uint32(b[end-labelLen:])&labelBottom != 0 {
			return b[:end], b[end:]
		}
	}
	return nil, nil
}

// walkLabels follows the labels that this node would look up. It returns the payload that
// the last one names, and whether all pop with no next hop.
func (p *Path) walkLabels(stack []byte) (named config.Payload, endsHere bool) {
	for at := 0; at < len(stack); at += labelLen {
		label := labelOf(stack[at:])
		switch label {
		case labelELI:
			at += labelLen
		case labelIPv4Null, labelIPv6Null, labelRouterAlert:
		default:
			if payload, goesOn := p.dp.Label(label); !goesOn {
				return payload, false
			}
		}
	}
	return config.PayloadIP, true
}

// guessIP takes a payload for IP only on good evidence, since a pseudowire's
// frame may begin with 4 or 6 too. IPv6 has no checksum, so unless an entry
// names IP its length must be exact, but for the padding of a short frame.
func guessIP(b []byte, named config.Payload) (datagram, bool) {
	if d, ok := parseIPv4(b); ok {
		return d, true
	}
	d, ok := parseIPv6(b)
	return d, ok && (named == config.PayloadIP || len(d.bytes) == len(b) || len(b) <= frameMin-ethLen)
}

// extendedLen returns how many bytes appendExtended adds.
func extendedLen(stack []byte) int { return quoteLen + 8 + len(stack) }

// appendExtended completes an ICMP header with the quote and the label stack
// object (RFC 4884 4 and 7, RFC 4950 7).
func appendExtended(message []byte, o offender) []byte {
	const version, classMPLS, typeIncomingStack = 2, 1, 1
	if o.src.Is4() {
		message[5] = quoteLen / 4
	} else {
		message[4] = quoteLen / 8
	}
	quote := make([]byte, quoteLen)
	copy(quote, o.bytes)

	extension := append([]byte{version << 4, 0, 0, 0, 0, 0, classMPLS, typeIncomingStack}, o.stack...)
	be.PutUint16(extension[4:], uint16(4+len(o.stack)))
	be.PutUint16(extension[2:], checksum(extension, 0))
	return slices.Concat(message, quote, extension)
}

// sendAlongLSP sends an error to the end of the offender's LSP, where there is a
// route to its source (RFC 3032 2.3.2).
func (p *Path) sendAlongLSP(o offender, h header, message []byte) bool {
	classes := p.cfg.MPLS.Domains[p.cfg.Ports[o.frame.port].Domain].Classes
	tc := uint32(unmarkedTC(classes[len(classes)-1]))

	var stack []byte
	entropy := false
	for entry := range slices.Chunk(o.stack, labelLen) {
		value := labelOf(entry)<<12 | tc<<9 | be.Uint32(entry)&labelBottom
		if !entropy { // RFC 6790 4.2: an entropy label's TTL is zero
			value |= labelTTL
		}
		entropy = !entropy && labelOf(entry) == labelELI
		stack = be.AppendUint32(stack, value)
	}
	h.ttl = labelTTL
	return p.receive(o.frame, etherMPLS, append(stack, p.icmp(h, message)...))
}

func unmarkedTC(c config.Class) int8 {
	switch {
	case c.Kind == config.ClassPlain:
		return c.TC
	case c.Kind == config.ClassECN:
		return c.NotCM
	case c.NotPCN != config.NoTC:
		return c.NotPCN
	}
	return c.NM
}
