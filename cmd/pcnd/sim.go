package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"pcnd/internal/tools/sim"
	"pcnd/internal/tools/sim/scenario"
	"pcnd/internal/tools/sim/show"
)

const maxSeeds = 1000

type simFlags struct {
	seed  uint64
	seeds int
	json  bool
	plot  string
}

func newSimCommand(a *app) *cobra.Command {
	var f simFlags
	cmd := &cobra.Command{
		Use:   "sim SCENARIO",
		Short: "Run a PCN domain in virtual time",
		Long: "Sim runs a scenario's nodes, calls and failures through the real pipeline and decision\n" +
			"point, and prints admission, termination and recovery figures. It opens no device and\n" +
			"needs no root. With --log-level debug the nodes log as daemons would.",
		Example: "  pcnd sim examples/sim/capacity.yaml --plot load.svg",
		Args:    cobra.ExactArgs(1),
		RunE:    func(cmd *cobra.Command, args []string) error { return a.sim(cmd.Context(), args[0], f) },
	}
	flags := cmd.Flags()
	flags.Uint64Var(&f.seed, "seed", 1, "the first run's `seed`")
	flags.IntVar(&f.seeds, "seeds", 1, "run `N` times, with consecutive seeds")
	flags.BoolVar(&f.json, "json", false, "print each run's figures as JSON")
	flags.StringVar(&f.plot, "plot", "", "draw the first run's load over time in `FILE.svg`")
	return cmd
}

func (f *simFlags) check() error {
	if f.seeds < 1 || f.seeds > maxSeeds {
		return fmt.Errorf("--seeds %d: use a number from 1 to %d", f.seeds, maxSeeds)
	}
	if f.plot == "" {
		return nil
	}
	if !strings.EqualFold(filepath.Ext(f.plot), ".svg") {
		return fmt.Errorf("--plot %q: the plot is SVG; end the name with .svg", f.plot)
	}
	if dir, err := os.Stat(filepath.Dir(f.plot)); err != nil || !dir.IsDir() {
		return fmt.Errorf("--plot %q: there is no such folder; make it first", f.plot)
	}
	return nil
}

func (a *app) sim(ctx context.Context, path string, f simFlags) error {
	if err := f.check(); err != nil {
		return usageError{err}
	}
	s, err := scenario.Load(path)
	if err != nil {
		return err
	}
	a.warn(s.Warnings)
	log := zerolog.Nop()
	if a.log.GetLevel() == zerolog.DebugLevel {
		log = a.log
	}
	runs := make([]*sim.Result, f.seeds)
	for i := range runs {
		if runs[i], err = sim.Run(ctx, s, f.seed+uint64(i), log); err != nil {
			return err
		}
	}
	if f.json {
		err = printJSON(struct {
			Scenario string        `json:"scenario"`
			Duration float64       `json:"duration_seconds"`
			Runs     []*sim.Result `json:"runs"`
		}{s.Name, s.Duration.Seconds(), runs})
	} else {
		err = show.Table(os.Stdout, s, runs)
	}
	if f.plot != "" {
		if len(runs[0].Links)+len(runs[0].Queues) == 0 {
			a.log.Warn().Msg("the plot is empty, as no port has a meter or a queue")
		}
		err = errors.Join(err, os.WriteFile(f.plot, show.Plot(s, runs[0]), 0o666))
	}
	return err
}
