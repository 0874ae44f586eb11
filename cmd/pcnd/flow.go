package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"pcnd/internal/base/flow"
	"pcnd/internal/config"
	"pcnd/internal/control/admission"
	"pcnd/internal/daemon/api"
)

const flowExample = "udp 192.0.2.1:5000 198.51.100.1:6000"

func newFlowCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:        "flow",
		SuggestFor: []string{"flows"},
		Short:      "Request, release and watch flows at a running ingress",
		Args:       cobra.NoArgs,
		RunE:       func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(newFlowRequestCommand(), newFlowReleaseCommand(), newFlowListCommand(), newFlowShowCommand(), newFlowEventsCommand())
	return cmd
}

// flowArgs reads a flow as three words, or as the one that the daemon prints.
func flowArgs(key *flow.Key) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) (err error) {
		fields := strings.Fields(strings.ReplaceAll(strings.Join(args, " "), ",", " "))
		if len(fields) != 3 {
			return errors.New("expected PROTOCOL SOURCE DESTINATION, as in '" + flowExample + "'")
		}
		*key, err = flow.Parse(strings.Join(fields, ","))
		return err
	}
}

func newFlowRequestCommand() *cobra.Command {
	var (
		key   flow.Key
		q     api.FlowRequest
		rate  string
		lease time.Duration
	)
	cmd := &cobra.Command{
		Use:   "request PROTOCOL SOURCE DESTINATION --rate RATE",
		Short: "Have a flow admitted, or renew its lease",
		Long: "Have a flow admitted. Asking again renews its lease, and replaces its rate and\n" +
			"priority. A refusal exits with 1, and says why.",
		Example: "  pcnd flow request " + flowExample + " --rate 80kbit",
		Args:    flowArgs(&key),
	}
	cmd.Flags().StringVar(&rate, "rate", "", "the `RATE` of IP bytes that the flow is policed to, such as 80kbit")
	cmd.Flags().Uint8Var(&q.Priority, "priority", 0, "a `number` up to 255; the lowest is terminated first")
	cmd.Flags().DurationVar(&lease, "lease", 0, "the `time` until it must be renewed (default: decision.lease)")
	cobra.CheckErr(cmd.MarkFlagRequired("rate"))
	return remote(cmd, func(ctx context.Context, c *api.Client) (f admission.Flow, err error) {
		if q.Rate, err = config.ParseRate(rate); err != nil {
			return f, usageError{fmt.Errorf("--rate: %w", err)}
		}
		q.LeaseSeconds = lease.Seconds()
		if err := api.CheckLease(q.LeaseSeconds); err != nil {
			return f, usageError{errors.New("--lease: " + err.Error())} // unwrapped, as it is not the daemon's refusal
		}
		return c.RequestFlow(ctx, key, q)
	}, showAdmission)
}

func newFlowReleaseCommand() *cobra.Command {
	var key flow.Key
	return remote(&cobra.Command{
		Use:     "release PROTOCOL SOURCE DESTINATION",
		Short:   "Give a flow up; doing so twice is harmless",
		Example: "  pcnd flow release " + flowExample,
		Args:    flowArgs(&key),
	}, func(ctx context.Context, c *api.Client) (api.Released, error) {
		return c.ReleaseFlow(ctx, key)
	}, showRelease)
}

func newFlowShowCommand() *cobra.Command {
	var key flow.Key
	return remote(&cobra.Command{
		Use:     "show PROTOCOL SOURCE DESTINATION",
		Short:   "Show one flow",
		Example: "  pcnd flow show " + flowExample,
		Args:    flowArgs(&key),
	}, func(ctx context.Context, c *api.Client) (admission.Flow, error) {
		return c.Flow(ctx, key)
	}, func(f admission.Flow) string { return showFlows(api.Flows{Flows: []admission.Flow{f}}) })
}

func newFlowListCommand() *cobra.Command {
	var state, aggregate string
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List the flows of calls, and the signalled and implicit ones",
		Args:  cobra.MatchAll(cobra.NoArgs, func(*cobra.Command, []string) error { return api.CheckState(state) }),
	}
	cmd.Flags().StringVar(&state, "state", "", "only those in this `state`: admitted, blocked or terminated")
	cmd.Flags().StringVar(&aggregate, "aggregate", "", "only those of the aggregate with this `name`")
	return remote(cmd, func(ctx context.Context, c *api.Client) (api.Flows, error) {
		return c.Flows(ctx, state, aggregate)
	}, showFlows)
}

func newFlowEventsCommand() *cobra.Command {
	var after string
	cmd := &cobra.Command{
		Use:   "events",
		Short: "Print flows as they are terminated or expire, until the daemon stops",
		Args:  cobra.NoArgs,
	}
	cmd.Flags().StringVar(&after, "after", "", "resume after the event with this `ID`; 0 gives all that are kept")
	return connected(cmd, func(c *api.Client, _ []string, asJSON bool) error {
		return c.Events(cmd.Context(), after, func(e api.Event) error { return printItem(e, asJSON, showEvent) })
	})
}
