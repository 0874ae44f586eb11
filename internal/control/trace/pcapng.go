package trace

import (
	"encoding/binary"
	"errors"
	"io"
	"math"
	"slices"
	"time"

	"pcnd/internal/base/frame"
)

// The pcapng blocks and options that a live capture uses. All are little-endian.
const (
	blockSection    = 0x0a0d0d0a
	blockInterface  = 1
	blockStatistics = 5
	blockPacket     = 6

	optName       = 2 // of an interface
	optResolution = 9
	optFlags      = 2 // of a packet
	optDropped    = 5 // of statistics

	inbound, outbound = 1, 2
	statisticsLen     = 40
	maxBlock          = frame.MaxLen + 64
)

var le = binary.LittleEndian

func words(b []byte, words ...uint32) []byte {
	for _, w := range words {
		b = le.AppendUint32(b, w)
	}
	return b
}

func padded(b, data []byte) []byte {
	return append(append(b, data...), make([]byte, -len(data)&3)...)
}

// endBlock closes the options of the block that begins at start, and gives it its length.
func endBlock(b []byte, start int) []byte {
	length := uint32(len(b) - start + 8)
	le.PutUint32(b[start+4:], length)
	return words(b, 0, length)
}

// AppendHeader starts a capture, with an interface for each port.
func AppendHeader(b []byte, ports []string, snapLen int) []byte {
	b = endBlock(words(b, blockSection, 0, 0x1a2b3c4d, 1, math.MaxUint32, math.MaxUint32), len(b))
	for _, name := range ports {
		const ethernet, nanoseconds = 1, 9
		start := len(b)
		b = padded(words(b, blockInterface, 0, ethernet, uint32(snapLen), optName|uint32(len(name))<<16), []byte(name))
		b = endBlock(words(b, optResolution|1<<16, nanoseconds), start)
	}
	return b
}

// AppendPacket adds a captured packet, with its direction.
func AppendPacket(b []byte, e Event) []byte {
	start, at, direction := len(b), e.Time.UnixNano(), uint32(inbound)
	if e.Stage == "tx" {
		direction = outbound
	}
	b = padded(words(b, blockPacket, 0, uint32(e.Port), uint32(at>>32), uint32(at), uint32(len(e.Frame)), uint32(e.Len)), e.Frame)
	return endBlock(words(b, optFlags|4<<16, direction), start)
}

// AppendLost records how many packets the whole capture has lost so far, under its first interface.
func AppendLost(b []byte, now time.Time, lost uint64) []byte {
	start, at := len(b), now.UnixNano()
	return endBlock(le.AppendUint64(words(b, blockStatistics, 0, 0, uint32(at>>32), uint32(at), optDropped|8<<16), lost), start)
}

// Tally is what a capture holds.
type Tally struct{ Packets, Lost uint64 }

// CopyCapture passes a live capture on as it comes, in whole blocks, so
// that what it has written is valid wherever the stream breaks off.
func CopyCapture(w io.Writer, r io.Reader) (written Tally, err error) {
	buf := make([]byte, 0, 2*maxBlock)
	for {
		n, readErr := r.Read(buf[len(buf):cap(buf)])
		buf = buf[:len(buf)+n]
		tally, whole := written, 0
		for rest := buf; len(rest) >= 8; rest = buf[whole:] {
			length := int(le.Uint32(rest[4:]))
			if length < 12 || length > maxBlock {
				return written, errors.New("the stream is not a capture")
			} else if length > len(rest) {
				break
			}
			if kind := le.Uint32(rest); kind == blockPacket {
				tally.Packets++
			} else if kind == blockStatistics && length == statisticsLen {
				tally.Lost = le.Uint64(rest[24:])
			}
			whole += length
		}
		if _, err := w.Write(buf[:whole]); err != nil {
			return written, err
		}
		written, buf = tally, slices.Delete(buf, 0, whole)
		if errors.Is(readErr, io.EOF) && len(buf) == 0 {
			return written, nil
		} else if readErr != nil {
			return written, readErr
		}
	}
}
