package dataplane

import (
	"pcnd/internal/base/stats"
	"pcnd/internal/config"
	"pcnd/internal/fastpath/fib"
	"pcnd/internal/fastpath/route"
)

// ChangeRoutes adds, replaces and deletes routes and labels while packets flow, whole or not at all.
// Its cost does not depend on how many the node has. The entries outlast Apply, and the config's own win.
func (n *Node) ChangeRoutes(changes ...route.Change) error {
	defer n.links.RoutesChanged()
	return n.engine.Change(changes...)
}

// Routes returns the routes or the labels that the workers use, in order.
func (n *Node) Routes(q stats.RouteQuery) ([]stats.Route, error) {
	var entries []route.Entry
	err := n.engine.ReadRoutes(func(t *route.Table) { entries = find(t, q) })
	ports, rows := n.Stats().Ports, make([]stats.Route, len(entries))
	for i, e := range entries {
		row := &rows[i]
		*row = stats.Route{Origin: e.Origin, Action: e.Action, Tunnel: e.Tunnel, Paths: []stats.RoutePath{}}
		if label, ok := e.Key.Label(); ok {
			row.Label = label
		} else {
			row.Prefix = e.Key.Prefix()
		}
		if e.Origin == "linux" && n.linux != nil {
			row.Problem = n.linux.Problem(e.Key)
		}
		for _, p := range e.Paths {
			path := stats.RoutePath{VLAN: p.VLAN, Via: p.Via, Labels: append([]uint32{}, p.Labels...), Share: p.Share, Up: true}
			if p.Port != config.NoPort {
				path.Port = n.engine.PortNames[p.Port]
				path.Up = ports[path.Port].LinkUp
			}
			row.Paths = append(row.Paths, path)
		}
	}
	return rows, err
}

func find(t *route.Table, q stats.RouteQuery) []route.Entry {
	var after *fib.Key
	e, found := route.Entry{}, false
	switch {
	case q.Address.IsValid():
		e, found = t.Lookup(q.Address)
	case q.Label != 0:
		e, found = t.Entry(fib.Label(q.Label))
	case q.After.Prefix.IsValid():
		after = new(fib.Prefix(q.After.Prefix))
	case q.After.Label != 0:
		after = new(fib.Label(q.After.Label))
	}
	switch {
	case found:
		return []route.Entry{e}
	case q.Address.IsValid() || q.Label != 0:
		return nil
	}
	return t.Entries(q.Labels, after, max(q.Limit, 1))
}
