package stats

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// WriteFile writes n to path as JSON. It writes in place, so path may also be
// a pipe or /dev/stdout.
func WriteFile(path string, n Node) error {
	// Readers index these, so they are objects even when empty.
	if n.Drops == nil {
		n.Drops = map[string]uint64{}
	}
	if n.Alarms == nil {
		n.Alarms = map[string]uint64{}
	}
	data, err := json.MarshalIndent(n, "", "  ")
	if err == nil {
		err = os.WriteFile(path, append(data, '\n'), 0o666)
	}
	if err != nil {
		return fmt.Errorf("cannot write the counters: %w", err)
	}
	return nil
}

// CheckWritable finds out ahead of a run whether WriteFile would fail at its
// end. It leaves path as it was.
func CheckWritable(path string) error {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		err = tryCreate(path)
	case info.IsDir():
		err = fmt.Errorf("%s is a directory", path)
	default: // not opened, as closing a pipe would end its reader
		if err = unix.Access(path, unix.W_OK); err != nil {
			err = fmt.Errorf("%s: %w", path, err)
		}
	}
	if err != nil {
		return fmt.Errorf("cannot write the counters: %w", err)
	}
	return nil
}

func tryCreate(path string) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	made, err := filepath.EvalSymlinks(path) // a dangling link is the user's; its target is ours
	if err == nil {
		err = os.Remove(made)
	}
	return errors.Join(err, f.Close())
}
