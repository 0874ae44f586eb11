// Command pcnd is a DPDK dataplane for Pre-Congestion Notification.
package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"runtime/debug"

	"github.com/spf13/cobra"

	"pcnd/internal/config"
	"pcnd/internal/daemon/api"
)

// version is set at build time with -ldflags "-X main.version=...".
var version = "dev"

// Exit statuses other than success.
const (
	exitFailed = 1
	exitUsage  = 2 // wrong usage or configuration
)

// usageError marks an error as the caller's: wrong usage or configuration.
type usageError struct{ err error }

func (e usageError) Error() string { return e.err.Error() }
func (e usageError) Unwrap() error { return e.err }

func main() {
	// A crash must end by a signal. Go's own status for one is 2, which tells a supervisor not to retry.
	debug.SetTraceback("crash")
	os.Exit(execute(os.Args[1:]))
}

func execute(args []string) int {
	a := &app{}
	root := newRootCommand(a)
	root.SetArgs(args)

	// Whatever fails before a command's own code starts is cobra refusing the command line.
	started := false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := cmp.Or(a.openLog(), cmd.ValidateRequiredFlags()) // cobra would check those only after this
		started = err == nil
		return err
	}

	cmd, err := root.ExecuteC()
	switch {
	case err == nil:
		return 0
	case !started:
		fmt.Fprintf(os.Stderr, "pcnd: %v\nSee '%s --help'.\n", err, cmd.CommandPath())
		return exitUsage
	default:
		fmt.Fprintf(os.Stderr, "pcnd: %v\n", err)
		return exitStatus(err)
	}
}

func exitStatus(err error) int {
	if errors.As(err, new(usageError)) || errors.As(err, new(*config.Error)) || errors.As(err, new(*api.RefusedError)) {
		return exitUsage
	}
	return exitFailed
}

func newRootCommand(a *app) *cobra.Command {
	root := &cobra.Command{
		Use:   "pcnd",
		Short: "A DPDK dataplane for Pre-Congestion Notification",
		Long: "pcnd meters links and writes Pre-Congestion Notification (PCN) marks into IP and\n" +
			"MPLS headers. 'pcnd demo' shows it at work, with no NIC, root or configuration.",
		Version:       version,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.Flags().Bool("version", false, "print pcnd's version") // cobra's own would also take -v
	flags := root.PersistentFlags()
	flags.StringVar(&a.logLevel, "log-level", "info", "least severe `level` to log: debug, info, warn or error")
	flags.StringVar(&a.logFormat, "log-format", "auto", "log `form`: console, json, or auto for console on a terminal")
	root.AddCommand(
		newDemoCommand(a),
		newCheckCommand(a),
		newDoctorCommand(a),
		newManCommand(),
		newRunCommand(a),
		newReplayCommand(a),
		newSimCommand(a),
		newStatusCommand(),
		newConfigCommand(),
		newTraceCommand(),
		newCaptureCommand(),
		newNeighboursCommand(),
		newRoutesCommand(),
		newLabelsCommand(),
		newSetCommand(a),
		newReloadCommand(a),
		newFlowCommand(),
		newCallCommand(),
		newVersionCommand(),
	)
	refuseUnknownTopics(root)
	return root
}

// refuseUnknownTopics makes a wrong argument to cobra's own commands an error; it would exit with 0.
func refuseUnknownTopics(root *cobra.Command) {
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	for _, cmd := range root.Commands() {
		switch cmd.Name() {
		case "help":
			cmd.Args = func(_ *cobra.Command, args []string) error {
				_, _, err := root.Find(args)
				return err
			}
		case "completion": // cobra checks the arguments only of a command that can run
			cmd.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
		}
	}
}
