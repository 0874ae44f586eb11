package lab

import (
	"bufio"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"pcnd/internal/base/stats"
	"pcnd/internal/daemon/api"
	"pcnd/internal/testenv"
)

// Daemon is one 'pcnd run', with a folder of its own for its files.
type Daemon struct {
	Dir, ConfigFile, StatsFile string
	// These may be changed before Launch.
	Cmd       *exec.Cmd
	Socket    string     // given as --socket, unless empty
	Namespace *Namespace // nil is the test's own

	t       testing.TB
	logFile string
	exited  chan struct{}
}

// NewDaemon prepares a daemon with this configuration, and further arguments to run.
func NewDaemon(t testing.TB, config string, args ...string) *Daemon {
	t.Helper()
	dir := Dir(t)
	d := &Daemon{
		Dir: dir, ConfigFile: filepath.Join(dir, "pcnd.yaml"), StatsFile: filepath.Join(dir, "stats.json"),
		Socket: filepath.Join(dir, "api.sock"), t: t, logFile: filepath.Join(dir, "log"), exited: make(chan struct{}),
	}
	d.Cmd = Command(t, dir, append([]string{"run", "-c", d.ConfigFile, "--stats", d.StatsFile}, args...)...)
	d.WriteConfig(config)
	return d
}

// WriteConfig replaces the daemon's configuration file.
func (d *Daemon) WriteConfig(config string) {
	d.t.Helper()
	testenv.Must(d.t, os.WriteFile(d.ConfigFile, []byte(config), 0o644))
	testenv.Must(d.t, os.Chmod(d.ConfigFile, 0o644)) // whatever the umask, as the daemon may be another user
}

// Launch starts the process without waiting for it to be ready. A failed test prints its log.
func (d *Daemon) Launch() *Daemon {
	d.t.Helper()
	log, err := os.Create(d.logFile)
	testenv.Must(d.t, err)
	defer func() { testenv.Must(d.t, log.Close()) }()
	if d.Cmd.Stderr == nil {
		d.Cmd.Stderr = log
	}
	if d.Socket != "" {
		d.Cmd.Args = append(d.Cmd.Args, "--socket", d.Socket)
	}
	if d.Namespace != nil {
		testenv.Must(d.t, d.Namespace.Do(d.Cmd.Start))
	} else {
		testenv.Must(d.t, d.Cmd.Start())
	}
	go func() {
		_ = d.Cmd.Wait() // ProcessState has the outcome
		close(d.exited)
	}()
	d.t.Cleanup(func() {
		_ = d.Cmd.Process.Kill() // it may have ended already
		<-d.exited
		if d.t.Failed() {
			d.t.Logf("the daemon's log:\n%s", d.Log())
		}
	})
	return d
}

// Start launches the daemon and waits until it forwards.
func (d *Daemon) Start() *Daemon {
	d.t.Helper()
	d.Launch().WaitLog(`"message":"ready"`)
	return d
}

// Log returns what the daemon has written to stderr.
func (d *Daemon) Log() string { return ReadFile(d.t, d.logFile) }

// WaitLog waits until the log holds text.
func (d *Daemon) WaitLog(text string) {
	d.t.Helper()
	testenv.Eventually(d.t, "the log to say "+text, func() bool {
		exited := d.Exited()
		found := strings.Contains(d.Log(), text)
		if exited && !found {
			d.t.Fatalf("the daemon ended (%v) before it logged %s", d.Cmd.ProcessState, text)
		}
		return found
	})
}

// Exited reports whether the process has ended.
func (d *Daemon) Exited() bool {
	select {
	case <-d.exited:
		return true
	default:
		return false
	}
}

// Signal sends the daemon a signal. After SIGSTOP it waits until every thread has stopped.
func (d *Daemon) Signal(s syscall.Signal) {
	d.t.Helper()
	testenv.Must(d.t, d.Cmd.Process.Signal(s))
	if s == syscall.SIGSTOP {
		testenv.Must(d.t, unix.Waitid(unix.P_PID, d.Cmd.Process.Pid, new(unix.Siginfo), unix.WSTOPPED|unix.WEXITED|unix.WNOWAIT, nil))
	}
}

// Command prepares a command such as status, for this daemon.
func (d *Daemon) Command(args ...string) *exec.Cmd {
	return Command(d.t, d.Dir, append(args, "--socket", d.Socket)...)
}

// Pcnd runs such a command, and checks its exit status.
func (d *Daemon) Pcnd(wantExit int, args ...string) Result {
	d.t.Helper()
	return Run(d.t, d.Command(args...), wantExit)
}

// Status asks the API for the daemon's state.
func (d *Daemon) Status() api.Status {
	d.t.Helper()
	s, err := api.NewClient(d.Socket).Status(d.t.Context())
	testenv.Must(d.t, err)
	return s
}

// Wait waits for the process to end, and checks its exit status and log. -1 is death by a signal.
func (d *Daemon) Wait(wantExit int, logged ...string) {
	d.t.Helper()
	select {
	case <-d.exited:
	case <-time.After(Patience):
		d.t.Fatal("the daemon does not end")
	}
	if d.Cmd.ProcessState.ExitCode() != wantExit {
		d.t.Fatalf("the daemon ended with %v, want exit status %d", d.Cmd.ProcessState, wantExit)
	}
	WantText(d.t, d.Log(), logged...)
}

// Kill ends the process by SIGKILL.
func (d *Daemon) Kill() {
	d.t.Helper()
	d.Signal(syscall.SIGKILL)
	d.Wait(-1)
}

// Finish waits for a clean end and returns the final counters, which must balance.
func (d *Daemon) Finish() stats.Node {
	d.t.Helper()
	d.Wait(0)
	n := Decode[stats.Node](d.t, ReadFile(d.t, d.StatsFile))
	if left := n.Unaccounted(); left != 0 {
		d.t.Errorf("%d packets are not accounted for in %+v", left, n)
	}
	return n
}

// Stop is Finish after a SIGTERM.
func (d *Daemon) Stop() stats.Node {
	d.t.Helper()
	d.Signal(syscall.SIGTERM)
	return d.Finish()
}

// Stream is a command under way, whose first line on stderr has been read.
type Stream struct {
	*exec.Cmd
	Out io.Reader

	t      testing.TB
	stderr io.Reader
}

// Stream starts a Command, whose first line must hold that text.
func (d *Daemon) Stream(first string, args ...string) Stream {
	t, cmd := d.t, d.Command(args...)
	t.Helper()
	stdout, err := cmd.StdoutPipe()
	testenv.Must(t, err)
	pipe, err := cmd.StderrPipe()
	testenv.Must(t, err)
	testenv.Must(t, cmd.Start())
	stderr := bufio.NewReader(pipe)
	if line, err := stderr.ReadString('\n'); !strings.Contains(line, first) {
		t.Fatalf("%v began with %q, %v", args, line, err)
	}
	return Stream{cmd, stdout, t, stderr}
}

// Finish reads the rest, and checks that the exit status is one of those wanted.
func (s Stream) Finish(wantExits ...int) Result {
	s.t.Helper()
	stdout, err := io.ReadAll(s.Out)
	testenv.Must(s.t, err)
	stderr, err := io.ReadAll(s.stderr)
	testenv.Must(s.t, err)
	if err := s.Wait(); !slices.Contains(wantExits, s.ProcessState.ExitCode()) {
		s.t.Fatalf("%v: %v, want exit status %v\n%s", s.Args, err, wantExits, stderr)
	}
	return Result{string(stdout), string(stderr), s.t}
}
