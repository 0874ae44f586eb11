package capture

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"

	"pcnd/internal/base/frame"
)

const (
	magicMicro     = 0xa1b2c3d4
	magicNano      = 0xa1b23c4d
	magicKuznetzov = 0xa1b2cd34 // microseconds, with 8 more bytes in each record header

	pcapHeaderLen = 24
	pcapRecordLen = 16

	// With this bit of the link type field set, the top four give the FCS in 16-bit words.
	pcapHasFCS = 1 << 26

	// maxRecord leaves room for a link header and an FCS that conversion removes.
	maxRecord = frame.MaxLen + 64
)

var pcapFormats = map[uint32]pcapFormat{
	magicMicro:     {tick: 1000, recordLen: pcapRecordLen},
	magicNano:      {tick: 1, recordLen: pcapRecordLen},
	magicKuznetzov: {tick: 1000, recordLen: pcapRecordLen + 8},
}

// pcapFormat is what a pcap file's header says of its records.
type pcapFormat struct {
	tick      int64 // nanoseconds
	recordLen int
	link      linkType
	fcs       int
}

func (r *Reader) readPcapHeader(magic uint32) error {
	format, known := pcapFormats[magic]
	r.big = known
	if !known {
		format, known = pcapFormats[bits.ReverseBytes32(magic)]
	}
	if !known {
		return notACapture(magic)
	}
	header, err := r.take(pcapHeaderLen)
	if err != nil {
		return err
	}
	if major := r.u16(header[4:]); major != 2 {
		return fmt.Errorf("is pcap version %d, not 2; convert it with editcap", major)
	}
	field := r.u32(header[20:])
	format.link = linkType(field & 0xffff)
	if field&pcapHasFCS != 0 {
		format.fcs = int(field>>28) * 2
	}
	if format.link != linkEthernet && decoders[format.link] == nil {
		return unsupported(format.link.String())
	}
	r.pcap = format
	return nil
}

// notACapture says what to do with a file that starts with these bytes.
func notACapture(magic uint32) error {
	remedy := "editcap converts other capture formats"
	switch {
	case magic == 0xfd377a58, magic == 0x28b52ffd, magic == 0x04224d18, magic>>8 == 0x425a68, magic == 0x504b0304:
		remedy = "it is packed by xz, zstd, lz4, bzip2 or zip, so unpack it first"
	case magic>>16 == 0xfffe, magic == 0x0d0a0d0d:
		remedy = "it was saved as text, as by PowerShell's > or FTP's ASCII mode, so capture or copy it again as binary"
	}
	return errors.New("is not pcap or pcapng, plain or gzipped; " + remedy)
}

// startsAFile reports whether what should be a record's header is that of a file which cat has
// appended. As a record it would be an empty packet, at one instant far from now.
func startsAFile(b []byte) bool {
	for _, order := range []binary.ByteOrder{le, be} {
		if _, known := pcapFormats[order.Uint32(b)]; known && order.Uint16(b[4:]) == 2 && order.Uint16(b[6:]) == 4 {
			return true
		}
	}
	return false
}

func (r *Reader) nextPcap(rec *record) error {
	b, err := r.peek(r.pcap.recordLen)
	for err == nil && le.Uint64(b[8:]) == 0 && startsAFile(b) {
		if err = r.readPcapHeader(be.Uint32(b)); err == nil {
			b, err = r.peek(r.pcap.recordLen)
		}
	}
	if err != nil {
		return err
	}
	captured := r.u32(b[8:])
	if captured > maxRecord {
		return tooLong(int64(captured))
	}
	if b, err = r.take(r.pcap.recordLen + int(captured)); err != nil {
		return err
	}
	rec.time = int64(r.u32(b))*second + int64(r.u32(b[4:]))*r.pcap.tick
	rec.wireLen = r.u32(b[12:])
	rec.data = b[r.pcap.recordLen:]
	rec.link, rec.fcs, rec.timed = r.pcap.link, r.pcap.fcs, true
	return nil
}
