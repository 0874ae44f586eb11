package main

import (
	"github.com/spf13/cobra"

	"pcnd/internal/config"
	"pcnd/internal/daemon/api"
)

func newConfigCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "config",
		Short: "Print a daemon's running configuration",
		Long: "Print the configuration in force, as YAML that loads back to the same: defaults are\n" +
			"filled in, and PCND_ variables and rates from 'pcnd set' are applied.",
		Args: cobra.NoArgs,
	}
	schema := cmd.Flags().Bool("schema", false, "print the configuration's JSON Schema instead; needs no daemon")
	running := connected(cmd, func(c *api.Client, _ []string, asJSON bool) error {
		format := "yaml"
		if asJSON {
			format = "json"
		}
		return c.Config(cmd.Context(), format, cmd.OutOrStdout())
	}).RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if !*schema {
			return running(cmd, args)
		}
		text, err := config.JSONSchema()
		if err == nil {
			_, err = cmd.OutOrStdout().Write(text)
		}
		return err
	}
	return cmd
}
