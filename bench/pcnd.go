package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"os/exec"
	"strings"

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
	simd    string
	workers string
	noMeter bool
}

// result is a trial's counters, once they have passed its checks.
type result struct {
	stats.Node
	rate, etm float64
}

func (t *trial) excessRate() float64 {
	return math.Round(0.35 * t.near * cmp.Or(t.pcn, 1) * float64(frameLen+t.grows) * 8)
}

func (r *rig) configOf(t *trial) string {
	meter := fmt.Sprintf("meter: {threshold: {rate: %.0f, depth: 1ms}, excess: {rate: %.0f, depth: %.0fms}},", t.excessRate()/2, t.excessRate(), excessDepth*1000)
	if t.noMeter || t.leavesDomain() {
		meter = ""
	}
	ports := fmt.Sprintf("{name: out, %s %s device: %q, queues: 1, wire: out}", t.out, meter, t.devices[0])
	if len(t.devices) == 2 {
		ports = fmt.Sprintf("{name: in, %s device: %q, wire: out}, {name: out, %s %s device: %q}", t.in, t.devices[0], t.out, meter, t.devices[1])
	}
	return fmt.Sprintf("dpdk: {workers: [%s], hugepages: off, burst: %d, simd: %s}\napi: {socket: %q}\npcn: {dscp: [EF]}\nports: [%s]\n%s\n",
		cmp.Or(t.workers, fmt.Sprint(r.cpu)), burst, cmp.Or(t.simd, "auto"), r.path("api.sock"), ports, t.config)
}

// writeConfig returns the file's path. It is JSON where there are flows, as YAML cannot hold a million.
func (r *rig) writeConfig(t *trial) (string, error) {
	path, text := r.path("pcnd.yaml"), []byte(r.configOf(t))
	if len(t.flows) > 0 {
		var keys map[string]any
		err := yaml.Unmarshal(text, &keys)
		if err == nil {
			keys["ingress"] = json.RawMessage(`{"flows": [` + strings.Join(t.flows, ",") + "]}")
			text, err = json.Marshal(keys)
		}
		if path = r.path("pcnd.json"); err != nil {
			return "", err
		}
	}
	return path, os.WriteFile(path, text, 0o600)
}

func (r *rig) run(t trial) (result, error) {
	config, err := r.writeConfig(&t)
	if err != nil {
		return result{}, err
	}
	cmd := exec.Command(r.pcnd, "run", "-c", config, "--duration", r.duration.String(), "--stats", r.path("stats.json"))
	cmd.Env = append(os.Environ(), t.env...)
	if _, err := output(cmd); err != nil {
		return result{}, err
	}
	s, err := r.readStats()
	if err != nil {
		return result{}, err
	}
	out := s.Ports["out"]
	res := result{Node: s, rate: float64(out.TxPackets) / s.ElapsedSeconds, etm: float64(out.PCN.MarkedETM.Packets) / float64(out.TxPackets)}
	if err := t.check(&s); err != nil {
		return res, fmt.Errorf("%s: the run is void: %w", t.name, err)
	}
	return res, nil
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

// check makes sure that the work was done, and that the marks were the right ones.
func (t *trial) check(s *stats.Node) error {
	var rx stats.Port
	for _, p := range s.Ports {
		rx.RxPackets, rx.RxBytes = rx.RxPackets+p.RxPackets, rx.RxBytes+p.RxBytes
	}
	out := s.Ports["out"]
	sent := float64(out.TxPackets)
	if grew := float64(out.TxBytes)/sent - float64(rx.RxBytes)/float64(rx.RxPackets); len(s.Drops) > 0 || s.Unaccounted() != 0 || !(math.Abs(grew-float64(t.grows)) < 0.01) {
		return fmt.Errorf("frames grew by %.2f bytes, not %d; drops: %v", grew, t.grows, s.Drops)
	}
	if t.leavesDomain() {
		if a := s.Egress.Aggregates["a"]; a.NM.Packets+a.ThM.Packets+a.ETM.Packets != out.TxPackets || a.Reports == 0 {
			return fmt.Errorf("the egress measured %+v of %d packets", a, out.TxPackets)
		}
	}
	if t.noMeter || t.leavesDomain() {
		return nil
	}
	pcn := &out.PCN
	if changed := float64(pcn.MarkedETM.Packets+pcn.MarkedThM.Packets) / sent; math.Abs(changed-cmp.Or(t.pcn, 1)) > 0.01 {
		return fmt.Errorf("%.1f%% of the packets were marked", 100*changed)
	}
	offered := float64(pcn.NM.Bytes + pcn.ThM.Bytes + pcn.ETM.Bytes)
	due := 1 - t.excessRate()/8*(s.ElapsedSeconds+excessDepth)/offered
	if share := float64(pcn.ETM.Bytes) / offered; math.Abs(share-due) > 0.02 {
		return fmt.Errorf("%.1f%% were excess-marked where %.1f%% were due; if the machine is busy, run again", 100*share, 100*due)
	}
	return nil
}

// cycles returns the TSC cycles that the first worker spent on a packet in some stages.
func (res *result) cycles(stages ...string) (sum float64) {
	w := res.Workers[0]
	for _, stage := range stages {
		sum += float64(w.StageCycles[stage]) / float64(w.TimedPackets)
	}
	return sum
}
