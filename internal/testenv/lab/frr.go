package lab

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"pcnd/internal/testenv"
)

// FRR is a routing daemon suite that runs in a namespace.
type FRR struct {
	t   testing.TB
	dir string
}

// FRRScript returns the path of the script that runs FRR.
func FRRScript(t testing.TB) string {
	testenv.NeedTool(t, "vtysh")
	return filepath.Join(testenv.Root(t), "internal", "testenv", "lab", "frr.sh")
}

// FRR starts it with a configuration, and waits until that is loaded. A failed test prints its log.
func (ns *Namespace) FRR(config string) FRR {
	t, f := ns.t, FRR{ns.t, Dir(ns.t)}
	t.Helper()
	testenv.Must(t, os.WriteFile(filepath.Join(f.dir, "frr.conf"), []byte(config), 0o644))
	log, read := testenv.LogFile(t)
	cmd := exec.Command(FRRScript(t), f.dir)
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = log, log, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	testenv.Must(t, ns.Do(cmd.Start))
	t.Cleanup(func() {
		if err := errors.Join(cmd.Process.Kill(), cmd.Wait()); t.Failed() {
			t.Logf("FRR's log (%v):\n%s", err, read())
		}
	})
	testenv.Eventually(t, "FRR to start", func() bool {
		_, err := os.Stat(filepath.Join(f.dir, "ready"))
		return err == nil
	})
	return f
}

// Ask runs commands in vtysh, and returns their output.
func (f FRR) Ask(commands ...string) string {
	f.t.Helper()
	args := []string{"--vty_socket", f.dir}
	for _, command := range commands {
		args = append(args, "-c", command)
	}
	return Run(f.t, exec.Command("vtysh", args...), 0).Stdout
}
