package state

import (
	"bufio"
	"errors"
	"fmt"
	"hash/crc32"
	"strings"
)

// An entry is a value under a key, which replaces any before it. An empty value says that it is gone.
// Its head has a checksum of its own, so that a damaged length cannot pass for an unfinished write.
const (
	entryMark      = "call"
	atKeyLen       = 4
	atValueLen     = 6
	atHeadChecksum = 10
	entryHeadLen   = 14
	maxEntryLen    = 1 << 20
)

type entry []byte

func encodeEntry(key string, value []byte) (entry, error) {
	size := entryHeadLen + len(key) + len(value) + crc32.Size
	if size > maxEntryLen {
		return nil, fmt.Errorf("an entry of %d bytes is too long", size)
	}
	e := append(make([]byte, 0, size), entryMark...)
	e = order.AppendUint32(order.AppendUint16(e, uint16(len(key))), uint32(len(value)))
	return withChecksum(append(append(withChecksum(e), key...), value...)), nil
}

func withChecksum(b []byte) []byte { return order.AppendUint32(b, crc32.Checksum(b, castagnoli)) }

func endsInChecksum(b []byte) bool {
	body := len(b) - crc32.Size
	return order.Uint32(b[body:]) == crc32.Checksum(b[:body], castagnoli)
}

func (e entry) keyEnd() int   { return entryHeadLen + int(order.Uint16(e[atKeyLen:])) }
func (e entry) key() string   { return string(e[entryHeadLen:e.keyEnd()]) }
func (e entry) value() []byte { return e[e.keyEnd() : len(e)-crc32.Size] }

// peekEntry returns the entry that comes next, or nil. If the file ends within it, the error is io.EOF.
func peekEntry(in *bufio.Reader) (entry, error) {
	head, err := in.Peek(entryHeadLen)
	if err != nil || string(head[:atKeyLen]) != entryMark || !endsInChecksum(head) {
		return nil, err
	}
	size := entry(head).keyEnd() + int(order.Uint32(head[atValueLen:])) + crc32.Size
	if size > maxEntryLen {
		return nil, nil
	}
	e, err := in.Peek(size)
	if err != nil || !endsInChecksum(e) {
		return nil, err
	}
	return e, nil
}

// TakeEntries returns, once, the values that Open found under keys with a prefix.
func (f *File) TakeEntries(prefix string) (values [][]byte) {
	for key, e := range f.opened {
		if strings.HasPrefix(key, prefix) {
			values = append(values, e.value())
			delete(f.opened, key)
		}
	}
	return values
}

// PutEntry writes a value. When the disk fills, it fails first for one that is fresh, as Add does.
func (f *File) PutEntry(key string, value []byte, fresh bool) error {
	e, err := encodeEntry(key, value)
	if err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	// A file stays readable by older programs until it first has an entry.
	if f.version < entriesVersion {
		err = f.writeHeader()
		if err == nil {
			_, err = f.file.WriteAt(header(entriesVersion), 0)
		}
		if f.alarmOn(err); err != nil {
			return err
		}
		f.version = entriesVersion
	}
	if fresh {
		return f.add(e)
	}
	return f.update(e)
}

// cutUnfinished takes off a failed write, of which a shorter record would leave a part.
func (f *File) cutUnfinished(written int, cause error) error {
	if written == 0 {
		return cause
	}
	f.reserved = 0
	return errors.Join(cause, f.file.Truncate(f.size))
}
