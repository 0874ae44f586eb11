package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"time"

	"pcnd/internal/base/stats"
	"pcnd/internal/daemon/api"
)

// The excess bucket is deep enough to ride out a pause of a virtual CPU without losing tokens.
const config = `
dpdk: {workers: [%d], hugepages: off, burst: %d}
api: {socket: %q}
pcn: {dscp: [EF]}
ports:
  - {name: in, device: %q, wire: out}
  - name: out
    device: %q
    meter:
      threshold: {rate: %.0f, depth: 1ms}
      excess: {rate: %.0f, depth: 250ms}
`

// daemon is a running pcnd.
type daemon struct {
	*api.Client
	stop func() error
}

// runPcnd measures pcnd with its meters well below the peer's rate, so that both mark.
func (r *rig) runPcnd(ctx context.Context, peerRate float64) (m marking, err error) {
	d, err := r.startPcnd(ctx, 0.4*peerRate*frameLen*8)
	if err != nil {
		return m, err
	}
	generator, err := r.startGenerator(ctx)
	if err != nil {
		return m, errors.Join(err, d.stop())
	}
	defer generator.close()

	var before, after api.Status
	t, err := r.offer(generator, func() (err error) {
		if before, err = d.Status(ctx); err != nil {
			return err
		}
		if err := sleep(ctx, r.duration); err != nil {
			return err
		}
		after, err = d.Status(ctx)
		return err
	})
	if err := errors.Join(err, d.stop()); err != nil {
		return m, err
	}
	data, err := os.ReadFile(r.path("stats.json"))
	if err != nil {
		return m, err
	}
	var final stats.Node
	if err := json.Unmarshal(data, &final); err != nil {
		return m, err
	}
	m, err = checkMarks(before.Node, after.Node, r.tolerance)
	m.rate = t.rate
	return m, errors.Join(err, checkBalance(t, final))
}

// startPcnd returns once the daemon answers, which is after its ports are open.
func (r *rig) startPcnd(ctx context.Context, excessRate float64) (daemon, error) {
	text := fmt.Sprintf(config, r.cpu, burst, r.path("api.sock"),
		r.memif(0, "server"), r.memif(1, "server"), excessRate/2, excessRate)
	if err := os.WriteFile(r.path("pcnd.yaml"), []byte(text), 0o600); err != nil {
		return daemon{}, err
	}
	cmd := exec.CommandContext(ctx, r.pcnd, "run", "-c", r.path("pcnd.yaml"), "--stats", r.path("stats.json"))
	var log bytes.Buffer
	cmd.Stderr = &log
	if err := cmd.Start(); err != nil {
		return daemon{}, err
	}
	ended := make(chan error, 1)
	go func() { ended <- cmd.Wait() }()
	d := daemon{Client: api.NewClient(r.path("api.sock")), stop: func() error {
		_ = cmd.Process.Signal(syscall.SIGTERM) // it may have ended already
		if err := <-ended; err != nil {
			return fmt.Errorf("%s: %w\n%s", r.pcnd, err, &log)
		}
		return nil
	}}
	for len(ended) == 0 {
		if _, err := d.Status(ctx); err == nil {
			return d, nil
		}
		time.Sleep(50 * time.Millisecond)
	}
	return daemon{}, errors.Join(errors.New("pcnd did not start"), d.stop())
}
