package state

import (
	"bufio"
	"errors"
	"io"
	"io/fs"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// slack is how far the file may grow beyond twice its compacted size.
	slack        = 1 << 20
	compactRetry = 5 * time.Second
	// longestRest is between two steps of a compaction.
	longestRest = 3 * time.Millisecond
)

func (f *File) compactIfDue() {
	_, err := os.Lstat(f.path)
	deleted := errors.Is(err, fs.ErrNotExist)
	f.mu.Lock()
	due := deleted || f.rewrite || f.size > 2*f.compacted+slack
	f.mu.Unlock()
	if !due || time.Now().Before(f.retryAt) {
		return
	}
	if err := f.compact(); err == nil {
		f.retryAt = time.Time{}
	} else {
		if f.retryAt.IsZero() {
			f.log.Error().Str("alarm", "state_file").Err(err).Msg("cannot rewrite the state file, and will keep trying; free some space, or check its folder")
		}
		f.retryAt = time.Now().Add(compactRetry)
	}
}

// compact replaces the file by one with a record for each flow and entry, while writing goes on.
func (f *File) compact() error {
	name := f.path + ".new"
	if err := os.Remove(name); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	next, err := os.OpenFile(name, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	old, from := f.file, f.length()
	size, err := f.writeLive(next, from)
	if err == nil {
		err = f.replace(next, from)
	}
	if err != nil {
		return errors.Join(err, next.Close(), os.Remove(name))
	}
	f.compacted, f.kept = size, false
	return f.closeGently(old, from)
}

// rest lets requests run, unless the daemon waits to stop.
func (f *File) rest(d time.Duration) {
	select {
	case <-time.After(min(d, longestRest)):
	case <-f.closing:
	}
}

// closeGently frees a replaced file's cache in steps, as the kernel takes long to do it at once.
func (f *File) closeGently(old *os.File, size int64) error {
	const step = 1 << 20
	for at := int64(0); at+step < size; at += step {
		_ = unix.Fadvise(int(old.Fd()), at, step, unix.FADV_DONTNEED) // only advice
		f.rest(longestRest)
	}
	return old.Close()
}

func (f *File) length() int64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	return max(f.size, headerLen)
}

// gentleReader keeps compaction from holding up requests, for which a node may have only the same CPU.
// It rests for a multiple of the time that its caller took over the last piece.
type gentleReader struct {
	io.Reader
	file   *File
	rested time.Time
}

func (f *File) readGently(length int64) io.Reader {
	return &gentleReader{records(f.file, length), f, time.Now()}
}

func (r *gentleReader) Read(b []byte) (int, error) {
	const piece, multiple = 64 << 10, 6
	r.file.rest(multiple * time.Since(r.rested))
	r.rested = time.Now()
	return r.Reader.Read(b[:min(len(b), piece)])
}

func (f *File) writeLive(to *os.File, length int64) (size int64, err error) {
	c, err := readRecords(f.readGently(length), time.Now())
	if err != nil {
		return 0, err
	}
	if err := f.keepDamaged(c); err != nil {
		return 0, err
	}
	out := bufio.NewWriterSize(to, 1<<16)    // it keeps its first error for Flush
	_, _ = out.Write(header(entriesVersion)) // until swap knows better
	for _, r := range c.live {
		_, _ = out.Write(r[:])
	}
	err = c.eachEntry(f.readGently(length), func(e entry) { _, _ = out.Write(e) })
	return headerLen + c.size(), errors.Join(err, out.Flush(), f.fsync(to))
}

// replace adds to next what has been written from an offset on, and makes it the state file.
// The old file gets no fsync meanwhile, so all that is on the disk there is so in next too.
func (f *File) replace(next *os.File, from int64) error {
	f.syncing.Lock()
	defer f.syncing.Unlock()
	to := f.length()
	if err := errors.Join(f.copyRange(next, from, to), f.fsync(next)); err != nil {
		return err
	}
	if err := f.swap(next, to); err != nil {
		return err
	}
	f.onSyncError(f.syncFolder())
	return nil
}

// swap is the only step that writers wait for.
func (f *File) swap(next *os.File, from int64) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if err := f.copyRange(next, from, max(from, f.size)); err != nil {
		return err
	}
	size, err := next.Seek(0, io.SeekCurrent)
	if err != nil {
		return err
	}
	if _, err := next.WriteAt(header(f.version), 0); err != nil {
		return err
	}
	if err := os.Rename(next.Name(), f.path); err != nil {
		return err
	}
	f.file, f.size, f.reserved, f.unsynced, f.syncErr, f.rewrite = next, size, 0, true, nil, false
	f.alarmOn(f.reserve())
	return nil
}

func (f *File) copyRange(next *os.File, from, to int64) error {
	_, err := io.CopyN(next, io.NewSectionReader(f.file, from, to-from), to-from)
	return err
}
