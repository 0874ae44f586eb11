package main

import (
	"context"
	"fmt"
	"maps"
	"os"
	"slices"
	"time"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"pcnd/internal/tools/demo"
)

var demos = map[string]func(context.Context, demo.Options) error{"domain": demo.Domain, "l4s": demo.L4S, "mark": demo.Mark}

func newDemoCommand(a *app) *cobra.Command {
	o := demo.Options{Version: version}
	cmd := &cobra.Command{
		Use:       "demo [domain|l4s|mark]",
		Short:     "Watch pcnd at work, with no NIC, hugepages, root or configuration",
		Args:      cobra.MatchAll(cobra.MaximumNArgs(1), cobra.OnlyValidArgs),
		ValidArgs: slices.Sorted(maps.Keys(demos)),
		RunE: func(cmd *cobra.Command, args []string) error {
			if o.Duration < time.Second {
				return usageError{fmt.Errorf("--duration %v is too short; give at least 1s", o.Duration)}
			}
			ctx, release := untilSignal(cmd.Context())
			defer release()
			o.Out, o.Live, o.Colour = os.Stdout, canRedraw(os.Stdout), wantsColour(os.Stdout)
			if o.Log = a.log; !cmd.Flags().Changed("log-level") {
				o.Log = a.log.Level(zerolog.ErrorLevel) // keep the table clear
			}
			return demos[append(args, "domain")[0]](ctx, o)
		},
	}
	cmd.Flags().DurationVar(&o.Duration, "duration", 15*time.Second, "play the demo in this `time`")
	cmd.Flags().StringVar(&o.Capture, "capture", "", "write the packets to this new `FILE`, not a temporary one")
	return cmd
}
