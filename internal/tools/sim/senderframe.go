package sim

import (
	"encoding/binary"
	"time"

	"pcnd/internal/base/packet"
	"pcnd/internal/tools/sim/scenario"
)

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
