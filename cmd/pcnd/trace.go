package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"pcnd/internal/base/stats"
	"pcnd/internal/control/trace"
	"pcnd/internal/daemon/api"
)

func newTraceCommand() *cobra.Command {
	var q api.TraceRequest
	var timeout time.Duration
	cmd := &cobra.Command{
		Use:   "trace [FILTER]",
		Short: "Show why the next packets are marked, dropped or sent",
		Long: "Follow the next packets that match a filter, and tell what each stage does with them.\n" +
			"The filter is written as for tcpdump, and sees a packet as it arrives.",
		Example: "  pcnd trace -n 3 udp and dst host 198.51.100.1\n  pcnd trace --port west mpls 100",
		Args: func(*cobra.Command, []string) error {
			if q.Count < 1 || q.Count > trace.MaxTraced {
				return fmt.Errorf("--count %d: a trace follows 1 to %d packets", q.Count, trace.MaxTraced)
			}
			return checkTime("--timeout", timeout, time.Millisecond, api.MaxSessionTime)
		},
	}
	cmd.Flags().Int64VarP(&q.Count, "count", "n", api.DefaultTraceCount, "follow this `number` of packets")
	addPortFlag(cmd, &q.Ports, "only packets that arrive on this `PORT`; may be repeated")
	cmd.Flags().DurationVar(&timeout, "timeout", api.DefaultTraceTimeout, "stop after this `time`")
	return connected(cmd, func(c *api.Client, args []string, asJSON bool) error {
		q.Filter, q.TimeoutSeconds = strings.Join(args, " "), timeout.Seconds()
		return c.Trace(cmd.Context(), q, func(line api.TraceLine) error {
			switch {
			case asJSON, line.Packet != nil:
				return printItem(line, asJSON, showPacket)
			case line.TraceEnd != nil:
				cmd.PrintErrln(describeTraceEnd(line.TraceEnd, timeout))
			default:
				cmd.PrintErrf("waiting up to %v for %s\n", timeout, plural(int(q.Count), "packet"))
			}
			return nil
		})
	})
}

func checkTime(flag string, d, least, most time.Duration) error {
	if d < least || d > most {
		return fmt.Errorf("%s %v: give a time from %v to %v", flag, d, least, most)
	}
	return nil
}

func showPacket(p api.TraceLine) string {
	var b strings.Builder
	fate := p.Fate
	if p.Reason != "" {
		fate += " (" + p.Reason + ")"
	}
	fmt.Fprintf(&b, "packet %d at %s: %s\n", p.Number, p.Time.Local().Format("15:04:05.000000"), fate)
	for _, s := range p.Steps {
		lines := strings.Split(s.Text, "\n")
		if s.Headers != "" {
			lines = append(lines, fmt.Sprintf("%s, %d bytes", s.Headers, s.Length))
		}
		for _, a := range s.Alarms {
			lines = append(lines, "alarm "+a.Name+": "+a.Meaning)
		}
		for _, line := range lines {
			fmt.Fprintf(&b, "  %-8s  %s\n", s.Stage, line)
			s.Stage = ""
		}
	}
	if p.Fate == trace.Unknown {
		b.WriteString("  Its end was not seen: it is still queued, or was displaced from a full PCN queue, or steps were lost.\n")
	}
	return b.String() + "\n"
}

func describeTraceEnd(end *api.TraceEnd, timeout time.Duration) string {
	text := "traced " + plural(end.Packets, "packet")
	switch {
	case end.Cause == "stopping":
		text += " before the daemon stopped"
	case end.Cause == "timeout" && end.Packets == 0:
		text = fmt.Sprintf("no packet matched in %v; a filter for tagged or labelled packets starts with 'vlan and' or 'mpls and'", timeout)
	case end.Cause == "timeout":
		text += fmt.Sprintf(" in %v", timeout)
	}
	if end.LostSteps > 0 {
		text += fmt.Sprintf("; %s steps came too fast and were lost, so ask for fewer packets", stats.Group(end.LostSteps))
	}
	return text
}
