package main

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"sync/atomic"
	"syscall"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"pcnd/internal/config"
	"pcnd/internal/control/offline"
	"pcnd/internal/tools/replay"
)

type replayFlags struct {
	config, stats string
	in, out       []string
}

func newReplayCommand(a *app) *cobra.Command {
	var f replayFlags
	cmd := &cobra.Command{
		Use:   "replay -c FILE --in PORT=CAPTURE [--out PORT=CAPTURE]",
		Short: "Run captures through the pipeline on their own timestamps",
		Long: "Replay feeds pcap or pcapng captures to the ports of a configuration and writes what\n" +
			"leaves them. It opens no device and needs no root. '-' is standard input or output.",
		Example: "  pcnd replay -c pcnd.yaml --in west=calls.pcap --out east=marked.pcap",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return a.replay(cmd.Context(), f) },
	}
	flags := cmd.Flags()
	flags.StringVarP(&f.config, "config", "c", "", "configuration `FILE`")
	flags.StringArrayVar(&f.in, "in", nil, "`PORT=CAPTURE` to receive; several are merged by time")
	flags.StringArrayVar(&f.out, "out", nil, "`PORT=CAPTURE` to write; pcapng if it ends in .pcapng, else pcap")
	flags.StringVar(&f.stats, "stats", "", "write the counters to `FILE` as JSON")
	return cmd
}

func (a *app) replay(ctx context.Context, f replayFlags) error {
	if f.config == "" || len(f.in) == 0 {
		return usageError{errors.New("replay needs -c FILE and at least one --in PORT=CAPTURE")}
	}
	cfg, err := a.loadConfig(f.config)
	if err != nil {
		return err
	}
	clock := new(captureClock)
	a.log = zerolog.New(a.logOutput()).Level(a.log.GetLevel()).Hook(clock)
	job, err := a.replayJob(cfg, f)
	if err != nil {
		return usageError{err}
	}

	// A closed pipe must be an error like any other, so that staged files are removed.
	signal.Ignore(syscall.SIGPIPE)
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal kills, in case an output blocks

	node, err := offline.Open(cfg, a.log)
	if err != nil {
		return err
	}
	clock.node.Store(node)
	err = job.Run(ctx, node)
	clock.node.Store(nil)
	return errors.Join(err, node.Close())
}

// captureClock stamps the log with the captures' time while packets are replayed.
type captureClock struct {
	node atomic.Pointer[offline.Node] // DPDK logs from a goroutine of its own
}

// Run implements zerolog.Hook.
func (c *captureClock) Run(e *zerolog.Event, _ zerolog.Level, _ string) {
	if node := c.node.Load(); node != nil && !node.Time().IsZero() {
		e.Time(zerolog.TimestampFieldName, node.Time())
	} else {
		e.Timestamp()
	}
}

func (a *app) replayJob(cfg *config.Config, f replayFlags) (job *replay.Job, err error) {
	job = &replay.Job{
		Config: f.config, Stats: f.stats, Log: a.log,
		Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr,
		Progress: isTerminal(os.Stderr) && os.Getenv("TERM") != "dumb",
	}
	for _, port := range cfg.Ports {
		job.Ports = append(job.Ports, port.Name)
	}
	if job.In, err = job.Bind("--in", f.in); err != nil {
		return nil, err
	}
	if job.Out, err = job.Bind("--out", f.out); err != nil {
		return nil, err
	}
	return job, job.Check()
}
