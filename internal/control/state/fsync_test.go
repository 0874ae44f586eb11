package state

import (
	"bytes"
	"errors"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/sys/unix"
)

// failingDisk is a File whose fsyncs fail on demand, and whose background steps the test takes.
type failingDisk struct {
	*File
	failing bool
	logged  bytes.Buffer
}

func openOnFailingDisk(t *testing.T, path string, failing bool) *failingDisk {
	t.Helper()
	d := &failingDisk{failing: failing}
	d.File = newFile(path, zerolog.New(&d.logged))
	d.fsync = func(file *os.File) error {
		if d.failing {
			return unix.EIO
		}
		return file.Sync()
	}
	_, err := d.open(8)
	must(t, err)
	return d
}

func wantEIO(t *testing.T, err error) {
	t.Helper()
	if !errors.Is(err, unix.EIO) {
		t.Fatalf("got %v, want the fsync's error", err)
	}
}

func TestFailedFsyncRefusesNewFlowsUntilTheFileIsRewritten(t *testing.T) {
	path := fileOf(t, nil)
	d := openOnFailingDisk(t, path, false)
	must(t, d.Add(call(1)))
	must(t, d.Add(call(2)))
	d.failing = true
	d.sync()
	wantEIO(t, d.Add(call(3)))
	must(t, d.Update(Flow{Key: call(2).Key}))
	d.compactIfDue()
	wantEIO(t, d.Add(call(3)))
	run(t, fileOf(t, read(t, path)), calls(1), nil) // what a crash would leave now

	// An fsync that succeeds later says nothing of the pages that failed.
	d.failing = false
	d.sync()
	wantEIO(t, d.Add(call(3)))

	d.retryAt = time.Time{}
	d.compactIfDue()
	must(t, d.Add(call(4)))
	must(t, d.Close())
	run(t, path, calls(1, 4), nil)
	if log := d.logged.String(); !strings.Contains(log, "new flows are refused") || !strings.Contains(log, "written again") {
		t.Errorf("want an alarm and a recovery, got %s", log)
	}
}

func TestFailedFsyncOfANewFile(t *testing.T) {
	path := fileOf(t, nil)
	d := openOnFailingDisk(t, path, true)
	wantEIO(t, d.Add(call(1)))
	d.failing = false
	must(t, d.Add(call(2)))
	must(t, d.Close())
	run(t, path, calls(2), nil)
}

func TestCloseRewritesTheFileAfterAFailedFsync(t *testing.T) {
	path := fileOf(t, nil)
	d := openOnFailingDisk(t, path, false)
	must(t, d.Add(call(1)))
	d.failing = true
	d.sync()
	d.failing = false
	before, err := os.Stat(path)
	must(t, errors.Join(err, d.Close()))
	after, err := os.Stat(path)
	if must(t, err); os.SameFile(before, after) {
		t.Error("the pages that failed were left as they are")
	}
	run(t, path, calls(1), nil)
}
