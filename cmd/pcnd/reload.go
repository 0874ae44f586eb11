package main

import (
	"context"

	"github.com/spf13/cobra"

	"pcnd/internal/daemon/api"
)

func newReloadCommand(a *app) *cobra.Command {
	return remote(&cobra.Command{
		Use:   "reload",
		Short: "Make a running daemon read its configuration again",
		Long: "Make a running daemon read the file that it was started with. The file is applied\n" +
			"whole or not at all, and its rates replace any that 'pcnd set' changed.",
		Args: cobra.NoArgs,
	}, func(ctx context.Context, c *api.Client) (api.Reload, error) {
		r, err := c.Reload(ctx)
		a.warn(r.Warnings)
		return r, err
	}, showReload)
}

func showReload(r api.Reload) string {
	text := "reloaded " + r.ConfigFile + "\n"
	for _, c := range r.Reverted {
		text += "back to the file's rate: " + describeChange(c) + "\n"
	}
	return text
}
