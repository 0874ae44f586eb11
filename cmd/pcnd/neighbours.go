package main

import (
	"cmp"
	"context"
	"strconv"

	"github.com/spf13/cobra"

	"pcnd/internal/base/stats"
	"pcnd/internal/daemon/api"
)

func newNeighboursCommand() *cobra.Command {
	return remote(&cobra.Command{
		Use:        "neighbours",
		SuggestFor: []string{"arp"},
		Short:      "List a running daemon's ARP and neighbour discovery entries",
		Args:       cobra.NoArgs,
	}, func(ctx context.Context, c *api.Client) (api.Neighbours, error) {
		return c.Neighbours(ctx)
	}, showNeighbours)
}

func showNeighbours(list api.Neighbours) string {
	rows := []string{"port\tvlan\taddress\tmac\tstate"}
	for _, n := range list.Neighbours {
		vlan := "-"
		if n.VLAN != 0 {
			vlan = strconv.Itoa(int(n.VLAN))
		}
		rows = append(rows, stats.Row(n.Port, vlan, n.Address.String(), cmp.Or(n.MAC, "-"), n.State))
	}
	return stats.Table(rows)
}
