package main

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"pcnd/internal/base/stats"
	"pcnd/internal/config"
	"pcnd/internal/daemon"
)

type runFlags struct {
	config, stats string
	duration      time.Duration
	monitor       netip.AddrPort
}

func newRunCommand(a *app) *cobra.Command {
	var f runFlags
	cmd := &cobra.Command{
		Use:   "run -c FILE",
		Short: "Forward and mark packets",
		Long: "Forward and mark packets until SIGTERM, SIGINT or the end of --duration, then\n" +
			"print the counters. SIGHUP reloads the configuration.",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd, a) },
	}
	requireConfig(cmd, &f.config)
	cmd.Flags().DurationVar(&f.duration, "duration", 0, "stop after this `time`, such as 3s")
	cmd.Flags().StringVar(&f.stats, "stats", "", "write the final counters to `FILE` as JSON, in place of printing them")
	cmd.Flags().String("socket", "", "serve the API on `PATH`, whatever api.socket says")
	cmd.Flags().Func("monitor", "serve the live page, metrics and probes on `ADDR`, whatever monitor.listen says", f.setMonitor)
	return cmd
}

func (f *runFlags) setMonitor(text string) (err error) {
	if f.monitor, err = netip.ParseAddrPort(strings.Replace(text, "localhost:", "127.0.0.1:", 1)); err != nil {
		return errors.New("give an address and port, such as 127.0.0.1:9430 or [::]:9430")
	}
	return nil
}

func (f *runFlags) run(cmd *cobra.Command, a *app) error {
	// Signals are caught from the start, so that one during start-up waits for its end.
	ctx, release := untilSignal(cmd.Context())
	defer release()
	hangup := make(chan os.Signal, 1)
	signal.Notify(hangup, syscall.SIGHUP)
	signal.Ignore(syscall.SIGPIPE) // forwarding outlives the reader of the log

	queue := daemon.NewLogQueue(a.logOutput())
	defer queue.Close()
	a.log = a.log.Output(queue)

	if err := f.check(); err != nil {
		return err
	}
	// A reload reads this name too. Under another, the paths relative to it would seem to have changed.
	file, err := filepath.Abs(f.config)
	if err != nil {
		return err
	}
	cfg, err := daemon.Load(file)
	if err != nil {
		return usageError{err}
	}
	a.warn(cfg.Warnings)
	if err := cfg.RequireDevices(); err != nil {
		return usageError{err}
	}
	credentials, err := a.loadCredentials(cfg)
	if err != nil {
		return err
	}
	return daemon.Run(ctx, daemon.Options{
		Config: cfg, ConfigFile: file, Credentials: credentials, Socket: config.Socket(cmd.Flag("socket"), cfg),
		Monitor: f.monitor, Duration: f.duration, Reload: hangup, Version: version, Log: a.log,
		Report: f.report,
	})
}

func (f *runFlags) check() error {
	if f.duration < 0 {
		return usageError{fmt.Errorf("--duration %v is negative", f.duration)}
	}
	if f.stats == "" {
		return nil
	}
	in, inErr := os.Stat(f.config)
	out, outErr := os.Stat(f.stats)
	if inErr == nil && outErr == nil && os.SameFile(in, out) {
		return usageError{errors.New("--stats names the configuration file, and would overwrite it")}
	}
	return stats.CheckWritable(f.stats)
}

// report writes the final counters to the --stats file; failing that, it prints them.
func (f *runFlags) report(n stats.Node) error {
	var err error
	if f.stats != "" {
		if err = stats.WriteFile(f.stats, n); err == nil {
			return nil
		}
	}
	daemon.Briefly(func() { _, _ = fmt.Print(stats.Summary(n)) }) // a closed stdout does not fail the run
	return err
}

// untilSignal returns a context that SIGTERM or SIGINT ends. Should stopping
// hang, a later signal kills; not at once, as timeout(1) sends two together.
func untilSignal(parent context.Context) (context.Context, context.CancelFunc) {
	const grace = 3 * time.Second
	caught, restore := signal.NotifyContext(parent, syscall.SIGTERM, syscall.SIGINT)
	ctx, cancel := context.WithCancel(caught)
	context.AfterFunc(ctx, func() { time.AfterFunc(grace, restore) })
	return ctx, cancel
}
