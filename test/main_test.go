// Package test drives the built pcnd binary from end to end.
package test

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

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
