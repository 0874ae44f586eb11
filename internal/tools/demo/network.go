package demo

import (
	"errors"
	"fmt"
	"net"
	"slices"

	"github.com/rs/zerolog"

	"pcnd/dataplane"
	"pcnd/internal/config"
	"pcnd/internal/daemon/monitor"
	"pcnd/internal/dpdk"
	"pcnd/internal/dpdk/driver"
)

// ringSize holds more than an interval's packets, the most that are ever under way.
const ringSize = 256

// network is a demo's nodes and virtual ports. After an error it makes nothing more.
type network struct {
	log     zerolog.Logger
	err     error
	nodes   []monitor.Node
	closers []func() error
}

func newNetwork(log zerolog.Logger) *network {
	return &network{log: log, err: dpdk.Init(dpdk.Options{Hugepages: "off", Log: log})}
}

// port makes a port whose far end is the demo, and returns it with its device's name.
func (n *network) port(name string) (port *driver.RingPort, device string) {
	if n.err != nil {
		return nil, ""
	}
	if port, n.err = driver.NewRingPort("demo_"+name, 1, ringSize); n.err != nil {
		return nil, ""
	}
	n.closers = append(n.closers, func() error { port.Close(); return nil })
	return port, port.Device()
}

// link makes two devices that are joined back to back.
func (n *network) link(name string) (a, b string) {
	if n.err != nil {
		return "", ""
	}
	var unlink func()
	if a, b, unlink, n.err = driver.NewRingLink("demo_"+name, ringSize); n.err == nil {
		n.closers = append(n.closers, func() error { unlink(); return nil })
	}
	return a, b
}

// node is a running node, with the config that it was last given.
type node struct {
	*dataplane.Node
	cfg *config.Config
}

// node starts a worker on a wire, given the keys of its two ports and the rest of its config.
func (n *network) node(west, east, rest string) *node {
	if n.err != nil {
		return nil
	}
	text := fmt.Appendf(nil, `
dpdk: {hugepages: off, idle: sleep}
pcn: {dscp: [EF]}
ports:
  - {name: west, wire: east, %s}
  - {name: east, %s}
%s`, west, east, rest)
	cfg, err := config.Parse("demo.yaml", text)
	started := &node{cfg: cfg}
	if err == nil {
		started.Node, err = dataplane.Open(cfg, n.log)
	}
	if n.err = err; err == nil {
		n.nodes = append(n.nodes, func() monitor.Snapshot { return monitor.NewSnapshot(cfg.Node, cfg.Ports, started.Stats()) })
		n.closers = append(n.closers, started.Close)
	}
	return started
}

func (n *network) close() (err error) {
	for _, closer := range slices.Backward(n.closers) {
		err = errors.Join(err, closer())
	}
	return err
}

// metered gives a port's keys. The buckets are shallow, so that each row of a
// table shows its own load and little of the one before.
func metered(device string, threshold, excess uint64) string {
	return fmt.Sprintf("device: %q, meter: {threshold: {rate: %d, depth: 10kB, trigger: 5kB}, excess: {rate: %d, depth: 5kB}}",
		device, threshold, excess)
}

func plain(device string) string   { return fmt.Sprintf("device: %q", device) }
func outside(device string) string { return plain(device) + ", side: outside" }

func send(port *driver.RingPort, frame []byte) error {
	if port.Send(0, [][]byte{frame}) != 1 {
		return errors.New("a virtual port has no room for a packet")
	}
	return nil
}

// setRate changes a rate of the port east as 'pcnd set' does.
func (n *node) setRate(meter string, rate uint64) error {
	next, err := n.cfg.WithRate("east", meter, rate)
	if err != nil {
		return err
	}
	n.cfg = next
	return n.Apply(next)
}

// servePage shows the nodes on a free loopback port. The demo goes on without one.
func (n *network) servePage(v *view) (stop func()) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		v.printf("There is no live page: %v\n\n", err)
		return func() {}
	}
	v.printf("Live page: http://%s/  (--duration 2m leaves time to watch)\n\n", l.Addr())
	return monitor.New(monitor.Options{Nodes: n.nodes, Version: v.Version}).Serve(l, n.log)
}
