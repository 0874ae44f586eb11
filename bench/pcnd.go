package main

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"os/exec"
	"strings"
	"syscall"

	"go.yaml.in/yaml/v3"

	"pcnd/internal/base/stats"
)

// excessDepth, in seconds, rides out a pause of the virtual CPU without losing tokens.
const excessDepth = 0.02

// trial is one run of pcnd.
type trial struct {
	workload
	ports
	// near is a rate that pcnd will reach at least half of. The meters are set well below, so that both mark.
	near    float64
	workers string
	noMeter bool
	hosts   bool // the routed ports have host interfaces, in place of addresses
}

// result is a trial's counters, once they have passed its checks.
type result struct {
	stats.Node
	rate float64
}

// excessRate is that of each outgoing port.
func (t *trial) excessRate() float64 {
	return math.Round(0.35 * t.near * cmp.Or(t.pcn, 1) * (t.meanLen + t.grows) * 8 / float64(len(t.exits())))
}

func (r *rig) configOf(t *trial) string {
	meter := fmt.Sprintf("meter: {threshold: {rate: %.0f, depth: 1ms}, excess: {rate: %.0f, depth: %.0fms}},", t.excessRate()/2, t.excessRate(), excessDepth*1000)
	if t.noMeter || t.leavesDomain() {
		meter = ""
	}
	ports := fmt.Sprintf("{name: out, %s %s device: %q, queues: 1, wire: out}", t.out, meter, t.devices[0])
	switch {
	case t.routed != nil:
		in, keys := routedIn, exit.keys
		if t.hosts {
			in, keys = `mac: "02:00:00:00:00:02", host: in0,`, func(e exit) string { return "host: " + e.name + "0," }
		}
		ports = fmt.Sprintf("{name: in, %s device: %q}", in, t.devices[0])
		for i, exit := range t.routed {
			ports += fmt.Sprintf(",\n  {name: %s, %s %s device: \"net_null%d,no-rx=1\"}", exit.name, keys(exit), meter, i+1)
		}
	case len(t.devices) == 2:
		ports = fmt.Sprintf("{name: in, %s device: %q, wire: out}, {name: out, %s %s device: %q}", t.in, t.devices[0], t.out, meter, t.devices[1])
	}
	return fmt.Sprintf("dpdk: {workers: [%s], hugepages: off, burst: %d, simd: %s}\napi: {socket: %q}\npcn: {dscp: [EF]}\nports: [%s]\n%s\n",
		cmp.Or(t.workers, fmt.Sprint(r.cpu)), burst, r.simd, r.path("api.sock"), ports, t.config)
}

// writeConfig returns the file's path. It is JSON where there are flows, as YAML cannot hold a million.
func (r *rig) writeConfig(t *trial) (string, error) {
	path, text := r.fileOf(t.workload, ".yaml"), []byte(r.configOf(t))
	if len(t.flows) > 0 {
		var keys map[string]any
		err := yaml.Unmarshal(text, &keys)
		if err == nil {
			keys["ingress"] = json.RawMessage(`{"flows": [` + strings.Join(t.flows, ",") + "]}")
			text, err = json.Marshal(keys)
		}
		if path = r.fileOf(t.workload, ".json"); err != nil {
			return "", err
		}
	}
	return path, os.WriteFile(path, text, 0o600)
}

// trialOf sets a workload up, with its meters placed by a run without any.
func (r *rig) trialOf(w workload) (trial, error) {
	p, err := r.portsFor(w)
	if err != nil {
		return trial{}, err
	}
	unmetered, err := r.run(trial{workload: w, ports: p, noMeter: true})
	return trial{workload: w, ports: p, near: unmetered.rate}, err
}

// run repeats a void run twice at most, since one long pause of the CPU refills the meters.
func (r *rig) run(t trial) (result, error) {
	config, err := r.writeConfig(&t)
	if err != nil {
		return result{}, err
	}
	for try := 1; ; try++ {
		res, err := r.runOnce(&t, config)
		if err != nil {
			return res, err
		}
		if err = t.check(&res.Node); err == nil {
			return res, nil
		}
		if err = fmt.Errorf("%s: the run is void: %w", t.name, err); try == 3 || len(res.Drops) > 0 {
			return res, err
		}
		fmt.Fprintln(os.Stderr, "again:", err)
	}
}

func (r *rig) runOnce(t *trial, config string) (result, error) {
	cmd := exec.Command(r.pcnd, "run", "-c", config, "--duration", r.duration.String(), "--stats", r.path("stats.json"))
	cmd.Env = append(os.Environ(), t.env...)
	if _, err := output(cmd); err != nil {
		return result{}, err
	}
	s, err := r.readStats()
	if err != nil {
		return result{}, err
	}
	res := result{Node: s}
	for _, exit := range t.exits() {
		res.rate += float64(s.Ports[exit.name].TxPackets) / s.ElapsedSeconds
	}
	return res, nil
}

// start runs a daemon, and returns once it forwards.
func (r *rig) start(config string, attributes *syscall.SysProcAttr, args ...string) (*exec.Cmd, error) {
	cmd := exec.Command(r.pcnd, append([]string{"run", "-c", config, "--duration", "10m"}, args...)...)
	cmd.SysProcAttr = attributes
	stderr, err := cmd.StderrPipe()
	if err = cmp.Or(err, cmd.Start()); err != nil {
		return nil, err
	}
	var log string
	for lines := bufio.NewScanner(stderr); !strings.Contains(log, `"ready"`); log += lines.Text() + "\n" {
		if !lines.Scan() {
			return nil, fmt.Errorf("pcnd did not start (%w):\n%s", cmd.Wait(), log)
		}
	}
	return cmd, nil
}

func stop(daemon *exec.Cmd) error {
	return errors.Join(daemon.Process.Signal(syscall.SIGCONT), daemon.Process.Signal(syscall.SIGTERM), daemon.Wait())
}

func (r *rig) readStats() (s stats.Node, err error) {
	data, err := os.ReadFile(r.path("stats.json"))
	if err != nil {
		return s, err
	}
	return s, json.Unmarshal(data, &s)
}

// rateOf returns a measurement for inTurns that also keeps the whole result.
func (r *rig) rateOf(t *trial, last *result) func() (float64, error) {
	return func() (_ float64, err error) {
		*last, err = r.run(*t)
		return last.rate, err
	}
}

// cycles returns the TSC cycles that the first worker spent on a packet in some stages.
func (res *result) cycles(stages ...string) (sum float64) {
	w := res.Workers[0]
	for _, stage := range stages {
		sum += float64(w.StageCycles[stage]) / float64(w.TimedPackets)
	}
	return sum
}
