package driver

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"testing"

	"github.com/rs/zerolog"

	"pcnd/internal/dpdk"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/dpdktest"
)

const isolatedVar = "DPDK_TEST_ISOLATED" // set once the tests have a network namespace of their own

var must, wantError = testenv.Must, testenv.WantError

func TestMain(m *testing.M) {
	if os.Geteuid() == 0 && os.Getenv(isolatedVar) == "" {
		cmd := exec.Command("/proc/self/exe", os.Args[1:]...)
		cmd.Env = append(os.Environ(), isolatedVar+"=1")
		cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
		cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}
		if err := cmd.Run(); err == nil || cmd.ProcessState != nil {
			os.Exit(cmd.ProcessState.ExitCode())
		}
	}
	m.Run()
}

// start starts the EAL. log returns what it has logged since, at info level and above.
func start(t *testing.T) (log func() string) {
	file, log := testenv.LogFile(t)
	must(t, dpdk.Init(dpdk.Options{Log: zerolog.New(file).Level(zerolog.InfoLevel)}))
	return log
}

var names int

func uniqueName(prefix string) string { names++; return fmt.Sprint(prefix, names) }

func open(t *testing.T, o Options) *Port {
	t.Helper()
	p, err := Open(o)
	must(t, err)
	t.Cleanup(func() {
		must(t, p.Close())
		p.Pool.Free()
	})
	return p
}

func openRing(t *testing.T, name string, queues int) (*RingPort, *Port) {
	t.Helper()
	r, err := NewRingPort(name, queues, 256)
	must(t, err)
	t.Cleanup(r.Close)
	return r, open(t, Options{Device: r.Device()})
}

// move forwards a burst from each of a port's queues.
func move(from, to *Port) (sent int) {
	for q := range from.RxQueues {
		sent += dpdktest.Move(uint16(from.ID), q, uint16(to.ID))
	}
	return sent
}

// testFrame returns a frame of a local experimental EtherType, with any tags given.
func testFrame(size int, tags ...byte) []byte {
	frame := append([]byte{2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2}, tags...)
	frame = append(frame, 0x88, 0xb5)
	for i := len(frame); i < size; i++ {
		frame = append(frame, byte(i%251))
	}
	return frame
}

// await runs step until the frame comes out of the ring port.
func await(t *testing.T, r *RingPort, want []byte, step func()) {
	t.Helper()
	found := false
	testenv.Eventually(t, fmt.Sprintf("a frame of %d bytes, starting %x", len(want), want[:24]), func() bool {
		step()
		r.Receive(func(got []byte) { found = found || bytes.Equal(got, want) })
		return found
	})
}
