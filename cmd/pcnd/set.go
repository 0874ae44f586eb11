package main

import (
	"context"
	"errors"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"pcnd/internal/config"
	"pcnd/internal/daemon/api"
)

func newSetCommand(a *app) *cobra.Command {
	var want api.RateChange
	return remote(&cobra.Command{
		Use:   "set PORT threshold|excess|queue RATE",
		Short: "Change a meter's or a queue's rate in a running daemon",
		Long: "Change a meter's rate in a running daemon, without losing a packet. The file is\n" +
			"not changed, so the rate lasts until the next reload or restart.",
		Example:           "  pcnd set east excess 60Mbit\n  pcnd set east.meter.threshold.rate=45Mbit",
		ValidArgsFunction: completeSetting,
		Args: func(_ *cobra.Command, args []string) (err error) {
			want, err = parseSetting(args)
			return err
		},
	}, func(ctx context.Context, c *api.Client) (api.RateSet, error) {
		r, err := c.SetRate(ctx, want.Port, want.Meter, want.To)
		a.warn(r.Warnings)
		return r, err
	}, func(r api.RateSet) string { return describeChange(r.RateChange) + " (until the next reload)\n" })
}

// setting matches a port, a meter and a rate, as words or as a dotted key. Arguments
// are joined by NUL, which none can hold, so a port's name may be anything.
var setting = regexp.MustCompile(`^([^\x00]+)(?i:(?:(?:\x00|[.\x00]meter\.)(threshold|excess)|[.\x00](queue))(?:\.rate)?)[\x00=]+(.+)$`)

func parseSetting(args []string) (api.RateChange, error) {
	m := setting.FindStringSubmatch(strings.Join(args, "\x00"))
	if m == nil {
		return api.RateChange{}, errors.New("expected PORT threshold|excess|queue RATE, as in 'pcnd set east excess 60Mbit'")
	}
	rate, err := config.ParseRate(strings.ReplaceAll(m[4], "\x00", " "))
	return api.RateChange{Port: m[1], Meter: strings.ToLower(m[2] + m[3]), To: rate}, err
}
