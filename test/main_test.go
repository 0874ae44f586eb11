// Package test drives the built pcnd binary from end to end.
package test

import (
	"bufio"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
	"golang.org/x/sys/unix"

	"pcnd/internal/testenv/lab"
)

func TestMain(m *testing.M) { os.Exit(lab.Main(m)) }

func TestScripts(t *testing.T) {
	binary := lab.Binary(t)
	testscript.Run(t, testscript.Params{
		Dir: filepath.Join("testdata", "script"),
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			// "exits 2 pcnd ARGS" runs pcnd and checks its exact exit status.
			"exits": func(ts *testscript.TestScript, negated bool, args []string) {
				if negated || len(args) < 2 || args[1] != "pcnd" {
					ts.Fatalf("usage: exits STATUS pcnd ARGS")
				}
				got, err := 0, ts.Exec(binary, args[2:]...)
				if exit, ok := errors.AsType[*exec.ExitError](err); ok {
					got, err = exit.ExitCode(), nil
				}
				ts.Check(err)
				if strconv.Itoa(got) != args[0] {
					ts.Fatalf("exit status %d, want %s", got, args[0])
				}
			},
		},
	})
}

func writeFile(t *testing.T, dir, name, content string) (path string) {
	t.Helper()
	path = filepath.Join(dir, name)
	lab.Must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// startLines starts a command, and returns the lines of its output.
func startLines(t *testing.T, cmd *exec.Cmd) *bufio.Scanner {
	t.Helper()
	out, err := cmd.StdoutPipe()
	lab.Must(t, err)
	lab.Must(t, cmd.Start())
	return bufio.NewScanner(out)
}

// runIP runs each command of ip(8) in a namespace.
func runIP(ns *lab.Namespace, commands ...string) {
	for _, command := range commands {
		ns.Run("ip", strings.Fields(command)...)
	}
}

// daemonIn prepares a daemon that runs in a namespace.
func daemonIn(t testing.TB, ns *lab.Namespace, config string) *lab.Daemon {
	d := lab.NewDaemon(t, config)
	d.Namespace = ns
	return d
}

func newIsolated(t testing.TB, config string) *lab.Daemon {
	return daemonIn(t, lab.NewNamespace(t), config)
}

func allowedCPUs(t *testing.T) (cpus []int) {
	var allowed unix.CPUSet
	lab.Must(t, unix.SchedGetaffinity(0, &allowed))
	for cpu := 0; len(cpus) < allowed.Count(); cpu++ {
		if allowed.IsSet(cpu) {
			cpus = append(cpus, cpu)
		}
	}
	return cpus
}
