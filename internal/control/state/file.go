package state

import (
	"errors"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/sys/unix"
)

const (
	syncInterval = 500 * time.Millisecond
	// headroom is disk that is claimed ahead, for the flows already in the file when the disk fills.
	headroom     = 256 << 10
	headroomStep = 64 << 10
)

// File is an open state file. Its methods may be called concurrently.
type File struct {
	path       string
	log        zerolog.Logger
	fsync      func(*os.File) error // tests make it fail
	lock       *os.File
	closing    chan struct{} // closed by Close
	background sync.WaitGroup
	opened     map[string]entry // until they are taken

	// Only for compaction.
	compacted int64 // the size that it last left
	retryAt   time.Time
	kept      bool // the file is damaged, and has a copy

	// Held over an fsync, which writers never wait for. Changing file needs both locks, this one first.
	syncing sync.Mutex

	mu       sync.Mutex // guards the rest
	file     *os.File
	version  uint32
	size     int64
	reserved int64
	unsynced bool
	syncErr  error // why the disk may not hold what was written, until the file is rewritten
	rewrite  bool  // compaction is due, whatever the size
	alarmed  bool
}

// Add writes a flow that is new to the file. When the disk fills, it fails before Update does.
func (f *File) Add(flow Flow) error {
	r := encode(flow)
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.add(r[:])
}

func (f *File) add(data []byte) error {
	if err := errors.Join(f.syncErr, f.reserve()); err != nil {
		f.alarmOn(err)
		return err
	}
	err := f.write(data)
	if err == nil && f.alarmed {
		f.alarmed = false
		f.log.Info().Msg("the state file can be written again")
	}
	return err
}

// Update writes a change to a flow that is in the file.
func (f *File) Update(flow Flow) error {
	r := encode(flow)
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.update(r[:])
}

func (f *File) update(data []byte) error {
	f.alarmOn(f.reserve()) // and go on, as this is what the headroom is for
	return f.write(data)
}

func (f *File) write(data []byte) error {
	written, err := 0, f.writeHeader()
	if err == nil {
		written, err = f.file.WriteAt(data, f.size)
	}
	if err != nil {
		f.alarmOn(err)
		return f.cutUnfinished(written, err)
	}
	f.size, f.unsynced = f.size+int64(written), true
	return nil
}

// writeHeader gives an empty file its header, durably, lest a power cut leave what looks foreign.
func (f *File) writeHeader() error {
	if f.size > 0 {
		return nil
	}
	if _, err := f.file.WriteAt(header(f.version), 0); err != nil {
		return err
	}
	if err := errors.Join(f.fsync(f.file), f.syncFolder()); err != nil {
		return err
	}
	f.size = headerLen
	return nil
}

func (f *File) reserve() error {
	if err := f.writeHeader(); err != nil || f.size+headroom <= f.reserved {
		return err
	}
	const length = headroom + headroomStep
	for {
		switch err := unix.Fallocate(int(f.file.Fd()), unix.FALLOC_FL_KEEP_SIZE, f.size, length); {
		case errors.Is(err, unix.EINTR):
		case err == nil, errors.Is(err, errors.ErrUnsupported):
			f.reserved = f.size + length
			return nil
		default:
			return &os.PathError{Op: "extend", Path: f.path, Err: err}
		}
	}
}

// alarmOn raises the alarm, unless err is nil.
func (f *File) alarmOn(err error) {
	if err != nil && !f.alarmed {
		f.alarmed = true
		f.log.Error().Str("alarm", "state_file").Err(err).
			Msg("cannot write the state file, so new flows are refused; free some space, or check the disk. Admitted flows go on")
	}
}

func (f *File) sync() {
	f.syncing.Lock()
	defer f.syncing.Unlock()
	f.mu.Lock()
	due := f.unsynced
	f.unsynced = false
	f.mu.Unlock()
	if due {
		f.onSyncError(f.fsync(f.file))
	}
}

// onSyncError notes an fsync's error. Linux does not try those pages again, so only a new file will do.
func (f *File) onSyncError(err error) {
	if err != nil {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.syncErr, f.rewrite = err, true
		f.alarmOn(err)
	}
}

func (f *File) syncFolder() error {
	dir, err := os.Open(filepath.Dir(f.path))
	if err != nil {
		return err
	}
	return errors.Join(f.fsync(dir), dir.Close())
}

func (f *File) repeat(step func()) {
	f.background.Go(func() {
		for tick := time.Tick(syncInterval); ; {
			select {
			case <-f.closing:
				return
			case <-tick:
				step()
			}
		}
	})
}

// Close puts all that was written on the disk, and gives up the lock.
func (f *File) Close() error {
	close(f.closing)
	f.background.Wait()
	var err error
	if f.syncErr != nil {
		err = f.compact()
	}
	return errors.Join(err, f.fsync(f.file), f.release())
}

func (f *File) release() (err error) {
	for _, file := range []*os.File{f.file, f.lock} {
		if file != nil {
			err = errors.Join(err, file.Close())
		}
	}
	return err
}
