package main

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"pcnd/internal/base/stats"
	"pcnd/internal/daemon/api"
)

func newRoutesCommand() *cobra.Command {
	return entriesCommand(&cobra.Command{
		Use:   "routes [ADDRESS]",
		Short: "List the routes that a running daemon uses, or look an address up",
	}, "prefix", api.ParseAddress, (*api.Client).Routes)
}

func newLabelsCommand() *cobra.Command {
	return entriesCommand(&cobra.Command{
		Use:   "labels [LABEL]",
		Short: "List the incoming labels that a running daemon knows, or look one up",
	}, "label", api.ParseLabel, (*api.Client).Labels)
}

// entriesCommand lists a table. Given a key that matches nothing, it fails.
func entriesCommand[K comparable](cmd *cobra.Command, title string, parse func(string) (K, error),
	list func(*api.Client, context.Context, K) (api.Entries, error),
) *cobra.Command {
	cmd.Args = cobra.MaximumNArgs(1)
	return connected(cmd, func(c *api.Client, args []string, asJSON bool) (err error) {
		var key K
		if len(args) == 1 {
			if key, err = parse(args[0]); err != nil {
				return usageError{err}
			}
		}
		found, err := list(c, cmd.Context(), key)
		if err == nil && len(args) == 1 && len(found.Entries) == 0 {
			err = fmt.Errorf("no entry matches %v; 'pcnd %s' lists them all", key, cmd.Name())
		}
		if err != nil {
			return err
		}
		return printAnswer(found, asJSON, func(found api.Entries) string { return showEntries(title, found.Entries) })
	})
}

// showEntries has a row for each path.
func showEntries(title string, entries []stats.Route) string {
	rows := []string{title + "\torigin\taction\tport\tvia\tlabels\tshare"}
	problems := ""
	for _, e := range entries {
		name := e.Prefix.String()
		if e.Label != 0 {
			name = fmt.Sprint(e.Label)
		}
		if e.Problem != "" {
			problems += fmt.Sprintf("%s is not as Linux has it: %s.\n", name, stats.Printable(e.Problem))
		}
		entry := stats.Row(name, e.Origin, e.Action)
		if len(e.Paths) == 0 {
			rows = append(rows, stats.Row(entry, "-", "-", "-", "-"))
		}
		for _, p := range e.Paths {
			rows = append(rows, stats.Row(entry, showPath(p, &e)))
			entry = stats.Row("", "", "")
		}
	}
	return stats.Table(rows) + problems
}

func showPath(p stats.RoutePath, e *stats.Route) string {
	port, via, labels := cmp.Or(stats.Printable(p.Port), "(wire)"), "-", "-"
	if p.VLAN != 0 {
		port += fmt.Sprint(" vlan ", p.VLAN)
	}
	if !p.Up {
		port += " (down)"
	}
	if p.Via.IsValid() {
		via = p.Via.String()
	}
	switch {
	case e.Tunnel != "":
		labels = "tunnel " + stats.Printable(e.Tunnel)
	case len(p.Labels) > 0:
		labels = strings.ReplaceAll(strings.Trim(fmt.Sprint(p.Labels), "[]"), " ", "/")
	case e.Label != 0:
		labels = "pop"
	}
	return stats.Row(port, via, labels, fmt.Sprintf("%.0f%%", 100*p.Share))
}
