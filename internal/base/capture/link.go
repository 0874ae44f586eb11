package capture

import "math/bits"

// OpaqueType is the EtherType in front of a record that has no Ethernet
// equivalent: IEEE 802's Local Experimental EtherType 1.
const OpaqueType = 0x88b5

// linkType is a LINKTYPE_ value.
type linkType uint16

const linkEthernet linkType = 1

// decoders has the other link types that are read.
var decoders = map[linkType]func([]byte) linkHeader{
	0:   decodeLoopback, // NULL
	9:   decodePPP,
	12:  decodeRawIP, // DLT_RAW, as old writers left it in files
	14:  decodeRawIP, // the same on OpenBSD
	50:  decodePPP,   // PPP_HDLC
	101: decodeRawIP,
	104: decodeCiscoHDLC,
	108: decodeLoopback,
	113: decodeCooked,
	228: decodeRawIP, // IPV4
	229: decodeRawIP, // IPV6
	276: decodeCooked2,
}

const (
	typeIPv4          = 0x0800
	typeIPv6          = 0x86dd
	typeMPLS          = 0x8847
	typeMPLSMulticast = 0x8848
	typeFirst         = 0x0600 // lower values are IEEE 802.3 lengths
	typeLLC           = 0x0004 // Linux's stand-in for such a length
	maxLLCLen         = 1500
)

// The addresses of a link that records none; both are locally administered.
var (
	defaultSource      = [6]byte{2, 0, 0, 0, 0, 1}
	defaultDestination = [6]byte{2, 0, 0, 0, 0, 2}
	broadcast          = [6]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}
)

// linkHeader is what a link's header says, in Ethernet's terms.
type linkHeader struct {
	length    int
	etherType uint16 // 0 if there is no equivalent
	source    []byte // a MAC address, or nil
	broadcast bool
}

// toEthernet replaces the link header of data. Where it cannot, the whole record follows OpaqueType.
func (r *Reader) toEthernet(link linkType, data []byte, missing int64) []byte {
	var h linkHeader
	if decode := decoders[link]; decode != nil {
		h = decode(data)
	} else if r.unread++; r.unread == 1 {
		r.counts.UnreadLink = link.String()
	}
	switch payloadLen := int64(len(data)-h.length) + missing; {
	case h.etherType == typeLLC && payloadLen <= maxLLCLen:
		h.etherType = uint16(payloadLen)
	case h.etherType < typeFirst:
		h = linkHeader{etherType: OpaqueType}
		r.counts.Opaque++
	}
	source, destination := defaultSource[:], defaultDestination[:]
	if h.source != nil {
		source = h.source
	}
	if h.broadcast {
		destination = broadcast[:]
	}
	b := append(r.built[:0], destination...)
	b = append(b, source...)
	b = be.AppendUint16(b, h.etherType)
	r.built = append(b, data[h.length:]...)
	return r.built
}

func decodeRawIP(b []byte) linkHeader {
	switch {
	case len(b) > 0 && b[0]>>4 == 4:
		return linkHeader{etherType: typeIPv4}
	case len(b) > 0 && b[0]>>4 == 6:
		return linkHeader{etherType: typeIPv6}
	default:
		return linkHeader{}
	}
}

func decodeLoopback(b []byte) linkHeader {
	if len(b) < 4 {
		return linkHeader{}
	}
	// The family is in the capturing host's byte order, which need not be the file's.
	family := be.Uint32(b)
	switch min(family, bits.ReverseBytes32(family)) {
	case 2:
		return linkHeader{length: 4, etherType: typeIPv4}
	case 10, 23, 24, 28, 30: // AF_INET6 of Linux, Windows, NetBSD, FreeBSD, macOS
		return linkHeader{length: 4, etherType: typeIPv6}
	default:
		return linkHeader{}
	}
}

// pppProtocols gives their EtherTypes. Those of MPLS are in RFC 3032 section 4.3.
var pppProtocols = map[uint16]uint16{0x0021: typeIPv4, 0x0057: typeIPv6, 0x0281: typeMPLS, 0x0283: typeMPLSMulticast}

func decodePPP(b []byte) linkHeader {
	var n int
	switch {
	case len(b) < 2:
		return linkHeader{}
	case b[0] == 0x0f || b[0] == 0x8f: // Cisco's framing shares these link types
		return decodeCiscoHDLC(b)
	case b[0] == 0xff && b[1] == 0x03: // RFC 1662 section 3.1
		n = 2
	}
	var protocol uint16
	switch {
	case len(b) > n && b[n]&1 != 0: // compressed to one byte, RFC 1661 section 6.5
		protocol, n = uint16(b[n]), n+1
	case len(b) > n+1:
		protocol, n = be.Uint16(b[n:]), n+2
	}
	return linkHeader{length: n, etherType: pppProtocols[protocol]}
}

func decodeCiscoHDLC(b []byte) linkHeader {
	if len(b) < 4 {
		return linkHeader{}
	}
	// Not every protocol is an EtherType: keepalives use RARP's number.
	switch protocol := be.Uint16(b[2:]); protocol {
	case typeIPv4, typeIPv6, typeMPLS, typeMPLSMulticast:
		return linkHeader{length: 4, etherType: protocol}
	default:
		return linkHeader{}
	}
}

func decodeCooked(b []byte) linkHeader {
	if len(b) < 16 {
		return linkHeader{}
	}
	return cooked(16, be.Uint16(b[14:]), be.Uint16(b[2:]), be.Uint16(b), be.Uint16(b[4:]), b[6:])
}

func decodeCooked2(b []byte) linkHeader {
	if len(b) < 20 {
		return linkHeader{}
	}
	return cooked(20, be.Uint16(b), be.Uint16(b[8:]), uint16(b[10]), uint16(b[11]), b[12:])
}

// cooked interprets the fields that both versions of Linux's header share.
func cooked(length int, protocol, hardware, packetType, addressLen uint16, address []byte) linkHeader {
	const (
		hardwareFrameRelay = 770
		hardwareRadiotap   = 803
		hardwareNetlink    = 824
		packetBroadcast    = 1
	)
	// On these the protocol field is not an EtherType.
	if hardware == hardwareFrameRelay || hardware == hardwareRadiotap || hardware == hardwareNetlink {
		return linkHeader{}
	}
	h := linkHeader{length: length, etherType: protocol, broadcast: packetType == packetBroadcast}
	if addressLen == 6 {
		h.source = address[:6]
	}
	return h
}
