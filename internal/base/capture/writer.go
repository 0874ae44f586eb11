package capture

import (
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"strings"

	"pcnd/internal/base/frame"
)

// flushAt is the size of a write: few system calls, yet within the CPU's cache.
const flushAt = 256 << 10

// Writer writes Ethernet frames with nanosecond timestamps. It buffers them,
// so an error may show only in a later Write, Flush or Close.
type Writer struct {
	out  io.Writer
	file *os.File // nil unless Create made the Writer
	ng   bool
	buf  []byte // whole records
	err  error
}

// IsNg reports whether a file of this name is written as pcapng.
func IsNg(path string) bool { return strings.EqualFold(filepath.Ext(path), ".pcapng") }

// Create starts a capture at path: pcapng if the name ends in .pcapng, else pcap.
func Create(path string) (*Writer, error) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o666)
	if err != nil {
		return nil, err
	}
	w := NewWriter(file, IsNg(path))
	w.file = file
	return w, nil
}

// NewWriter starts a capture on out, which Close leaves open.
func NewWriter(out io.Writer, ng bool) *Writer {
	w := &Writer{out: out, ng: ng}
	// Little-endian, so the first of two 16-bit fields is the low half of a word.
	if ng {
		w.words(blockSection, 28, byteOrderMagic, 1, math.MaxUint32, math.MaxUint32, 28)
		w.words(blockInterface, 32, uint32(linkEthernet), frame.MaxLen, optResolution|1<<16, 9, optEnd, 32)
	} else {
		w.words(magicNano, 2|4<<16, 0, 0, frame.MaxLen, uint32(linkEthernet))
	}
	return w
}

func (w *Writer) words(words ...uint32) {
	b := w.buf
	for _, word := range words {
		b = binary.LittleEndian.AppendUint32(b, word)
	}
	w.buf = b
}

// Write adds a frame. The snap length is frame.MaxLen, the most that readers accept.
func (w *Writer) Write(f frame.Frame) error {
	if w.err != nil {
		return w.err
	}
	if f.Time < 0 {
		return fmt.Errorf("a capture cannot hold the time %d ns, which is before 1970", f.Time)
	}
	data := f.Data[:min(len(f.Data), frame.MaxLen)]
	captured, wireLen := uint32(len(data)), uint32(len(f.Data)+f.Missing)
	if w.ng {
		var zeros [3]byte
		length := uint32(32 + padded(len(data)))
		w.words(blockEnhanced, length, 0, uint32(f.Time>>32), uint32(f.Time), captured, wireLen)
		w.buf = append(w.buf, data...)
		w.buf = append(w.buf, zeros[:padded(len(data))-len(data)]...)
		w.words(length)
	} else {
		if f.Time/second > math.MaxUint32 {
			return fmt.Errorf("pcap cannot hold the time %d s, which is after 2106; write a .pcapng file", f.Time/second)
		}
		w.words(uint32(f.Time/second), uint32(f.Time%second), captured, wireLen)
		w.buf = append(w.buf, data...)
	}
	if len(w.buf) >= flushAt {
		return w.Flush()
	}
	return nil
}

// Flush writes out what is buffered, after which the output is a valid capture.
func (w *Writer) Flush() error {
	if w.err == nil && len(w.buf) > 0 {
		_, w.err = w.out.Write(w.buf)
		w.buf = w.buf[:0]
	}
	return w.err
}

// Close flushes, and closes the file that Create opened.
func (w *Writer) Close() error {
	err := w.Flush()
	if w.file != nil {
		if closeErr := w.file.Close(); err == nil {
			err = closeErr
		}
		w.file = nil
	}
	return err
}
