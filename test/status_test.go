package test

import (
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"pcnd/internal/daemon/api"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/lab"
)

type statusWithRates struct {
	api.Status
	Rates struct {
		Seconds float64 `json:"interval_seconds"`
		Ports   map[string]map[string]float64
		Workers []struct {
			Load   float64
			Cycles map[string]float64 `json:"cycles_per_packet"`
		}
	}
}

func TestStatusWatchesRatesAndStages(t *testing.T) {
	d := lab.NewDaemon(t, busyNode).Start()
	watch := d.Command("status", "--watch", "--json", "--interval", "200ms")
	lines := startLines(t, watch)
	next := func() statusWithRates { lines.Scan(); return lab.Decode[statusWithRates](t, lines.Text()) }
	before, now := next(), next()
	for now.Workers[0].TimedPackets == before.Workers[0].TimedPackets {
		before, now = now, next()
	}
	west, worker := now.Rates.Ports["west"], now.Rates.Workers[0]
	want := float64(now.Ports["west"].RxPackets-before.Ports["west"].RxPackets) / (now.ElapsedSeconds - before.ElapsedSeconds)
	if math.Abs(west["rx_packets"]/want-1) > 1e-9 || math.Abs(west["rx_bits"]/want-64*8) > 10 {
		t.Errorf("got %v, want %v packets of 64 bytes", west, want)
	}
	if c := worker.Cycles; worker.Load <= 0 || worker.Load > 1 || c["rx"] <= 0 || c["classify"] <= 0 || c["tx"] <= 0 || c["edge"] != 0 {
		t.Errorf("the worker has %+v", worker)
	}
	d.Pcnd(0, "status", "--interval", "10ms").WantStdout("rx packets/s", "Since start-up")
	d.Pcnd(0, "status", "--interval", "10ms", "--stages").WantStdout("load", "classify", "TSC cycles")
	d.Stop()
	for lines.Scan() {
	}
	if err := watch.Wait(); watch.ProcessState.ExitCode() != 1 {
		t.Errorf("without a daemon, the watch ends with %v", err)
	}
}

func TestRunningConfigStartsTheSameDaemon(t *testing.T) {
	d := lab.NewDaemon(t, metered("50Mbit"))
	d.Cmd.Env = append(d.Cmd.Env, "PCND_DPDK_BURST=16")
	d.Start().Pcnd(0, "set", "East.1", "excess", "60Mbit")
	text := d.Pcnd(0, "config").Stdout
	lab.WantText(t, text, "burst: 16", "excess: {rate: 60Mbit, depth: 10ms}", "encoding: 3-in-1")
	d.Stop()
	d = lab.NewDaemon(t, text).Start()
	if again := d.Pcnd(0, "config").Stdout; again != text {
		t.Errorf("got\n%s\nwant\n%s", again, text)
	}
	d.Pcnd(0, "config", "--json").WantStdout(`"burst": 16`)
	d.Stop()
	if d.Pcnd(0, "config", "--schema").Stdout != lab.ReadFile(t, "../docs/config.schema.json") {
		t.Error("the schema is not the published one")
	}
}

func TestShellCompletesPorts(t *testing.T) {
	d := lab.NewDaemon(t, quietNode).Start()
	complete := func(args ...string) string {
		cmd := lab.Command(t, d.Dir, append([]string{"__complete"}, args...)...)
		cmd.Env = append(cmd.Env, "PCND_API_SOCKET="+d.Socket)
		words, _, _ := strings.Cut(lab.Run(t, cmd, 0).Stdout, ":")
		return words
	}
	lab.WantText(t, complete("trace", "--port", ""), "east\nwest\n")
	lab.WantText(t, complete("set", ""), "east\nwest\n")
	lab.WantText(t, complete("set", "east", ""), "threshold\nexcess\nqueue\n")
	lab.WantText(t, complete("capture", "--direction", ""), "rx\ntx\nboth\n")
	if got := complete("set", "--socket", "none.sock", ""); got != "" {
		t.Errorf("without a daemon: %q", got)
	}

	testenv.NeedTool(t, "bash")
	// The one function of the bash-completion package that the script needs, and compopt outside a real completion.
	bash := exec.CommandContext(t.Context(), "bash", "-c", `source <(pcnd completion bash)
		_get_comp_words_by_ref() { words=(pcnd capture --port w); cword=3 cur=w prev=--port; }
		compopt() { :; }
		__start_pcnd; echo "${COMPREPLY[@]}"`)
	bash.Env = []string{"PATH=" + filepath.Dir(lab.Binary(t)) + ":" + os.Getenv("PATH"), "PCND_API_SOCKET=" + d.Socket}
	if got := lab.Run(t, bash, 0); got.Stdout != "west\n" {
		t.Errorf("bash completes %+v", got)
	}
	d.Stop()
}
