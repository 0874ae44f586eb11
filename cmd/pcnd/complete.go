package main

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"pcnd/internal/config"
	"pcnd/internal/daemon/api"
)

// completionTimeout keeps a stuck daemon from holding up the shell.
const completionTimeout = 5 * time.Second

// addPortFlag gives --port to a command whose arguments are a filter.
func addPortFlag(cmd *cobra.Command, ports *[]string, usage string) {
	cmd.Flags().StringArrayVar(ports, "port", nil, usage)
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("port", completePorts))
	cmd.ValidArgsFunction = cobra.NoFileCompletions
}

func completeSetting(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
	switch len(args) {
	case 0:
		return completePorts(cmd, args, typed)
	case 1:
		return config.RateNames, cobra.ShellCompDirectiveNoFileComp
	}
	return nil, cobra.ShellCompDirectiveNoFileComp
}

// completePorts offers the daemon's ports, or nothing if it does not answer.
func completePorts(cmd *cobra.Command, _ []string, _ string) ([]string, cobra.ShellCompDirective) {
	var status api.Status
	if socket, err := findSocket(cmd); err == nil {
		ctx, cancel := context.WithTimeout(cmd.Context(), completionTimeout)
		defer cancel()
		status, _ = api.NewClient(socket).Status(ctx)
	}
	return slices.Sorted(maps.Keys(status.Ports)), cobra.ShellCompDirectiveNoFileComp
}
