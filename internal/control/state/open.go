package state

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/sys/unix"
)

// Open locks a state file, which it makes if there is none, and returns the flows that have not
// ended by now. More than maxFlows of them are a *MismatchError, as is a newer or a foreign file.
func Open(path string, maxFlows int, log zerolog.Logger) (*File, []Flow, error) {
	f := newFile(path, log)
	flows, err := f.open(maxFlows)
	if err != nil {
		return nil, nil, errors.Join(fmt.Errorf("ingress.state_file %s: %w", path, err), f.release())
	}
	f.repeat(f.sync)
	f.repeat(f.compactIfDue)
	return f, flows, nil
}

func newFile(path string, log zerolog.Logger) *File {
	return &File{path: path, log: log.With().Str("state_file", path).Logger(), fsync: (*os.File).Sync, closing: make(chan struct{})}
}

func (f *File) open(maxFlows int) (flows []Flow, err error) {
	if err := f.checkPath(); err != nil {
		return nil, err
	}
	if err := f.takeLock(); err != nil {
		return nil, err
	}
	if f.file, err = os.OpenFile(f.path, os.O_RDWR|os.O_CREATE, 0o600); err != nil {
		return nil, err
	}
	// Until the lock was taken, another daemon could have replaced the file.
	info, err := f.file.Stat()
	if err != nil {
		return nil, err
	}
	if f.version, err = readVersion(f.file); err != nil {
		return nil, err
	}
	c, err := readRecords(records(f.file, info.Size()), time.Now())
	if err != nil {
		return nil, err
	}
	if len(c.live) > maxFlows {
		return nil, &MismatchError{fmt.Sprintf("it holds %d flows and ingress.max_flows is %d, so it was left untouched; "+
			"raise that, or move the file away to start without its flows", len(c.live), maxFlows)}
	}
	f.size, f.compacted, f.opened = info.Size()-int64(c.torn), c.size(), map[string]entry{}
	if err := c.eachEntry(records(f.file, info.Size()), func(e entry) { f.opened[e.key()] = slices.Clone(e) }); err != nil {
		return nil, err
	}
	if err := f.repair(c); err != nil {
		return nil, err
	}
	f.alarmOn(f.reserve()) // a full disk is no reason not to forward
	flows = make([]Flow, 0, len(c.live))
	for _, r := range c.live {
		flows = append(flows, r.decode())
	}
	return flows, nil
}

// checkPath refuses a wrong file before anything is made beside it. It also follows
// symbolic links, so that a file has one lock, and compaction does not replace a link.
func (f *File) checkPath() error {
	if _, err := os.Lstat(f.path); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	info, err := os.Stat(f.path)
	if err != nil {
		return err
	}
	if !info.Mode().IsRegular() {
		return &MismatchError{"it is not a regular file; name one, such as /var/lib/pcnd/flows.state"}
	}
	if f.path, err = filepath.EvalSymlinks(f.path); err != nil {
		return err
	}
	file, err := os.Open(f.path)
	if err != nil {
		return err
	}
	_, err = readVersion(file)
	return errors.Join(err, file.Close())
}

// takeLock locks a file of its own, as compaction replaces the state file.
func (f *File) takeLock() (err error) {
	if f.lock, err = os.OpenFile(f.path+".lock", os.O_RDWR|os.O_CREATE|unix.O_NOFOLLOW, 0o600); err != nil {
		return fmt.Errorf("%w; its folder must exist, and be writable", err)
	}
	err = unix.Flock(int(f.lock.Fd()), unix.LOCK_EX|unix.LOCK_NB)
	if errors.Is(err, unix.EWOULDBLOCK) {
		return errors.New("another daemon is using it; stop that one, or give this one a file of its own")
	}
	return err
}

func (f *File) repair(c contents) error {
	if c.torn > 0 {
		f.log.Warn().Int("bytes", c.torn).Msg("the state file ends in an unfinished record, which is ignored")
	}
	if c.damaged == 0 {
		if c.torn > 0 {
			return f.file.Truncate(f.size)
		}
		return nil
	}
	if err := f.keepDamaged(c); err != nil {
		return fmt.Errorf("%w; move it away to start without its flows", err)
	}
	f.size, f.rewrite = f.size+int64(c.torn), true
	f.compactIfDue()
	return nil
}

// keepDamaged gives a damaged file a second name, which needs no room on the disk,
// and is a copy once the file is rewritten.
func (f *File) keepDamaged(c contents) error {
	if c.damaged == 0 || f.kept {
		return nil
	}
	name := f.path + ".damaged-" + time.Now().UTC().Format("20060102T150405.000000Z")
	if err := os.Link(f.path, name); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("it is damaged, and no copy can be kept: %w", err)
	}
	f.kept = true
	f.log.Error().Str("alarm", "state_damaged").Int("bytes", c.damaged).Str("copy", name).
		Msg("part of the state file is unreadable, and the changes in that part are lost; check the disk and the list of flows")
	return nil
}
