package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"pcnd/internal/base/capture"
	"pcnd/internal/base/stats"
	"pcnd/internal/daemon/api"
)

func newCaptureCommand() *cobra.Command {
	var (
		q        api.CaptureRequest
		duration time.Duration
		path     string
	)
	cmd := &cobra.Command{
		Use:   "capture -w FILE|- [FILTER]",
		Short: "Capture a running daemon's packets as pcapng",
		Long: "Capture the packets that a daemon receives and sends, until a limit or Ctrl-C. The\n" +
			"filter is written as for tcpdump.",
		Example: "  pcnd capture -n 1000 -w calls.pcapng udp\n  pcnd capture --port east --direction tx -w - | tshark -l -r -",
		Args: func(*cobra.Command, []string) error {
			return checkTime("--duration", duration, 0, api.MaxSessionTime)
		},
	}
	flags := cmd.Flags()
	flags.StringVarP(&path, "write", "w", "", "a new `FILE`, a named pipe, or - for stdout")
	addPortFlag(cmd, &q.Ports, "only on this `PORT`; may be repeated")
	flags.StringVar(&q.Direction, "direction", "both", "the `direction`: rx, tx or both")
	flags.Int64VarP(&q.Count, "count", "n", 0, "stop after this `number` of packets")
	flags.DurationVar(&duration, "duration", 0, "stop after this `time`")
	flags.IntVarP(&q.SnapLength, "snap-length", "s", 0, "keep this many `bytes` of each packet (default: all)")
	cobra.CheckErr(cmd.MarkFlagRequired("write"))
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("direction", cobra.FixedCompletions([]string{"rx", "tx", "both"}, cobra.ShellCompDirectiveNoFileComp)))
	connected(cmd, func(c *api.Client, args []string, asJSON bool) error {
		if asJSON {
			return usageError{errors.New("--json: a capture is pcapng; pipe it into 'tshark -r - -T json'")}
		}
		q.Filter, q.DurationSeconds = strings.Join(args, " "), duration.Seconds()
		return runCapture(cmd, c, q, path)
	})
	cobra.CheckErr(flags.MarkHidden("json"))
	return cmd
}

func runCapture(cmd *cobra.Command, c *api.Client, q api.CaptureRequest, path string) error {
	out, created, err := openCapture(path)
	if err != nil {
		return err
	}
	if isTerminal(out) {
		return usageError{errors.New("a capture is binary, so it is not written to a terminal; name a file with -w, or pipe it into 'tshark -r -'")}
	}
	ctx, stop := untilInterrupt(cmd.Context())
	defer stop()

	stream, err := c.Capture(ctx, q)
	if err != nil {
		if created {
			err = errors.Join(err, os.Remove(path))
		}
		return errors.Join(err, out.Close())
	}
	defer func() { _ = stream.Close() }()
	cmd.PrintErrln("capturing; Ctrl-C stops")
	counts, err := capture.CopyLive(out, stream)
	cmd.PrintErrf("captured %s, lost %s\n", plural(int(counts.Packets), "packet"), stats.Group(counts.Lost))
	if counts.Lost > 0 {
		cmd.PrintErrln("the lost packets were forwarded, but came too fast to be captured; narrow the filter, or use -s")
	}
	switch {
	case ctx.Err() != nil, errors.Is(err, syscall.EPIPE): // the user, or the reader, has had enough
		err = nil
	case errors.Is(err, io.ErrUnexpectedEOF):
		err = errors.New("the capture broke off: the daemon ended, or this reader was too slow")
	}
	return errors.Join(err, out.Close())
}

// openCapture makes a new file, or opens what is no file and so loses nothing by it.
func openCapture(path string) (out *os.File, created bool, err error) {
	if path == "-" {
		return os.Stdout, false, nil
	}
	if info, err := os.Stat(path); err == nil && info.Mode()&(fs.ModeNamedPipe|fs.ModeCharDevice) != 0 {
		out, err = os.OpenFile(path, os.O_WRONLY, 0)
		return out, false, err
	}
	out, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		err = usageError{fmt.Errorf("%s exists, and a capture replaces no file; remove it, or choose another name", path)}
	}
	return out, err == nil, err
}
