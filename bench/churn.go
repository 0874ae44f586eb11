package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"time"

	"pcnd/internal/base/stats"
	"pcnd/internal/daemon/api"
	"pcnd/internal/dpdk/host"
)

// window is short, so that a quiet and a disturbed one see the same machine.
const window = 250 * time.Millisecond

// churn prints the rate during reconfiguration and garbage collection, as a ratio to the
// rate of the same daemon just before.
func (r *rig) churn() error {
	t := newTable("Marking and push while the Go side is busy, against the same daemon at rest.", "disturbance", "a second", "ratio", "target")
	run, err := r.trialOf(push)
	if err != nil {
		return err
	}
	config, err := r.writeConfig(&run)
	if err != nil {
		return err
	}
	client := api.NewClient(r.path("api.sock"))
	ctx := context.Background()
	changes := uint64(0)
	for _, d := range []struct {
		name, env string
		disturb   func() error
	}{
		{"rate changes", "GOGC=100", func() error {
			changes++
			_, err := client.SetRate(ctx, "out", "excess", uint64(run.excessRate())+changes%2)
			return err
		}},
		{"garbage collections", "GOGC=1", func() error {
			_, err := client.Status(ctx)
			return err
		}},
	} {
		ratios, perSecond, err := r.disturbed(config, client, d.env, d.disturb)
		if err != nil {
			return err
		}
		t.add(d.name, fmt.Sprintf("%.0f", perSecond[d.name]), fmt.Sprintf("%.3f, of %s", ratios.median(), ratios), ratios.against(0.98))
	}
	return t.print()
}

func (r *rig) disturbed(config string, client *api.Client, env string, disturb func() error) (ratios series, perSecond map[string]float64, err error) {
	windows := 4 * r.rounds * int(r.duration/time.Second)
	cmd := exec.Command(r.pcnd, "run", "-c", config, "--duration", "10m", "--log-level", "warn")
	var log strings.Builder
	cmd.Env, cmd.Stderr = append(os.Environ(), env, "GODEBUG=gctrace=1"), &log
	if err := cmd.Start(); err != nil {
		return nil, nil, err
	}
	unpin := r.pinSelf()
	calls := 0
	rate := func(busy bool) float64 {
		before, err1 := client.Status(context.Background())
		for start, n := time.Now(), 0; time.Since(start) < window && err == nil; n++ {
			if !busy {
				time.Sleep(window)
				break
			}
			time.Sleep(time.Until(start.Add(time.Duration(n) * time.Millisecond)))
			err = disturb()
			calls++
		}
		after, err2 := client.Status(context.Background())
		if err == nil && (err1 != nil || err2 != nil || len(after.Drops) > 0) {
			err = fmt.Errorf("status: %w, %w; drops: %v", err1, err2, after.Drops)
		}
		return sentPerSecond(before.Node, after.Node)
	}
	for try := 0; try < 300; try++ {
		if _, err = client.Status(context.Background()); err == nil {
			break
		}
		time.Sleep(100 * time.Millisecond)
	}
	for i := 0; i < windows && err == nil; i++ {
		quiet := rate(false)
		ratios = append(ratios, rate(true)/quiet)
	}
	unpin()
	_ = cmd.Process.Signal(syscall.SIGTERM) // Wait says if it had failed
	if failure := cmd.Wait(); failure != nil {
		return nil, nil, fmt.Errorf("pcnd: %w\n%s", failure, &log)
	}
	busy := float64(windows) * window.Seconds()
	return ratios, map[string]float64{
		"rate changes": float64(calls) / busy, "garbage collections": float64(strings.Count(log.String(), "\ngc ")) / busy,
	}, err
}

func sentPerSecond(before, after stats.Node) float64 {
	return float64(after.Ports["out"].TxPackets-before.Ports["out"].TxPackets) / (after.ElapsedSeconds - before.ElapsedSeconds)
}

// pinSelf keeps this process's threads off the worker's CPU, as far as it can.
func (r *rig) pinSelf() (undo func()) {
	pin := func(cpus ...int) {
		threads, _ := os.ReadDir("/proc/self/task")
		for _, thread := range threads {
			var id int
			if _, err := fmt.Sscan(thread.Name(), &id); err == nil {
				_ = host.SetAffinity(id, cpus...) // the thread may have ended
			}
		}
	}
	procs := runtime.GOMAXPROCS(1)
	pin(r.mainCPU)
	return func() { pin(host.AllowedCPUs...); runtime.GOMAXPROCS(procs) }
}
