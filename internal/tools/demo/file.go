package demo

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
)

// createCapture makes a new file, and never replaces one.
func createCapture(path string) (f *os.File, err error) {
	if path == "" {
		f, err = os.CreateTemp("", "pcnd-demo-*.pcap")
	} else {
		f, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	}
	switch {
	case errors.Is(err, fs.ErrExist):
		return nil, fmt.Errorf("%s exists already; remove it, or give --capture another name", path)
	case err != nil:
		return nil, fmt.Errorf("cannot make the capture: %w; choose a place with --capture", err)
	}
	return f, nil
}

func discard(f *os.File) error { return errors.Join(f.Close(), os.Remove(f.Name())) }
