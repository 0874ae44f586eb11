package lab

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"pcnd/internal/testenv"
)

// Namespace is a network namespace. It has no name and only an open file keeps
// it, so not even a killed test leaves it or its devices behind.
type Namespace struct {
	t    testing.TB
	file *os.File
}

const threadNamespace = "/proc/thread-self/ns/net"

// NewNamespace makes an empty network namespace. It needs root.
func NewNamespace(t testing.TB) *Namespace {
	t.Helper()
	testenv.NeedRoot(t)
	testenv.NeedTool(t, "ip")
	ns := &Namespace{t: t}
	testenv.Must(t, visit(func() error { return unix.Unshare(unix.CLONE_NEWNET) }, func() (err error) {
		ns.file, err = os.Open(threadNamespace)
		return err
	}))
	t.Cleanup(func() { testenv.Must(t, ns.file.Close()) })
	return ns
}

// OpenNamespace returns one that something else has made.
func OpenNamespace(t testing.TB, path string) *Namespace {
	t.Helper()
	file, err := os.Open(path)
	testenv.Must(t, err)
	t.Cleanup(func() { testenv.Must(t, file.Close()) })
	return &Namespace{t, file}
}

// Do runs f in the namespace. Sockets that f opens and processes that it starts stay there.
func (ns *Namespace) Do(f func() error) error {
	return visit(func() error { return unix.Setns(int(ns.file.Fd()), unix.CLONE_NEWNET) }, f)
}

// visit takes a thread into a namespace and back. The thread has to live on,
// as its end would send the processes that it started their parent-death signal.
func visit(enter, f func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	home, err := os.Open(threadNamespace)
	if err != nil {
		return err
	}
	defer func() { _ = home.Close() }()
	if err := enter(); err != nil {
		return fmt.Errorf("entering a network namespace: %w", err)
	}
	defer func() {
		if err := unix.Setns(int(home.Fd()), unix.CLONE_NEWNET); err != nil {
			panic(err) // any goroutine could be next on this thread
		}
	}()
	return f()
}

// Path names the namespace to ip(8), as in "ip link set DEVICE netns PATH".
func (ns *Namespace) Path() string { return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), ns.file.Fd()) }

// Run runs a program in the namespace and returns its output. It must succeed.
func (ns *Namespace) Run(name string, args ...string) string {
	ns.t.Helper()
	out, err := ns.Try(name, args...)
	if err != nil {
		ns.t.Fatalf("%s %v: %v\n%s", name, args, err, out)
	}
	return out
}

// Try is Run for a program that may fail.
func (ns *Namespace) Try(name string, args ...string) (string, error) {
	ns.t.Helper()
	testenv.NeedTool(ns.t, name)
	var out []byte
	err := ns.Do(func() (err error) {
		out, err = exec.Command(name, args...).CombinedOutput()
		return err
	})
	return string(out), err
}

// IP runs each command of ip(8).
func (ns *Namespace) IP(commands ...string) {
	ns.t.Helper()
	for _, command := range commands {
		ns.Run("ip", strings.Fields(command)...)
	}
}

// Up gives a device an address such as 192.0.2.1/24 and brings it up, with a
// queue long enough to outlast a stalled worker.
func (ns *Namespace) Up(device, address string, mtu int) {
	ns.t.Helper()
	ns.IP("address add "+address+" dev "+device, fmt.Sprintf("link set dev %s mtu %d txqueuelen 20000 up", device, mtu))
}

// Connect returns both ends of a TCP connection to an address in another namespace.
func (ns *Namespace) Connect(to *Namespace, address string) (client, server net.Conn) {
	ns.t.Helper()
	listener := open(to, func() (net.Listener, error) { return net.Listen("tcp", address) })
	return ns.Dial("tcp", address), open(to, listener.Accept)
}

// Dial connects from the namespace. The address must be numeric, or Go may dial from another thread.
func (ns *Namespace) Dial(network, address string) net.Conn {
	ns.t.Helper()
	return open(ns, func() (net.Conn, error) { return net.DialTimeout(network, address, Patience) })
}

func open[T interface{ Close() error }](ns *Namespace, f func() (T, error)) (socket T) {
	ns.t.Helper()
	testenv.Must(ns.t, ns.Do(func() (err error) {
		socket, err = f()
		return err
	}))
	ns.t.Cleanup(func() {
		if err := socket.Close(); err != nil && !errors.Is(err, net.ErrClosed) {
			ns.t.Error(err)
		}
	})
	return socket
}

// Batch runs many commands of ip(8) in one process, and goes on after one that fails.
func (ns *Namespace) Batch(commands []string) {
	ns.t.Helper()
	file := filepath.Join(Dir(ns.t), "commands")
	testenv.Must(ns.t, os.WriteFile(file, []byte(strings.Join(commands, "\n")+"\n"), 0o600))
	_, _ = ns.Try("ip", "-force", "-batch", file) // the caller looks at the result
}

// Sysctl sets each of some settings such as "ipv4/ip_forward=0", which lie under /proc/sys/net.
func (ns *Namespace) Sysctl(settings ...string) {
	ns.t.Helper()
	for _, setting := range settings {
		name, value, _ := strings.Cut(setting, "=")
		testenv.Must(ns.t, ns.Do(func() error { return os.WriteFile("/proc/sys/net/"+name, []byte(value), 0o600) }))
	}
}
