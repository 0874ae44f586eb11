// Package capture streams Ethernet frames from and to pcap and pcapng files.
//
// It does not use gopacket's pcapgo, which discards pcap's FCS flag, misreads
// binary timestamp resolutions and allocates for each packet of a mixed file.
package capture

import (
	"bufio"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"pcnd/internal/base/frame"
)

// readBufferLen bounds a record, which is parsed in place.
const readBufferLen = 1 << 20

var be, le = binary.BigEndian, binary.LittleEndian

// errCut marks an end of input inside a record.
var errCut = errors.New("cut short")

// Counts describes what a Reader has met so far.
type Counts struct {
	Packets  uint64
	Opaque   uint64 // packets with no Ethernet equivalent, returned under OpaqueType
	Untimed  uint64 // packets with no usable timestamp, given that of the one before
	CutShort bool   // the input ended inside a record, which was left out

	UnreadLink string // the first link type of a pcapng file that is not read; its packets are Opaque
}

// Reader reads one capture, in constant memory.
type Reader struct {
	name   string
	in     *bufio.Reader
	big    bool // the file or section is big-endian
	ng     bool
	pcap   pcapFormat
	ifaces []iface
	last   int64  // time of the previous packet
	built  []byte // holds a frame made from another link type
	unread uint64 // packets of link types that are not read
	counts Counts
	err    error
}

// record is a packet as the file holds it.
type record struct {
	time    int64
	timed   bool // time is usable
	data    []byte
	wireLen uint32
	link    linkType
	fcs     int // bytes of FCS within wireLen
}

// NewReader reads the header of the capture in src. Errors start with name.
func NewReader(src io.Reader, name string) (*Reader, error) {
	r := &Reader{name: name, in: bufio.NewReaderSize(src, readBufferLen)}
	err := r.readHeader()
	switch {
	case errors.Is(err, io.EOF):
		return nil, fmt.Errorf("%s: is empty; give a pcap or pcapng file", name)
	case errors.Is(err, errCut), errors.Is(err, io.ErrUnexpectedEOF):
		return nil, fmt.Errorf("%s: ends inside its file header; give a whole pcap or pcapng file", name)
	case err != nil:
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return r, nil
}

func (r *Reader) readHeader() error {
	magic, err := r.peek(4)
	if err != nil {
		return err
	}
	if magic[0] == 0x1f && magic[1] == 0x8b {
		unzipped, err := gzip.NewReader(r.in)
		if err != nil {
			return err
		}
		r.in = bufio.NewReaderSize(unzipped, readBufferLen)
		if magic, err = r.peek(4); err != nil {
			return err
		}
	}
	if be.Uint32(magic) == blockSection {
		r.ng = true
		return r.readSection()
	}
	return r.readPcapHeader(be.Uint32(magic))
}

// Next returns the next packet as an Ethernet frame, with Data valid until the
// next call. It returns io.EOF at the end, also if that falls inside a record.
func (r *Reader) Next() (frame.Frame, error) {
	if r.err != nil {
		return frame.Frame{}, r.err
	}
	var rec record
	var err error
	if r.ng {
		err = r.nextBlock(&rec)
	} else {
		err = r.nextPcap(&rec)
	}
	if err != nil {
		return frame.Frame{}, r.stop(err)
	}

	wireLen := max(int64(rec.wireLen), int64(len(rec.data)))
	wireLen = max(wireLen-int64(rec.fcs), 0)
	data := rec.data[:min(int64(len(rec.data)), wireLen)]
	missing := wireLen - int64(len(data))
	if rec.link != linkEthernet {
		data = r.toEthernet(rec.link, data, missing)
	}
	if n := int64(len(data)) + missing; n > frame.MaxLen {
		return frame.Frame{}, r.stop(tooLong(n))
	}
	if rec.timed {
		r.last = rec.time
	} else {
		r.counts.Untimed++
	}
	r.counts.Packets++
	return frame.Frame{Time: r.last, Data: data, Missing: int(missing)}, nil
}

// stop ends the reading for good.
func (r *Reader) stop(err error) error {
	switch r.counts.CutShort = errors.Is(err, errCut); {
	case !r.counts.CutShort && !errors.Is(err, io.EOF):
		r.err = fmt.Errorf("%s: packet %d: %w", r.name, r.counts.Packets+1, err)
	case r.unread > 0 && r.unread == r.counts.Packets: // until its end, a pcapng file may add interfaces
		r.err = fmt.Errorf("%s: %w", r.name, unsupported(r.counts.UnreadLink))
	default:
		r.err = io.EOF
	}
	return r.err
}

func tooLong(n int64) error {
	return fmt.Errorf("%d bytes is over the limit of %d: the file is damaged (try pcapfix), or was taken with BIG TCP on",
		n, frame.MaxLen)
}

// Counts returns the counts for the packets read so far.
func (r *Reader) Counts() Counts { return r.counts }

// peek returns the next n bytes, or io.EOF if none is left, or errCut if too few are.
func (r *Reader) peek(n int) ([]byte, error) {
	b, err := r.in.Peek(n)
	if err != nil && (errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) && len(b) > 0) {
		return nil, errCut
	}
	return b, err
}

// take consumes the next n bytes, which stay valid until the next peek.
func (r *Reader) take(n int) ([]byte, error) {
	b, err := r.peek(n)
	if err != nil {
		return nil, err
	}
	_, err = r.in.Discard(n)
	return b, err
}

func (r *Reader) u16(b []byte) uint16 {
	if r.big {
		return be.Uint16(b)
	}
	return le.Uint16(b)
}

func (r *Reader) u32(b []byte) uint32 {
	if r.big {
		return be.Uint32(b)
	}
	return le.Uint32(b)
}

func (r *Reader) u64(b []byte) uint64 {
	if r.big {
		return be.Uint64(b)
	}
	return le.Uint64(b)
}
