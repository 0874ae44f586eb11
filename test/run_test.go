package test

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"pcnd/internal/daemon/api"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/lab"
)

// quietPorts receive nothing, and with idleSleep cost next to no CPU.
const (
	idleSleep  = "dpdk: {idle: sleep}\n"
	quietPorts = `
ports:
  - {name: west, device: "net_null0,no-rx=1", wire: east}
  - {name: east, device: "net_null1,no-rx=1"}
`
	quietNode = idleSleep + quietPorts
)

func TestNullPortsWithoutRoot(t *testing.T) {
	d := lab.NewDaemon(t, `
ports:
  - {name: west, device: "net_null0,size=100", wire: east}
  - {name: east, device: "net_null1,no-rx=1"}
`, "--duration", "500ms")
	lab.WithoutRoot(d.Cmd)
	n := d.Launch().Finish()

	west, east := n.Ports["west"], n.Ports["east"]
	if west.RxPackets == 0 || east.TxPackets != west.RxPackets || east.TxBytes != 100*east.TxPackets {
		t.Errorf("west %+v\neast %+v\ndrops %v", west, east, n.Drops)
	}
	if n.ElapsedSeconds < 0.4 || n.ElapsedSeconds > lab.Patience.Seconds() {
		t.Errorf("a run of 0.5 s reports %g s", n.ElapsedSeconds)
	}
}

func TestIdleMemory(t *testing.T) {
	d := lab.NewDaemon(t, quietPorts).Start()
	status := lab.ReadFile(t, fmt.Sprintf("/proc/%d/status", d.Cmd.Process.Pid))
	d.Stop()
	peak, err := strconv.Atoi(regexp.MustCompile(`VmHWM:\s*(\d+) kB`).FindStringSubmatch(status)[1])
	must(t, err)
	megabytes := peak * 1024 / 1e6
	t.Logf("peak resident size: %d MB", megabytes)
	if megabytes >= 400 {
		t.Error("want under 400 MB")
	}
}

func TestSignalsDuringStartUp(t *testing.T) {
	for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGINT} {
		// The daemon cannot get past reading its configuration until the test has signalled.
		d := lab.NewDaemon(t, "")
		must(t, os.Remove(d.ConfigFile))
		must(t, syscall.Mkfifo(d.ConfigFile, 0o600))
		d.Launch()
		var pipe *os.File
		testenv.Eventually(t, "the daemon to open its configuration", func() bool {
			var err error
			pipe, err = os.OpenFile(d.ConfigFile, os.O_WRONLY|syscall.O_NONBLOCK, 0)
			return err == nil
		})
		d.Signal(syscall.SIGHUP)
		d.Signal(signal)
		_, err := pipe.WriteString(quietNode)
		must(t, errors.Join(err, pipe.Close()))

		d.Finish()
		if _, err := os.Stat(d.Socket); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("%v: the socket is left behind", signal)
		}
	}
}

func TestSocketBelongsToTheLiveDaemon(t *testing.T) {
	first := lab.NewDaemon(t, quietNode).Start()
	rival := func() *lab.Daemon {
		d := lab.NewDaemon(t, quietNode)
		d.Socket = first.Socket
		return d
	}
	rival().Launch().Wait(1, "another daemon is using it")
	if pid := first.Status().PID; pid != first.Cmd.Process.Pid {
		t.Errorf("process %d answers, want the first daemon", pid)
	}

	first.Kill()
	first.Pcnd(1, "status").WantStderr("no daemon is listening")
	third := rival().Start()
	if pid := third.Status().PID; pid != third.Cmd.Process.Pid {
		t.Errorf("process %d answers, want the third daemon", pid)
	}
	third.Stop()
}

func TestOtherUsersCannotReachTheSocket(t *testing.T) {
	testenv.NeedRoot(t)
	d := lab.NewDaemon(t, quietNode).Start()
	runWithoutRoot(t, d.Dir, 1, "status", "--socket", d.Socket).WantStderr("no permission")
	d.Stop()
}

// Without root the default socket is under XDG_RUNTIME_DIR, which is the test's own folder.
func TestDaemonsShareTheDefaultSocket(t *testing.T) {
	runtimeDir := lab.Dir(t)
	prepare := func() *lab.Daemon {
		d := lab.NewDaemon(t, quietNode)
		d.Socket = ""
		lab.WithoutRoot(d.Cmd).Env = append(d.Cmd.Env, "XDG_RUNTIME_DIR="+runtimeDir)
		return d
	}
	first, second := prepare().Start(), prepare().Start()
	lab.WantText(t, second.Log(), "running without the API")
	second.Stop()

	r := runWithoutRoot(t, runtimeDir, 0, "status", "--json")
	if pid := lab.Decode[api.Status](t, r.Stdout).PID; pid != first.Cmd.Process.Pid {
		t.Errorf("process %d answers, want the first daemon", pid)
	}

	// The same path is an error for a daemon that asks for it.
	socket := regexp.MustCompile(`"socket":"(.*?)"`).FindStringSubmatch(first.Log())[1]
	if rel, err := filepath.Rel(runtimeDir, socket); err != nil || !filepath.IsLocal(rel) {
		t.Fatalf("the default socket %s is outside %s", socket, runtimeDir)
	}
	third := prepare()
	third.Socket = socket
	third.Launch().Wait(1)
	first.Stop()
}

// Status 2 says that the config is wrong, and so that a restart is of no use.
func TestCrashEndsBySignalWithItsStacks(t *testing.T) {
	for _, signal := range []syscall.Signal{syscall.SIGSEGV, syscall.SIGABRT, syscall.SIGBUS, syscall.SIGILL, syscall.SIGQUIT} {
		d := lab.NewDaemon(t, quietNode)
		d.Cmd.Env = append(d.Cmd.Env, "GOTRACEBACK=single") // Go's default, which must not win
		must(t, unix.Prlimit(d.Start().Cmd.Process.Pid, unix.RLIMIT_CORE, &unix.Rlimit{}, nil))
		d.Signal(signal)
		if d.Wait(-1); !strings.Contains(d.Log(), "lcore_run") {
			t.Errorf("%v left no stack of the worker", signal)
		}
	}
}
