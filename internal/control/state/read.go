package state

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"time"
)

const (
	magic     = "pcnd flow state\n"
	version   = 1
	headerLen = int64(len(magic) + 4)
)

func header() []byte { return order.AppendUint32([]byte(magic), version) }

// MismatchError says that a file does not suit this program or its config. The file is untouched.
type MismatchError struct{ message string }

func (e *MismatchError) Error() string { return e.message }

var errNotStateFile = &MismatchError{"it is not a pcnd state file, and was left untouched; move it away, or choose another path"}

// checkHeader passes an empty file, which is one that nothing was written to yet.
func checkHeader(file *os.File) error {
	var h [headerLen]byte
	n, err := file.ReadAt(h[:], 0)
	switch found := order.Uint32(h[len(magic):]); {
	case err != nil && !errors.Is(err, io.EOF):
		return err
	case n == 0:
		return nil
	case n < len(h) || string(h[:len(magic)]) != magic || found == 0:
		return errNotStateFile
	case found > version:
		return &MismatchError{fmt.Sprintf("it has version %d and this pcnd reads only version %d, so it was left untouched; "+
			"run the newer pcnd, or move the file away to start without its flows", found, version)}
	}
	return nil
}

// contents is what a file's records add up to.
type contents struct {
	live    map[[atStanding]byte]record
	damaged int // bytes that are in no intact record, besides the torn ones
	torn    int // bytes of an unfinished last record
}

func readRecords(file io.ReaderAt, size int64, now time.Time) (contents, error) {
	c := contents{live: map[[atStanding]byte]record{}}
	in := bufio.NewReaderSize(io.NewSectionReader(file, headerLen, max(0, size-headerLen)), int(min(size+recordLen, 1<<16)))
	for aligned := true; ; {
		next, err := in.Peek(recordLen)
		switch {
		case errors.Is(err, io.EOF) && aligned:
			c.torn = len(next)
			return c, nil
		case errors.Is(err, io.EOF):
			c.damaged += len(next)
			return c, nil
		case err != nil:
			return c, err
		}
		r, step := (*record)(next), recordLen
		switch aligned = r.intact(); {
		case !aligned: // the next record may begin at any byte
			c.damaged, step = c.damaged+1, 1
		case r.liveAt(now):
			c.live[[atStanding]byte(next)] = *r
		default:
			delete(c.live, [atStanding]byte(next))
		}
		_, _ = in.Discard(step) // what was peeked is there
	}
}
