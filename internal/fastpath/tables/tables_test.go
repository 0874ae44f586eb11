package tables

import (
	"testing"
	"time"

	"github.com/rs/zerolog"

	"pcnd/internal/config"
	"pcnd/internal/dpdk"
	"pcnd/internal/fastpath/stage"
	"pcnd/internal/testenv"
)

func TestVersionsShareWhatDidNotChangeAndFreeTheRest(t *testing.T) {
	testenv.Must(t, dpdk.Init(dpdk.Options{Hugepages: "off", Log: zerolog.Nop()}))
	cfg, err := config.Parse("t.yaml", []byte(`
pcn: {dscp: [EF]}
ports: [{name: a, side: outside, wire: b, mtu: 9000}, {name: b, queue: {rate: 1Gbit}}]
ingress: {flows: [{proto: udp}], aggregates: [{name: x, egress: e, prefixes: [10.1.0.0/16]}]}
routes: [{prefix: 10.0.0.0/8, push: [100]}]
labels: [{in: 16, pop: ip}]
`))
	testenv.Must(t, err)
	before := dpdk.HeapBytes()
	c, err := New(cfg.Node, cfg.Ports, Options{Hz: stage.Hz(time.Second), Sockets: []int{dpdk.AnySocket}, Devices: []Device{{MTU: 2000}, {}}})
	testenv.Must(t, err)
	old := c.latest
	change := func(what string, keepsBoundary bool) *Version {
		t.Helper()
		v, err := c.Compile(cfg, Traces{})
		testenv.Must(t, err)
		if (v.Boundary == old.Boundary) != keepsBoundary {
			t.Errorf("%s: %+v follows %+v", what, v, old)
		}
		old = v
		return v
	}

	if ports := &change("the first", false).c.ports; ports[0].mtu != 2000 || ports[1].mtu != 1500 || ports[1].wire != 0 {
		t.Errorf("ports: %+v", ports[:2])
	}
	cfg.ICMP.Rate = 10
	if got := change("a rate", true).c.punt_interval; got != 1e8 {
		t.Errorf("punts are %d ns apart", got)
	}
	cfg.Routes = nil
	change("the routes", true)
	cfg.Ingress.Flows, cfg.Ingress.Aggregates = nil, []config.IngressAggregate{{Name: "y"}, {Name: "x"}}
	if slots := change("the aggregates", false).Boundary.Ingress.Of; slots[0] != 2 || slots[1] != 1 {
		t.Errorf("slots %v: an aggregate must keep its own, and so its counters", slots)
	}
	if c.Free(); dpdk.HeapBytes() != before {
		t.Errorf("the heap held %d bytes, and now holds %d", before, dpdk.HeapBytes())
	}
}
