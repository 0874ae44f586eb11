package state

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"pcnd/internal/testenv"
)

func TestFullDisk(t *testing.T) {
	testenv.NeedRoot(t)
	dir := t.TempDir()
	if err := unix.Mount("tmpfs", dir, "tmpfs", 0, "size=1m"); err != nil {
		testenv.Lacks(t, "the right to mount a tmpfs: "+err.Error())
	}
	t.Cleanup(func() { must(t, unix.Unmount(dir, 0)) })
	path, ballast := filepath.Join(dir, "flows.state"), filepath.Join(dir, "ballast")
	full := func(err error) {
		t.Helper()
		if !errors.Is(err, unix.ENOSPC) {
			t.Fatalf("got %v, want a full disk", err)
		}
	}
	fill := func() { full(os.WriteFile(ballast, make([]byte, 2<<20), 0o600)) }

	fill()
	var want []Flow
	log := run(t, path, nil, func(f *File) {
		full(f.Add(call(0)))
		must(t, os.Remove(ballast))
		must(t, f.Add(call(0)))
		want = calls(0)

		fill()
		err := f.Add(call(1))
		for ; err == nil; err = f.Add(call(len(want))) {
			want = append(want, call(len(want)))
		}
		full(err)
		// Renewals go on in the headroom, and the last that was taken is the one that is kept.
		renewals, next := 0, call(0)
		for err = f.Update(next); err == nil; err = f.Update(next) {
			want[0] = next
			renewals, next.Rate = renewals+1, next.Rate+1
		}
		if full(err); renewals < 3600 {
			t.Errorf("only %d renewals fitted", renewals)
		}
	})
	if strings.Count(log, `"alarm":"state_file"`) != 2 || strings.Count(log, "written again") != 1 {
		t.Errorf("want two alarms and a recovery, got %s", log)
	}
	run(t, path, want, func(f *File) {
		added := call(len(want))
		full(f.Add(added))
		must(t, os.Remove(ballast))
		must(t, f.Add(added))
		want = append(want, added)
	})
	run(t, path, want, nil)
}
