package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"strconv"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"pcnd/internal/daemon/api"
)

func newNeighboursCommand() *cobra.Command {
	return remote(&cobra.Command{
		Use:        "neighbours",
		SuggestFor: []string{"arp"},
		Short:      "List a running daemon's ARP and neighbour discovery entries",
		Args:       cobra.NoArgs,
	}, func(ctx context.Context, c *api.Client, _ []string) (api.Neighbours, error) {
		return c.Neighbours(ctx)
	}, showNeighbours)
}

func showNeighbours(w io.Writer, list api.Neighbours) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	if _, err := fmt.Fprintln(table, "port\tvlan\taddress\tmac\tstate"); err != nil {
		return err
	}
	for _, n := range list.Neighbours {
		vlan := "-"
		if n.VLAN != 0 {
			vlan = strconv.Itoa(int(n.VLAN))
		}
		if _, err := fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\n", n.Port, vlan, n.Address, cmp.Or(n.MAC, "-"), n.State); err != nil {
			return err
		}
	}
	return table.Flush()
}
