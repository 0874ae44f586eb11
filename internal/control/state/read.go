package state

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"time"
)

const (
	magic     = "pcnd flow state\n"
	headerLen = int64(len(magic) + 4)
)

// The versions of the format. The second adds entries to the first.
const flowsVersion, entriesVersion = 1, 2

func header(version uint32) []byte { return order.AppendUint32([]byte(magic), version) }

// MismatchError says that a file does not suit this program or its config. The file is untouched.
type MismatchError struct{ message string }

func (e *MismatchError) Error() string { return e.message }

var errNotStateFile = &MismatchError{"it is not a pcnd state file, and was left untouched; move it away, or choose another path"}

// readVersion passes an empty file, which is one that nothing was written to yet.
func readVersion(file *os.File) (uint32, error) {
	var h [headerLen]byte
	n, err := file.ReadAt(h[:], 0)
	switch found := order.Uint32(h[len(magic):]); {
	case err != nil && !errors.Is(err, io.EOF):
		return 0, err
	case n == 0:
		return flowsVersion, nil
	case n < len(h) || string(h[:len(magic)]) != magic || found == 0:
		return 0, errNotStateFile
	case found > entriesVersion:
		return 0, &MismatchError{fmt.Sprintf("it has version %d and this pcnd reads only up to version %d, so it was left untouched; "+
			"run the newer pcnd, or move the file away to start without its flows", found, entriesVersion)}
	default:
		return found, nil
	}
}

// contents is what a file's records add up to.
type contents struct {
	live    map[[atStanding]byte]record
	entries map[string]span // most are replaced further on, so they are not copied
	read    int64           // bytes
	damaged int             // bytes that are in no intact record, besides the torn ones
	torn    int             // bytes of an unfinished last record
}

// span is where an entry lies among the records.
type span struct{ at, length int64 }

func (c *contents) size() (size int64) {
	for _, e := range c.entries {
		size += e.length
	}
	return size + int64(len(c.live))*recordLen
}

// records returns what follows the header of a file of some size.
func records(file io.ReaderAt, size int64) io.Reader {
	return io.NewSectionReader(file, headerLen, max(0, size-headerLen))
}

func readRecords(records io.Reader, now time.Time) (contents, error) {
	c := contents{live: map[[atStanding]byte]record{}, entries: map[string]span{}}
	in := bufio.NewReaderSize(records, maxEntryLen)
	for aligned := true; ; {
		step, err := c.takeNext(in, now)
		switch {
		case errors.Is(err, io.EOF) && (aligned || in.Buffered() == 0):
			c.torn = in.Buffered()
			return c, nil
		case err != nil && !errors.Is(err, io.EOF):
			return c, err
		}
		if aligned = step > 0; !aligned { // the next record may begin at any byte
			c.damaged, step = c.damaged+1, 1
		}
		_, _ = in.Discard(step) // what was peeked is there
		c.read += int64(step)
	}
}

// takeNext adds the record or entry that comes next, and returns its length, or 0 if neither is intact.
func (c *contents) takeNext(in *bufio.Reader, now time.Time) (int, error) {
	if e, err := peekEntry(in); err != nil {
		return 0, err
	} else if e != nil {
		if len(e.value()) > 0 {
			c.entries[e.key()] = span{c.read, int64(len(e))}
		} else {
			delete(c.entries, e.key())
		}
		return len(e), nil
	}
	next, err := in.Peek(recordLen)
	if err != nil || !(*record)(next).intact() {
		return 0, err
	}
	if r := (*record)(next); r.liveAt(now) {
		c.live[[atStanding]byte(next)] = *r
	} else {
		delete(c.live, [atStanding]byte(next))
	}
	return recordLen, nil
}

// eachEntry goes through the same records again, for the entries that count. Each is valid only during use.
func (c *contents) eachEntry(records io.Reader, use func(entry)) error {
	in, at := bufio.NewReaderSize(records, maxEntryLen), int64(0)
	for _, s := range slices.SortedFunc(maps.Values(c.entries), func(a, b span) int { return cmp.Compare(a.at, b.at) }) {
		if _, err := in.Discard(int(s.at - at)); err != nil {
			return err
		}
		e, err := peekEntry(in)
		if e == nil {
			return cmp.Or(err, errors.New("it changed while it was read"))
		}
		use(e)
		at = s.at
	}
	return nil
}
