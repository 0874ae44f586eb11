// Package test drives the built pcnd binary from end to end.
package test

import (
	"bufio"
	"errors"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"pcnd/internal/testenv"
	"pcnd/internal/testenv/lab"
)

var must = testenv.Must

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
	must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// startLines starts a command, and returns the lines of its output.
func startLines(t *testing.T, cmd *exec.Cmd) *bufio.Scanner {
	t.Helper()
	out, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	return bufio.NewScanner(out)
}

// sendRaw opens a connection for the length of the test, and writes text to it.
func sendRaw(t *testing.T, network, address, text string) net.Conn {
	t.Helper()
	conn, err := net.Dial(network, address)
	must(t, err)
	t.Cleanup(func() { must(t, conn.Close()) })
	must(t, conn.SetDeadline(time.Now().Add(lab.Patience)))
	_, err = io.WriteString(conn, text)
	must(t, err)
	return conn
}

// runWithoutRoot is lab.Pcnd for a user with no rights.
func runWithoutRoot(t *testing.T, dir string, wantExit int, args ...string) lab.Result {
	t.Helper()
	return lab.Run(t, lab.WithoutRoot(lab.Command(t, dir, args...)), wantExit)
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
