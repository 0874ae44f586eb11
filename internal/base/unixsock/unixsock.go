// Package unixsock clears away the socket file that a killed server left.
package unixsock

import (
	"errors"
	"io/fs"
	"net"
	"os"
	"syscall"
	"time"
)

// ErrTaken says that a live process owns the socket.
var ErrTaken = errors.New("another daemon is using it")

// RemoveStale removes the socket at path if nothing listens on it.
func RemoveStale(network, path string) error {
	info, err := os.Lstat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case info.Mode().Type() != fs.ModeSocket:
		return errors.New("it exists and is not a socket")
	}
	conn, err := net.DialTimeout(network, path, time.Second)
	switch {
	case err == nil:
		return errors.Join(ErrTaken, conn.Close())
	case errors.Is(err, syscall.ECONNREFUSED):
		return os.Remove(path)
	}
	return err
}
