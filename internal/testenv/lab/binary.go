// Package lab runs the pcnd binary for end-to-end tests, and gives it network
// namespaces to join. Whatever it makes ends with the test.
package lab

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"pcnd/internal/testenv"
)

// Patience bounds every wait. It is generous, as the machine may be loaded.
const Patience = time.Minute

// nobody is the user and group that tests of running without root use.
const nobody = 65534

var (
	binary      string
	sourcesSeen sync.Once
)

// Main builds pcnd, runs the tests and returns their exit status. Call it from TestMain.
func Main(m *testing.M) int {
	dir, err := os.MkdirTemp("", "pcnd-lab-")
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	defer func() { _ = os.RemoveAll(dir) }()
	binary = filepath.Join(dir, "pcnd")
	out, err := exec.Command("go", "build", "-buildvcs=false", "-o", binary, "pcnd/cmd/pcnd").CombinedOutput()
	if err = errors.Join(err, os.Chmod(dir, 0o755), os.Chmod(binary, 0o755)); err != nil {
		fmt.Fprintf(os.Stderr, "building pcnd: %v\n%s", err, out)
		return 1
	}
	return m.Run()
}

// Binary returns the path of the pcnd that Main built.
func Binary(t testing.TB) string {
	t.Helper()
	// go test reuses a result until something that a test opened changes, and
	// cannot see the build. Listing a folder covers its files' sizes and times.
	sourcesSeen.Do(func() {
		testenv.Must(t, filepath.WalkDir(testenv.Root(t), func(_ string, d fs.DirEntry, err error) error {
			if err == nil && d.IsDir() && strings.HasPrefix(d.Name(), ".") {
				return fs.SkipDir
			}
			return nil
		}))
	})
	return binary
}

// WantText checks that got holds every part.
func WantText(t testing.TB, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("no %q in:\n%s", part, got)
		}
	}
}

// Dir makes a folder that any user can write, with a path short enough for sockets.
func Dir(t testing.TB) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "pcnd-")
	testenv.Must(t, err)
	t.Cleanup(func() { testenv.Must(t, os.RemoveAll(dir)) })
	testenv.Must(t, os.Chmod(dir, 0o777))
	return dir
}

// Command prepares pcnd to run in dir, untouched by the caller's PCND_ variables.
// It cannot outlive the test process.
func Command(t testing.TB, dir string, args ...string) *exec.Cmd {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), 5*Patience)
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, Binary(t), args...)
	cmd.Dir = dir
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + dir, "TMPDIR=" + dir, "XDG_RUNTIME_DIR=" + dir}
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd
}

// WithoutRoot makes a Command run as nobody, if the test runs as root.
func WithoutRoot(cmd *exec.Cmd) *exec.Cmd {
	if os.Geteuid() == 0 {
		cmd.SysProcAttr.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
	}
	return cmd
}

// Result is what a finished command left.
type Result struct {
	Stdout, Stderr string

	t testing.TB
}

// WantStdout checks that the output holds every part.
func (r Result) WantStdout(parts ...string) { r.t.Helper(); WantText(r.t, r.Stdout, parts...) }

// WantStderr is the same for errors and the log.
func (r Result) WantStderr(parts ...string) { r.t.Helper(); WantText(r.t, r.Stderr, parts...) }

// Run runs cmd to its end, and fails the test unless it exits with the wanted status.
func Run(t testing.TB, cmd *exec.Cmd, wantExit int) Result {
	t.Helper()
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); cmd.ProcessState == nil {
		t.Fatal(err)
	}
	r := Result{stdout.String(), stderr.String(), t}
	if cmd.ProcessState.ExitCode() != wantExit {
		t.Fatalf("%v: %v, want exit status %d\n%s%s", cmd.Args, cmd.ProcessState, wantExit, r.Stdout, r.Stderr)
	}
	return r
}

// Pcnd is Run for a plain Command.
func Pcnd(t testing.TB, dir string, wantExit int, args ...string) Result {
	t.Helper()
	return Run(t, Command(t, dir, args...), wantExit)
}

// Decode parses JSON that pcnd wrote.
func Decode[T any](t testing.TB, text string) T {
	t.Helper()
	var v T
	if err := json.Unmarshal([]byte(text), &v); err != nil {
		t.Fatalf("%v in %q", err, text)
	}
	return v
}

// ReadFile returns a file's text.
func ReadFile(t testing.TB, path string) string {
	t.Helper()
	return string(testenv.ReadFile(t, path))
}
