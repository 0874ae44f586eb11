package test

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"pcnd/internal/testenv/lab"
)

// The manual starts a daemon as 'pcnd run -c pcnd.yaml', with its token and state beside that file.
func TestReloadAfterAStartByRelativePath(t *testing.T) {
	d := lab.NewDaemon(t, keepingFlows("flows.state", 16))
	d.Cmd.Args[slices.Index(d.Cmd.Args, d.ConfigFile)] = filepath.Base(d.ConfigFile)
	d.Cmd.Env = append(d.Cmd.Env, "PCND_API_TOKEN_FILE=token")
	lab.Must(t, os.WriteFile(filepath.Join(d.Dir, "token"), []byte(token), 0o600))
	lab.WantText(t, d.Start().Pcnd(0, "reload").Stdout, "reloaded "+d.ConfigFile)
	d.Stop()
}
