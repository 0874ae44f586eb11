package capture

import (
	"errors"
	"io"
	"slices"
	"time"

	"pcnd/internal/base/frame"
)

const (
	statisticsLen = 40
	maxBlock      = frame.MaxLen + 64
)

// AppendLiveHeader starts a live capture: a pcapng stream with an interface for each port.
func AppendLiveHeader(b []byte, ports []string, snapLen int) []byte {
	b = appendSection(b, optEnd)
	for _, name := range ports {
		b = appendInterface(b, name, snapLen)
	}
	return b
}

// AppendLivePacket adds a frame that its port received or sent.
func AppendLivePacket(b []byte, f frame.Frame, sent bool) []byte {
	const inbound, outbound = 1, 2
	direction := uint32(inbound)
	if sent {
		direction = outbound
	}
	return appendPacket(b, f, optFlags|4<<16, direction, optEnd)
}

// AppendLost records how many packets the whole capture has lost so far, under its first interface.
func AppendLost(b []byte, now time.Time, lost uint64) []byte {
	at := now.UnixNano()
	return endBlock(words(b, blockStatistics, 0, 0, uint32(at>>32), uint32(at), optDropped|8<<16, uint32(lost), uint32(lost>>32), optEnd), len(b))
}

// LiveCounts is what a live capture holds.
type LiveCounts struct{ Packets, Lost uint64 }

// CopyLive passes a live capture on as it comes, in whole blocks, so
// that what it has written is valid wherever the stream breaks off.
func CopyLive(w io.Writer, r io.Reader) (written LiveCounts, err error) {
	buf := make([]byte, 0, 2*maxBlock)
	for {
		n, readErr := r.Read(buf[len(buf):cap(buf)])
		buf = buf[:len(buf)+n]
		counts, whole := written, 0
		for rest := buf; len(rest) >= 8; rest = buf[whole:] {
			length := int(le.Uint32(rest[4:]))
			if length < 12 || length > maxBlock {
				return written, errors.New("the stream is not a capture")
			} else if length > len(rest) {
				break
			}
			if kind := le.Uint32(rest); kind == blockEnhanced {
				counts.Packets++
			} else if kind == blockStatistics && length == statisticsLen {
				counts.Lost = le.Uint64(rest[24:])
			}
			whole += length
		}
		if _, err := w.Write(buf[:whole]); err != nil {
			return written, err
		}
		written, buf = counts, slices.Delete(buf, 0, whole)
		if errors.Is(readErr, io.EOF) && len(buf) == 0 {
			return written, nil
		} else if readErr != nil {
			return written, readErr
		}
	}
}
