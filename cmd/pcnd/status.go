package main

import (
	"context"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"pcnd/internal/base/stats"
	"pcnd/internal/daemon/api"
)

// statusReport is the API's answer, and what has changed since the one before.
type statusReport struct {
	api.Status
	Rates rates `json:"rates"`
}

func newStatusCommand() *cobra.Command {
	var watch, stages bool
	var interval time.Duration
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show a running daemon's rates and counters",
		Args: cobra.MatchAll(cobra.NoArgs, func(*cobra.Command, []string) error {
			return checkTime("--interval", interval, 10*time.Millisecond, time.Hour)
		}),
	}
	cmd.Flags().BoolVarP(&watch, "watch", "w", false, "go on until Ctrl-C")
	cmd.Flags().BoolVar(&stages, "stages", false, "show each worker's load, and its cycles per packet in each stage")
	cmd.Flags().DurationVar(&interval, "interval", 500*time.Millisecond, "the `time` that rates are measured over")
	return connected(cmd, func(c *api.Client, _ []string, asJSON bool) error {
		show := func(r statusReport) string { return showStatus(r, stages) }
		return sampleStatus(cmd.Context(), c, interval, watch, func(r statusReport) error {
			if watch {
				return printItem(r, asJSON, func(r statusReport) string { return nextPage(show(r)) })
			}
			return printAnswer(r, asJSON, show)
		})
	})
}

func sampleStatus(ctx context.Context, c *api.Client, interval time.Duration, watch bool, show func(statusReport) error) error {
	before, err := c.Status(ctx)
	for err == nil {
		time.Sleep(interval)
		var now api.Status
		// The counters of two runs cannot be compared.
		if now, err = c.Status(ctx); err == nil && now.Started.Equal(before.Started) {
			if err = show(statusReport{now, ratesBetween(&before.Node, &now.Node)}); !watch {
				break
			}
		}
		before = now
	}
	return err
}

// nextPage makes text replace the page before it on a terminal, and follow it elsewhere.
func nextPage(text string) string {
	_, height, err := term.GetSize(int(os.Stdout.Fd()))
	if err != nil || os.Getenv("TERM") == "dumb" {
		return time.Now().Format(time.RFC3339) + "\n" + text + "\n"
	}
	lines := strings.Split(strings.TrimSuffix(text, "\n"), "\n")
	if height > 2 && len(lines) >= height {
		lines = append(lines[:height-2], "(the rest does not fit)")
	}
	const home, clearLine, clearRest = "\x1b[H", "\x1b[K", "\x1b[J"
	return home + clearLine + strings.Join(lines, "\n"+clearLine) + "\n" + clearRest
}

func showStatus(s statusReport, stages bool) string {
	up := time.Duration(s.ElapsedSeconds) * time.Second
	head := fmt.Sprintf("pcnd %s, pid %d, up %v, %s (%s)\nconfiguration %s\n",
		s.Version, s.PID, up, plural(len(s.Workers), "worker"), s.SIMD, s.ConfigFile)
	for _, o := range s.Overrides {
		head += "set until the next reload: " + describeChange(o) + "\n"
	}
	head += fmt.Sprintf("\nOver the last %.2f s:\n", s.Rates.IntervalSeconds)
	if stages {
		return head + stagesTable(s.Rates.Workers)
	}
	return head + ratesTables(s.Rates) + "\nSince start-up:\n" + stats.Summary(s.Node)
}
