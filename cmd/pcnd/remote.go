package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"pcnd/internal/base/stats"
	"pcnd/internal/config"
	"pcnd/internal/control/admission"
	"pcnd/internal/daemon/api"
)

// remote completes a command that talks to a daemon: ask gets the answer, and
// show words it unless --json is given.
func remote[T any](cmd *cobra.Command, ask func(context.Context, *api.Client) (T, error), show func(T) string) *cobra.Command {
	return connected(cmd, func(c *api.Client, _ []string, asJSON bool) error {
		answer, err := ask(cmd.Context(), c)
		if refusal, ok := errors.AsType[*admission.Refusal](err); ok {
			err = fmt.Errorf("%w (%s)", refusal, refusal.Reason)
			if asJSON {
				err = errors.Join(err, printJSON(api.Failure{Error: refusal.Message, Reason: refusal.Reason}))
			}
		}
		if err != nil {
			return err
		}
		return printAnswer(answer, asJSON, show)
	})
}

// connected gives a command the flags that find a daemon, and has it call run.
func connected(cmd *cobra.Command, run func(c *api.Client, args []string, asJSON bool) error) *cobra.Command {
	cmd.Flags().String("socket", "", "the daemon's socket, at `PATH`")
	cmd.Flags().StringP("config", "c", "", "take the socket from this configuration `FILE`")
	asJSON := cmd.Flags().Bool("json", false, "print the answer as JSON")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		path, err := findSocket(cmd)
		if err != nil {
			return err
		}
		return run(api.NewClient(path), args, *asJSON)
	}
	return cmd
}

// findSocket chooses as 'pcnd run' does, so the same flags and variables reach the same daemon.
func findSocket(cmd *cobra.Command) (socket string, err error) {
	var cfg *config.Config
	flag := cmd.Flag("socket")
	if file := cmd.Flag("config").Value.String(); file != "" && flag.Value.String() == "" {
		if cfg, err = config.Load(file); err != nil {
			return "", usageError{fmt.Errorf("cannot take the socket from an invalid configuration:\n%w", err)}
		}
	}
	if socket = config.Socket(flag, cfg); socket != "" {
		return socket, nil
	}
	socket = config.DefaultSocket()
	return socket, api.CheckDirectory(socket)
}

// printAnswer prints v as indented JSON, or as show words it.
func printAnswer[T any](v T, asJSON bool, show func(T) string) error {
	if asJSON {
		return printJSON(v)
	}
	_, err := fmt.Print(show(v))
	return err
}

// printItem is printAnswer for an item of a stream, whose JSON is one line.
func printItem[T any](v T, asJSON bool, show func(T) string) error {
	if asJSON {
		return json.NewEncoder(os.Stdout).Encode(v)
	}
	return printAnswer(v, false, show)
}

func printJSON[T any](v T) error {
	enc := json.NewEncoder(os.Stdout)
	enc.SetIndent("", "  ")
	return enc.Encode(v)
}

func describeChange(c api.RateChange) string {
	rate := func(bps uint64) string {
		if bps == 0 {
			return "no meter"
		}
		return stats.Rate(bps)
	}
	return fmt.Sprintf("%s %s: %s -> %s", c.Port, c.Meter, rate(c.From), rate(c.To))
}
