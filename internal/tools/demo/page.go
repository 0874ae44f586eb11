package demo

import (
	"fmt"
	"net"

	"pcnd/internal/daemon/monitor"
)

// servePage shows the nodes on a free loopback port. The demo goes on without one.
func (n *network) servePage(v *view, version string) (stop func()) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		v.print(fmt.Sprintf("There is no live page: %v\n\n", err))
		return func() {}
	}
	v.print(fmt.Sprintf("Live page: http://%s/  (--duration 2m leaves time to watch)\n\n", l.Addr()))
	return monitor.New(monitor.Options{Nodes: n.nodes, Version: version}).Serve(l, n.log)
}
