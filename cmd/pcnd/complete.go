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

// addCompletions teaches the shell the arguments that cobra cannot know.
func addCompletions(root *cobra.Command) {
	for _, cmd := range root.Commands() {
		switch cmd.Name() {
		case "capture":
			directions := cobra.FixedCompletions([]string{"rx", "tx", "both"}, cobra.ShellCompDirectiveNoFileComp)
			cobra.CheckErr(cmd.RegisterFlagCompletionFunc("direction", directions))
			fallthrough
		case "trace":
			cobra.CheckErr(cmd.RegisterFlagCompletionFunc("port", completePorts))
			cmd.ValidArgsFunction = cobra.NoFileCompletions
		case "set":
			cmd.ValidArgsFunction = completeSetting
		}
	}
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
