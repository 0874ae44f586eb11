package main

import (
	"cmp"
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

func newReplayCommand(a *app) *cobra.Command {
	job := &replay.Job{Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr}
	var in, out []string
	cmd := &cobra.Command{
		Use:   "replay -c FILE --in PORT=CAPTURE [--out PORT=CAPTURE]",
		Short: "Run captures through the pipeline on their own timestamps",
		Long: "Replay feeds pcap or pcapng captures to the ports of a configuration and writes what\n" +
			"leaves them. It opens no device and needs no root. '-' is standard input or output.",
		Example: "  pcnd replay -c pcnd.yaml --in west=calls.pcap --out east=marked.pcap",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return a.replay(cmd.Context(), job, in, out) },
	}
	flags := cmd.Flags()
	flags.StringVarP(&job.Config, "config", "c", "", "configuration `FILE`")
	flags.StringArrayVar(&in, "in", nil, "`PORT=CAPTURE` to receive; several are merged by time")
	flags.StringArrayVar(&out, "out", nil, "`PORT=CAPTURE` to write; pcapng if it ends in .pcapng, else pcap")
	flags.StringVar(&job.Stats, "stats", "", "write the counters to `FILE` as JSON")
	return cmd
}

func (a *app) replay(ctx context.Context, job *replay.Job, in, out []string) error {
	if job.Config == "" || len(in) == 0 {
		return usageError{errors.New("replay needs -c FILE and at least one --in PORT=CAPTURE")}
	}
	cfg, err := a.loadConfig(job.Config)
	if err != nil {
		return err
	}
	clock := new(captureClock)
	a.log = zerolog.New(a.logOutput()).Level(a.log.GetLevel()).Hook(clock)
	job.Ports, job.Log, job.Progress = config.PortNames(cfg.Ports), a.log, canRedraw(os.Stderr)
	var inErr, outErr error
	job.In, inErr = job.Bind("--in", in)
	job.Out, outErr = job.Bind("--out", out)
	if err := cmp.Or(inErr, outErr, job.Check()); err != nil {
		return usageError{err}
	}

	ctx, stop := untilInterrupt(ctx)
	defer stop()

	node, err := offline.Open(cfg, a.log)
	if err != nil {
		return err
	}
	clock.node.Store(node)
	err = job.Run(ctx, node)
	clock.node.Store(nil)
	return errors.Join(err, node.Close())
}

// untilInterrupt returns a context that SIGINT or SIGTERM ends. A second signal kills, in case an
// output blocks. A closed pipe becomes an error like any other, so that the command can tidy up.
func untilInterrupt(parent context.Context) (context.Context, context.CancelFunc) {
	signal.Ignore(syscall.SIGPIPE)
	ctx, stop := signal.NotifyContext(parent, os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, stop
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
