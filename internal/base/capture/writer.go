package capture

import (
	"errors"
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
// so an error may show only in a later Write or Flush.
type Writer struct {
	out io.Writer
	ng  bool
	buf []byte // whole records
	err error
}

// IsNg reports whether a file of this name is written as pcapng.
func IsNg(path string) bool { return strings.EqualFold(filepath.Ext(path), ".pcapng") }

// WriteFile makes a capture of n frames: pcapng if the name ends in .pcapng, else pcap.
func WriteFile(path string, n int, next func(i int) frame.Frame) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	w := NewWriter(file, IsNg(path))
	for i := 0; i < n && err == nil; i++ {
		err = w.Write(next(i))
	}
	return errors.Join(err, w.Flush(), file.Close())
}

// NewWriter starts a capture on out.
func NewWriter(out io.Writer, ng bool) *Writer {
	if ng {
		return &Writer{out: out, ng: true, buf: appendInterface(appendSection(nil), "", frame.MaxLen)}
	}
	return &Writer{out: out, buf: words(nil, magicNano, 2|4<<16, 0, 0, frame.MaxLen, uint32(linkEthernet))}
}

// Write adds a frame. The snap length is frame.MaxLen, the most that readers accept.
func (w *Writer) Write(f frame.Frame) error {
	if w.err != nil {
		return w.err
	}
	if f.Time < 0 {
		return fmt.Errorf("a capture cannot hold the time %d ns, which is before 1970", f.Time)
	}
	if over := len(f.Data) - frame.MaxLen; over > 0 {
		f.Data, f.Missing = f.Data[:frame.MaxLen], f.Missing+over
	}
	switch {
	case w.ng:
		f.Port = 0 // the file has one interface
		w.buf = appendPacket(w.buf, f)
	case f.Time/second > math.MaxUint32:
		return fmt.Errorf("pcap cannot hold the time %d s, which is after 2106; write a .pcapng file", f.Time/second)
	default:
		w.buf = append(words(w.buf, uint32(f.Time/second), uint32(f.Time%second), uint32(len(f.Data)), uint32(len(f.Data)+f.Missing)), f.Data...)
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

// words is little-endian, so the first of two 16-bit fields is the low half of a word.
func words(b []byte, words ...uint32) []byte {
	for _, w := range words {
		b = le.AppendUint32(b, w)
	}
	return b
}

func appendPadded(b, data []byte) []byte {
	return append(append(b, data...), make([]byte, -len(data)&3)...)
}

// endBlock adds its last options to the pcapng block that begins at start, and fills in its length.
func endBlock(b []byte, start int, options ...uint32) []byte {
	b = words(b, options...)
	length := uint32(len(b) - start + 4)
	le.PutUint32(b[start+4:], length)
	return words(b, length)
}

func appendSection(b []byte, options ...uint32) []byte {
	return endBlock(words(b, blockSection, 0, byteOrderMagic, 1, math.MaxUint32, math.MaxUint32), len(b), options...)
}

func appendInterface(b []byte, name string, snapLen int) []byte {
	const nanoseconds = 9
	start := len(b)
	if b = words(b, blockInterface, 0, uint32(linkEthernet), uint32(snapLen)); name != "" {
		b = appendPadded(words(b, optName|uint32(len(name))<<16), []byte(name))
	}
	return endBlock(b, start, optResolution|1<<16, nanoseconds, optEnd)
}

func appendPacket(b []byte, f frame.Frame, options ...uint32) []byte {
	head := words(b, blockEnhanced, 0, uint32(f.Port), uint32(f.Time>>32), uint32(f.Time), uint32(len(f.Data)), uint32(len(f.Data)+f.Missing))
	return endBlock(appendPadded(head, f.Data), len(b), options...)
}
