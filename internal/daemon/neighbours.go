package daemon

import (
	"context"
	"net"

	"pcnd/internal/config"
	"pcnd/internal/daemon/api"
)

func (m *manager) Neighbours(context.Context) (api.Neighbours, error) {
	ports, rows := m.node.Config().Ports, []api.Neighbour{}
	for _, e := range m.node.Neighbours() {
		row := api.Neighbour{Port: ports[e.Port].Name, VLAN: e.VLAN, Address: e.Addr, State: e.State}
		if e.MAC != (config.MAC{}) {
			row.MAC = net.HardwareAddr(e.MAC[:]).String()
		}
		rows = append(rows, row)
	}
	return api.Neighbours{Neighbours: rows}, nil
}
