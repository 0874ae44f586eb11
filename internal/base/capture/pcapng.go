package capture

import (
	"errors"
	"fmt"
	"io"
	"math/bits"
)

const (
	blockSection    = 0x0a0d0d0a
	blockInterface  = 1
	blockObsolete   = 2 // the Packet Block
	blockSimple     = 3
	blockStatistics = 5
	blockEnhanced   = 6
	blockFraming    = 12 // the type and both copies of the length

	byteOrderMagic = 0x1a2b3c4d

	optEnd        = 0
	optFlags      = 2 // of a packet
	optDropped    = 5 // of statistics
	optName       = 2 // this and the rest: of an interface
	optResolution = 9
	optFCS        = 13
	optOffset     = 14

	// maxInterfaces bounds the memory that one section can claim.
	maxInterfaces = 1 << 16
)

// iface is an Interface Description Block.
type iface struct {
	link    linkType
	snapLen uint32
	fcs     int
	clock   clock
}

func damaged(what string) error {
	return fmt.Errorf("the file is damaged (try pcapfix): %s", what)
}

// readSection reads a Section Header Block, which resets byte order and interfaces.
func (r *Reader) readSection() error {
	b, err := r.peek(16)
	if err != nil {
		return err
	}
	magic := be.Uint32(b[8:])
	r.big = magic == byteOrderMagic
	if !r.big && bits.ReverseBytes32(magic) != byteOrderMagic {
		return damaged("a section has no byte-order mark")
	}
	if major := r.u16(b[12:]); major != 1 {
		return fmt.Errorf("a section is pcapng version %d, not 1; convert the file with editcap", major)
	}
	r.ifaces = r.ifaces[:0]
	return r.skipBlock(r.u32(b[4:]))
}

// nextBlock reads up to and including the next block that holds a packet.
func (r *Reader) nextBlock(rec *record) error {
	for {
		b, err := r.peek(8)
		if err != nil {
			return err
		}
		switch kind, length := r.u32(b), r.u32(b[4:]); kind {
		case blockEnhanced, blockObsolete:
			return r.readPacket(rec, kind, length)
		case blockSimple:
			return r.readSimplePacket(rec, length)
		case blockSection:
			err = r.readSection()
		case blockInterface:
			err = r.readInterface(length)
		default:
			err = r.skipBlock(length)
		}
		if err != nil {
			return err
		}
	}
}

func checkLength(length, fixed uint32) error {
	if length < blockFraming+fixed || length%4 != 0 || length >= 1<<31 {
		return damaged(fmt.Sprintf("a block has the impossible length %d", length))
	}
	return nil
}

func (r *Reader) checkTrailer(trailer []byte, length uint32) error {
	if r.u32(trailer) != length {
		return damaged("a block's two lengths differ")
	}
	return nil
}

// skipBlock passes over a block of any size without holding it.
func (r *Reader) skipBlock(length uint32) error {
	if err := checkLength(length, 0); err != nil {
		return err
	}
	var trailer []byte
	_, err := r.in.Discard(int(length) - 4)
	if err == nil {
		trailer, err = r.take(4)
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errCut
	}
	if err != nil {
		return err
	}
	return r.checkTrailer(trailer, length)
}

// takeBlock consumes a block and returns its body, of at least fixed bytes.
func (r *Reader) takeBlock(length, fixed uint32) ([]byte, error) {
	if err := checkLength(length, fixed); err != nil {
		return nil, err
	}
	if length > readBufferLen {
		return nil, tooLong(int64(length))
	}
	b, err := r.take(int(length))
	if err != nil {
		return nil, err
	}
	return b[8 : length-4], r.checkTrailer(b[length-4:], length)
}

// option returns the value of an option, or nil if it is absent or not size bytes long.
func (r *Reader) option(options []byte, code uint16, size int) []byte {
	for len(options) >= 4 {
		found, n := r.u16(options), int(r.u16(options[2:]))
		if found == optEnd || 4+padded(n) > len(options) {
			break
		}
		if found == code && n == size {
			return options[4 : 4+n]
		}
		options = options[4+padded(n):]
	}
	return nil
}

func padded(n int) int { return (n + 3) &^ 3 }

func (r *Reader) readInterface(length uint32) error {
	b, err := r.takeBlock(length, 8)
	if err != nil {
		return err
	}
	if len(r.ifaces) == maxInterfaces {
		return damaged(fmt.Sprintf("a section has over %d interfaces", maxInterfaces))
	}
	in := iface{link: linkType(r.u16(b)), snapLen: r.u32(b[4:]), clock: clock{resolution: 6}}
	if v := r.option(b[8:], optResolution, 1); v != nil {
		in.clock.resolution = v[0]
	}
	if v := r.option(b[8:], optOffset, 8); v != nil {
		in.clock.offset = int64(r.u64(v))
	}
	if v := r.option(b[8:], optFCS, 1); v != nil {
		// Writers differ on whether this counts bits or bytes.
		if in.fcs = int(v[0]); in.fcs >= 8 {
			in.fcs /= 8
		}
	}
	r.ifaces = append(r.ifaces, in)
	return nil
}

func (r *Reader) iface(id uint32) (*iface, error) {
	if int64(id) >= int64(len(r.ifaces)) {
		return nil, damaged(fmt.Sprintf("interface %d is not described", id))
	}
	return &r.ifaces[id], nil
}

func (r *Reader) readPacket(rec *record, kind, length uint32) error {
	const fixed = 20
	b, err := r.takeBlock(length, fixed)
	if err != nil {
		return err
	}
	id := r.u32(b)
	if kind == blockObsolete {
		id = uint32(r.u16(b))
	}
	in, err := r.iface(id)
	if err != nil {
		return err
	}
	captured, rest := r.u32(b[12:]), b[fixed:]
	if int64(captured) > int64(len(rest)) {
		return damaged("a packet is longer than its block")
	}
	rec.data, rec.wireLen = rest[:captured], r.u32(b[16:])
	rec.link, rec.fcs = in.link, in.fcs
	if v := r.option(rest[padded(int(captured)):], optFlags, 4); v != nil {
		if fcs := int(r.u32(v) >> 5 & 0xf); fcs != 0 {
			rec.fcs = fcs
		}
	}
	rec.time, rec.timed = in.clock.nanoseconds(uint64(r.u32(b[4:]))<<32 | uint64(r.u32(b[8:])))
	return nil
}

// readSimplePacket reads a block that has no timestamp.
func (r *Reader) readSimplePacket(rec *record, length uint32) error {
	b, err := r.takeBlock(length, 4)
	if err != nil {
		return err
	}
	in, err := r.iface(0)
	if err != nil {
		return err
	}
	captured := min(r.u32(b), length-blockFraming-4)
	if in.snapLen != 0 {
		captured = min(captured, in.snapLen)
	}
	*rec = record{data: b[4:][:captured], wireLen: r.u32(b), link: in.link, fcs: in.fcs}
	return nil
}
