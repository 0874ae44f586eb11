package test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"pcnd/internal/base/stats"
	"pcnd/internal/daemon/api"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/lab"
)

func metered(excess string) string {
	return idleSleep + fmt.Sprintf(`pcn: {dscp: [EF]}
ports:
  - {name: west, device: "net_null0,no-rx=1", wire: East.1}
  - name: East.1
    device: net_null1,no-rx=1
    meter:
      threshold: {rate: 40Mbit, depth: 64kB}
      excess: {rate: %s, depth: 10ms}
`, excess)
}

func wantRates(t *testing.T, d *lab.Daemon, threshold, excess uint64) {
	t.Helper()
	if got, want := d.Status().Ports["East.1"].Meter, (stats.Meter{ThresholdRate: threshold, ExcessRate: excess}); got != want {
		t.Errorf("the rates are %+v, want %+v", got, want)
	}
}

func TestSet(t *testing.T) {
	d := lab.NewDaemon(t, metered("50Mbit")).Start()
	for i, form := range []string{
		"East.1 excess %dMbit", "East.1 excess=%dM", "East.1 Excess = %d Mbit/s",
		"East.1.meter.excess.rate %de6", "East.1.meter.excess.rate=%dMbit",
	} {
		r := d.Pcnd(0, strings.Fields("set "+fmt.Sprintf(form, 51+i))...)
		r.WantStdout(fmt.Sprintf("East.1 excess: %d Mbit/s -> %d Mbit/s", 50+i, 51+i))
		wantRates(t, d, 40e6, uint64(51+i)*1e6)
	}
	got := lab.Decode[api.RateChange](t, d.Pcnd(0, "set", "East.1", "threshold", "30M", "--json").Stdout)
	if want := (api.RateChange{Port: "East.1", Meter: "threshold", From: 40e6, To: 30e6}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}

	d.Pcnd(2, "set", "north", "excess", "60M").WantStderr("north")
	d.Pcnd(0, "set", "west", "excess", "60M").WantStdout("no meter -> 60 Mbit/s")
	d.Pcnd(0, "set", "west", "threshold", "70M").WantStderr(`"level":"warn"`, "excess")
	wantRates(t, d, 30e6, 55e6)
	d.Pcnd(0, "status").WantStdout(d.ConfigFile, "until the next reload: East.1 excess: 50 Mbit/s -> 55 Mbit/s")
	d.Stop()
}

func TestConcurrentSetsLoseNoChange(t *testing.T) {
	d := lab.NewDaemon(t, metered("50Mbit")).Start()
	var wg sync.WaitGroup
	for meter, start := range map[string]uint64{"threshold": 40e6, "excess": 50e6} {
		wg.Go(func() {
			for rate := start; rate < start+50; rate++ {
				if c, err := api.NewClient(d.Socket).SetRate(t.Context(), "East.1", meter, rate+1); err != nil || c.From != rate {
					t.Errorf("%s from %d: got %+v, %v", meter, rate, c, err)
					return
				}
			}
		})
	}
	wg.Wait()
	wantRates(t, d, 40e6+50, 50e6+50)
	d.Stop()
}

func TestReload(t *testing.T) {
	d := lab.NewDaemon(t, metered("50Mbit")).Start()
	d.WriteConfig(metered("60Mbit"))
	d.Signal(syscall.SIGHUP)
	d.WaitLog(`"message":"reloaded"`)
	wantRates(t, d, 40e6, 60e6)

	d.Pcnd(0, "set", "East.1", "threshold", "30Mbit")
	d.WriteConfig(metered("70Mbit"))
	got := lab.Decode[api.Reload](t, d.Pcnd(0, "reload", "--json").Stdout)
	if want := []api.RateChange{{Port: "East.1", Meter: "threshold", From: 30e6, To: 40e6}}; !slices.Equal(got.Reverted, want) {
		t.Errorf("reverted %+v, want %+v", got.Reverted, want)
	}
	wantRates(t, d, 40e6, 70e6)
	if left := d.Status().Overrides; len(left) != 0 {
		t.Errorf("overrides after a reload: %+v", left)
	}
	d.Stop()
}

func TestBadReloadChangesNothing(t *testing.T) {
	d := lab.NewDaemon(t, metered("50Mbit")).Start()
	d.Pcnd(0, "set", "East.1", "threshold", "30Mbit")
	before := d.Status().Generation

	d.WriteConfig(metered("1.5.0"))
	d.Signal(syscall.SIGHUP)
	d.WaitLog("not reloaded")
	d.Pcnd(2, "reload").WantStderr("running configuration stays", "pcnd.yaml:9", "1.5.0")

	// Valid in itself, but the good rate must not go in without the new device.
	d.WriteConfig(strings.Replace(metered("60Mbit"), "net_null0", "net_null7", 1))
	d.Pcnd(2, "reload").WantStderr("device")
	must(t, os.Remove(d.ConfigFile))
	d.Pcnd(2, "reload").WantStderr(d.ConfigFile)
	must(t, syscall.Mkfifo(d.ConfigFile, 0o600))
	d.Pcnd(2, "reload").WantStderr("not a regular file")

	wantRates(t, d, 30e6, 50e6)
	if after := d.Stop().Generation; after != before {
		t.Errorf("the tables went from version %d to %d", before, after)
	}
}

func TestManagementOutlastsTheLogReader(t *testing.T) {
	for _, reader := range []string{"stuck", "gone"} {
		t.Run(reader, func(t *testing.T) {
			r, w, err := os.Pipe()
			must(t, err)
			defer func() { _ = r.Close() }()
			d := lab.NewDaemon(t, metered("50Mbit"))
			d.Cmd.Stderr = w
			d.Launch()
			must(t, w.Close())
			if reader == "gone" {
				must(t, r.Close())
			}
			client := api.NewClient(d.Socket)
			testenv.Eventually(t, "the API", func() bool {
				_, err := client.Status(t.Context())
				return err == nil
			})

			// Each refusal is logged, and together they overflow the pipe and the queue.
			d.WriteConfig(metered("fast"))
			for range 1500 {
				_, err := client.Reload(t.Context())
				if err == nil || !strings.Contains(err.Error(), "not reloaded") {
					t.Fatalf("got %v", err)
				}
			}
			d.Pcnd(0, "set", "East.1", "excess", "60Mbit")
			wantRates(t, d, 40e6, 60e6)
			d.Stop()
		})
	}
}

// The manual starts a daemon as 'pcnd run -c pcnd.yaml', with its token and state beside that file.
func TestReloadAfterAStartByRelativePath(t *testing.T) {
	d := lab.NewDaemon(t, keepingFlows("flows.state", 16))
	d.Cmd.Args[slices.Index(d.Cmd.Args, d.ConfigFile)] = filepath.Base(d.ConfigFile)
	d.Cmd.Env = append(d.Cmd.Env, "PCND_API_TOKEN_FILE=token")
	writeFile(t, d.Dir, "token", token)
	d.Start().Pcnd(0, "reload").WantStdout("reloaded " + d.ConfigFile)
	d.Stop()
}
