package sim

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"time"

	"pcnd/internal/base/flow"
	"pcnd/internal/base/packet"
	"pcnd/internal/tools/sim/scenario"
)

// buildFrame completes a UDP packet of size IP bytes, whose payload ends with a signature and an index.
// There no label or tunnel hides them.
func (h *host) buildFrame(p packet.Packet, size int, signature string, index int) ([]byte, error) {
	headers := 20 + 8
	if p.Src.Is6() {
		headers = 40 + 8
	}
	p.Payload = append(append(p.Payload, signature...), byte(index))
	p.Payload = append(make([]byte, size-headers-len(p.Payload)), p.Payload...)
	p.SrcMAC, p.DstMAC, p.TTL = packet.MAC{0x02, 's', 'i', 'm', 0, 0}, packet.MAC(h.node.ports[h.port].mac), 64
	return p.Build()
}

// A call's ports spell its source and its serial number, so that no two calls share a key.
const (
	firstPort       = 1024
	srcPorts        = 1<<16 - firstPort
	portsEachSource = 250
)

func (c *calls) newKey() flow.Key {
	c.serial++
	return flow.Key{
		Proto: flow.UDP,
		Src:   netip.AddrPortFrom(c.address(c.Src), uint16(firstPort+c.serial%srcPorts)),
		Dst:   netip.AddrPortFrom(c.address(c.Dst), uint16(firstPort+c.index*portsEachSource+c.serial/srcPorts%portsEachSource)),
	}
}

// callID is a call's two ports.
type callID uint32

func idOf(key flow.Key) callID { return callID(key.Src.Port())<<16 | callID(key.Dst.Port()) }

// callOf reads a frame of a source from its end, whatever headers it has gained.
func callOf(frame []byte, source *scenario.Calls) (id callID, ok bool) {
	udp := len(frame) - source.Size + 20
	if source.Src.Addr().Is6() {
		udp += 20
	}
	if udp < 0 { // a fragment
		return 0, false
	}
	return callID(binary.BigEndian.Uint32(frame[udp:])), true
}

// address draws a host of a prefix, but neither its first nor its last address if it has others.
func (c *calls) address(p netip.Prefix) netip.Addr {
	for {
		b := p.Addr().AsSlice()
		for bit := p.Bits(); bit < 8*len(b); bit++ {
			b[bit/8] |= byte(c.random.Uint64()&1) << (7 - bit%8)
		}
		a, _ := netip.AddrFromSlice(b)
		if a.BitLen()-p.Bits() < 2 || a != p.Addr() && p.Contains(a.Next()) {
			return a
		}
	}
}

// A payload ends with this and its source's index.
const signature = "sim"

func sourceOf(frame []byte) (index int, ok bool) {
	last := len(frame) - 1
	if last < len(signature) || string(frame[last-len(signature):last]) != signature {
		return 0, false
	}
	return int(frame[last]), true
}

func (c *calls) buildFrame(key flow.Key) []byte {
	frame, err := c.host.buildFrame(packet.Packet{
		Src: key.Src.Addr(), Dst: key.Dst.Addr(), SrcPort: key.Src.Port(), DstPort: key.Dst.Port(), TOS: c.dscp << 2,
	}, c.Size, signature, c.index)
	c.host.node.err = cmp.Or(c.host.node.err, err)
	return frame
}

// A sender's payload ends with two fields, a signature and its index.
// Each field is followed by its complement, so the UDP checksum never changes.
const (
	fieldLen        = 16
	senderSignature = "ack"
	trailerLen      = 2*fieldLen + len(senderSignature) + 1
)

// The codepoints of RFC 3168 5.
const (
	notECT = iota
	ect1
	ect0
	ce
)

type trailer []byte

func trailerOf(frame []byte) (t trailer, ok bool) {
	if len(frame) < trailerLen {
		return nil, false
	}
	t = frame[len(frame)-trailerLen:]
	return t, string(t[2*fieldLen:trailerLen-1]) == senderSignature
}

func (t trailer) sender() int    { return int(t[trailerLen-1]) }
func (t trailer) number() uint64 { return binary.BigEndian.Uint64(t) }

// unqueued is the time that it would be, had the packet met no queue. Only results depend on it.
func (t trailer) unqueued() time.Duration {
	return time.Duration(binary.BigEndian.Uint64(t[fieldLen:]))
}

func (t trailer) set(number uint64, unqueued time.Duration) {
	for i, v := range [...]uint64{number, ^number, uint64(unqueued), ^uint64(unqueued)} {
		binary.BigEndian.PutUint64(t[8*i:], v)
	}
}

// addLinkDelay tells a sender's frame that it has crossed a link.
func addLinkDelay(frame []byte, delay time.Duration) {
	if t, ok := trailerOf(frame); ok {
		t.set(t.number(), t.unqueued()+delay)
	}
}

func (s *sender) buildFrame() ([]byte, error) {
	fields := make(trailer, 2*fieldLen)
	fields.set(0, 0)
	return s.host.buildFrame(packet.Packet{
		Src: s.Src, Dst: s.Dst, SrcPort: uint16(firstPort + s.index), DstPort: 9, DF: true, Payload: fields,
		TOS: [...]uint8{scenario.Scalable: ect1, scenario.Reno: notECT, scenario.RenoECN: ect0}[s.Control],
	}, s.Size, senderSignature, s.index)
}

// isCE reads the packet's own IP header, whatever stands before it.
func (s *sender) isCE(frame []byte) bool {
	second := frame[len(frame)-s.Size+1]
	if s.Src.Is6() {
		second >>= 4
	}
	return second&ce == ce
}
