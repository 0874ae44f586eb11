package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"
)

func newCheckCommand(a *app) *cobra.Command {
	var path string
	cmd := &cobra.Command{
		Use:   "check -c FILE",
		Short: "Validate a configuration, touching no device",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg, err := a.loadConfig(path)
			if err != nil {
				return err
			}
			if _, err := a.loadCredentials(cfg); err != nil {
				return err
			}
			if err := cfg.RequireDevices(); err != nil {
				a.warn(strings.Split(err.Error(), "\n"))
				a.log.Warn().Msg("this configuration serves 'pcnd replay', but not 'pcnd run'")
			}
			has := []string{plural(len(cfg.Ports), "port"), plural(len(cfg.Routes), "route"), plural(len(cfg.Labels), "label")}
			if len(cfg.Sites) > 0 {
				has = append(has, plural(len(cfg.Sites), "site"))
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s is valid: %s\n", path, strings.Join(has, ", "))
			return err
		},
	}
	requireConfig(cmd, &path)
	return cmd
}

func plural(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}

// requireConfig gives cmd the flag -c, which it cannot do without.
func requireConfig(cmd *cobra.Command, path *string) {
	cmd.Flags().StringVarP(path, "config", "c", "", "the configuration `FILE`")
	cobra.CheckErr(cmd.MarkFlagRequired("config"))
}
