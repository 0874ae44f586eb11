package replay

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// destination is a file being written. A regular file is staged under another
// name until commit, so that a replay that fails halfway destroys nothing.
type destination struct {
	name     string   // for messages
	file     *os.File // takes the writes
	target   string   // what commit replaces; empty for a pipe, device or stream
	borrowed bool     // file is a standard stream
}

func openDestination(ctx context.Context, path string, stdout, stderr *os.File) (*destination, error) {
	if isStream(path, stdout) {
		return &destination{name: "standard output", file: stdout, borrowed: true}, nil
	}
	if isStream(path, stderr) {
		return &destination{name: "standard error", file: stderr, borrowed: true}, nil
	}
	d := &destination{name: path}
	// Opening it without truncation proves that it may be written.
	existing, err := openFile(ctx, path, os.O_WRONLY)
	if errors.Is(err, fs.ErrNotExist) {
		return d, d.wrapError(d.stage(nil))
	}
	if err != nil {
		return d, d.wrapError(err)
	}
	info, err := existing.Stat()
	if err != nil || !info.Mode().IsRegular() {
		d.file = existing
		return d, d.wrapError(err)
	}
	_ = existing.Close() // nothing was written
	return d, d.wrapError(d.stage(info))
}

// stage creates the file that will replace old, which is nil if there is none.
func (d *destination) stage(old fs.FileInfo) (err error) {
	d.target = followLinks(d.name)
	dir, _ := filepath.Split(d.target)
	mode := fs.FileMode(0o666)
	if old != nil {
		mode = old.Mode().Perm()
	}
	d.file, err = os.OpenFile(dir+".pcnd-"+rand.Text()[:10], os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	switch {
	case old == nil:
	case err == nil:
		// Undo the umask. A file system without modes refuses, to no harm.
		_ = d.file.Chmod(mode)
	default:
		// The file may be written though its directory may not.
		d.file, err = os.CreateTemp("", "pcnd-")
	}
	return err
}

// wrapError words an error in terms of the user's name for the file, not the staged one.
func (d *destination) wrapError(err error) error {
	if err == nil {
		return nil
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return fmt.Errorf("cannot write %s: %w", d.name, err)
}

func (d *destination) close() error {
	if d.borrowed {
		return nil
	}
	return d.wrapError(d.file.Close())
}

// commit puts a closed file in its place.
func (d *destination) commit() error {
	if d.target == "" || os.Rename(d.file.Name(), d.target) == nil {
		return nil
	}
	// A file that is mounted into a container, for one, can only be rewritten.
	return d.wrapError(copyFile(d.target, d.file.Name()))
}

// release closes the file and removes whatever is still staged.
func (d *destination) release() {
	if d.file == nil {
		return
	}
	// Both fail after a commit, and otherwise an error is being reported already.
	_ = d.close()
	if d.target != "" {
		_ = os.Remove(d.file.Name())
	}
}

func copyFile(to, from string) error {
	src, err := os.Open(from)
	if err != nil {
		return err
	}
	defer func() { _ = src.Close() }()
	dst, err := os.OpenFile(to, os.O_WRONLY|os.O_TRUNC, 0)
	if err != nil {
		return err
	}
	_, err = io.Copy(dst, src)
	return errors.Join(err, dst.Close())
}
