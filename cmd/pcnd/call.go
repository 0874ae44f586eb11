package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"pcnd/internal/base/stats"
	"pcnd/internal/control/calls"
	"pcnd/internal/daemon/api"
)

func newCallCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:        "call",
		SuggestFor: []string{"calls"},
		Short:      "List, show and end the calls that a SIP proxy has told a node of",
		Args:       cobra.NoArgs,
		RunE:       func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(newCallListCommand(),
		callCommand("show ID", "Show one call, with its flows", (*api.Client).Call, showCall),
		callCommand("end ID", "Block a call's flows, and have its proxy hang it up", (*api.Client).HangUp, func(c calls.Call) string {
			return fmt.Sprintf("ended %s; its proxy is to hang it up\n", c.ID)
		}))
	return cmd
}

func newCallListCommand() *cobra.Command {
	var state string
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List the calls",
		Args:  cobra.MatchAll(cobra.NoArgs, func(*cobra.Command, []string) error { return api.CheckCallState(state) }),
	}
	cmd.Flags().StringVar(&state, "state", "", "only those in this `state`: ringing, active, held or ended")
	return remote(cmd, func(ctx context.Context, c *api.Client) (api.Calls, error) { return c.Calls(ctx, state) }, showCalls)
}

func callCommand(use, short string, ask func(*api.Client, context.Context, string) (calls.Call, error), show func(calls.Call) string) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: short, Args: cobra.ExactArgs(1)}
	return remote(cmd, func(ctx context.Context, c *api.Client) (calls.Call, error) { return ask(c, ctx, cmd.Flags().Arg(0)) }, show)
}

func showCalls(list api.Calls) string {
	rows := []string{"call\tstate\tsites\trate\tpriority\tage"}
	for _, c := range list.Calls {
		sites, rate := []string{}, uint64(0)
		for _, r := range c.Reservations {
			sites, rate = append(sites, stats.Printable(r.From)), max(rate, r.Rate)
		}
		if len(sites) == 0 {
			sites = []string{"-"}
		}
		if c.Cause != "" {
			c.State += " (" + string(c.Cause) + ")"
		}
		rows = append(rows, fmt.Sprintf("%s\t%s\t%s\t%s\t%d\t%v", c.ID, c.State, strings.Join(slices.Compact(sites), ", "),
			stats.Rate(rate), c.Priority, time.Since(c.Since).Round(time.Second)))
	}
	return stats.Table(rows)
}

func showCall(c calls.Call) string {
	text := showCalls(api.Calls{Calls: []calls.Call{c}}) + "\n"
	if len(c.Reservations) == 0 {
		return text + "It needs no admission, as it does not run from one site to another.\n"
	}
	rows := []string{"from\tto\tflow\trate"}
	for _, r := range c.Reservations {
		way, unused := stats.Row(stats.Printable(r.From), stats.Printable(r.To)), r.Rate
		for _, f := range r.Flows {
			rows, unused = append(rows, stats.Row(way, f.Key.String(), stats.Rate(f.Rate))), unused-f.Rate
		}
		if unused > 0 {
			rows = append(rows, stats.Row(way, "room for an offer", stats.Rate(unused)))
		}
	}
	return text + stats.Table(rows)
}
