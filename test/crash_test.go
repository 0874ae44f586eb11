package test

import (
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"pcnd/internal/testenv/lab"
)

// Status 2 says that the config is wrong, and so that a restart is of no use.
func TestCrashEndsBySignalWithItsStacks(t *testing.T) {
	for _, signal := range []syscall.Signal{syscall.SIGSEGV, syscall.SIGABRT, syscall.SIGBUS, syscall.SIGILL, syscall.SIGQUIT} {
		d := lab.NewDaemon(t, idleSleep+quietPorts)
		d.Cmd.Env = append(d.Cmd.Env, "GOTRACEBACK=single") // Go's default, which must not win
		lab.Must(t, unix.Prlimit(d.Start().Cmd.Process.Pid, unix.RLIMIT_CORE, &unix.Rlimit{}, nil))
		d.Signal(signal)
		if d.Wait(-1); !strings.Contains(d.Log(), "lcore_run") {
			t.Errorf("%v left no stack of the worker", signal)
		}
	}
}
