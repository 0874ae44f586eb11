package api

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"

	"pcnd/internal/base/unixsock"
)

// maxSocketPath is what fits in sockaddr_un, less the closing NUL.
const maxSocketPath = 107

// socket is a listener together with the lock that makes its path ours.
type socket struct {
	net.Listener
	close func() error // runs once
}

func (s socket) Close() error { return s.close() }

// Listen makes a unix socket at path that only this user can reach, replacing
// one that a dead daemon left. Closing the listener removes it.
func Listen(path string) (_ net.Listener, err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("cannot listen on %s: %w", path, err)
		}
	}()
	address, err := socketAddress(path)
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(filepath.Dir(address), 0o700); err != nil {
		return nil, err
	}
	lock, err := takeLock(address + ".lock")
	if err != nil {
		return nil, err
	}
	var l net.Listener
	// The lock alone cannot tell: its file may have been deleted, or the listener not be pcnd.
	if err = unixsock.RemoveStale("unix", address); err == nil {
		l, err = (&net.ListenConfig{Control: ownerOnly}).Listen(context.Background(), "unix", address)
	}
	if err != nil {
		return nil, errors.Join(err, dropLock(lock))
	}
	return socket{l, sync.OnceValue(func() error { return errors.Join(l.Close(), dropLock(lock)) })}, nil
}

func socketAddress(path string) (string, error) {
	if strings.HasPrefix(path, "@") {
		path = "./" + path // Go would make it an abstract socket, which any user can reach
	}
	if len(path) > maxSocketPath {
		return "", fmt.Errorf("the path has %d bytes, and a socket's can have at most %d", len(path), maxSocketPath)
	}
	return path, nil
}

// ownerOnly sets the mode before bind, which Linux copies to the file, so the
// socket is never open to others.
func ownerOnly(_, _ string, c syscall.RawConn) error {
	var chmodErr error
	err := c.Control(func(fd uintptr) { chmodErr = unix.Fchmod(int(fd), 0o600) })
	return errors.Join(err, chmodErr)
}

// takeLock locks the file at path. The kernel unlocks it however the process ends.
func takeLock(path string) (*os.File, error) {
	for {
		f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|unix.O_NOFOLLOW, 0o600)
		if err != nil {
			return nil, err
		}
		held, err := f.Stat()
		if err == nil {
			err = unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB)
		}
		if errors.Is(err, unix.EWOULDBLOCK) {
			err = unixsock.ErrTaken
		}
		if err != nil {
			return nil, errors.Join(err, f.Close())
		}
		if named, err := os.Lstat(path); err == nil && os.SameFile(held, named) {
			return f, nil
		}
		_ = f.Close() // the last owner removed the file between our open and our lock
	}
}

func dropLock(f *os.File) error {
	_ = os.Remove(f.Name()) // one that stays behind does no harm
	return f.Close()
}

// CheckDirectory refuses a socket whose directory belongs to another user, who
// could put their own socket in its place. A missing directory passes.
func CheckDirectory(socket string) error {
	dir := filepath.Dir(socket)
	var st unix.Stat_t
	if unix.Lstat(dir, &st) == nil && st.Uid != 0 && int(st.Uid) != os.Geteuid() {
		return fmt.Errorf("%s belongs to another user (uid %d)", dir, st.Uid)
	}
	return nil
}
