package config

import (
	"cmp"
	"fmt"
	"net"
	"slices"

	"pcnd/internal/config/schema"
	"pcnd/internal/config/tree"
)

// This file says what may change in a running daemon.

// RateNames are what WithRate and Rate take.
var RateNames = []string{"threshold", "excess", "queue"}

// Rate returns one of the port's rates, or 0 if it has no such meter or queue.
func (p *Port) Rate(name string) uint64 {
	switch {
	case name == "threshold":
		return p.Meter.Threshold.Rate
	case name == "excess":
		return p.Meter.Excess.Rate
	case p.Queue != nil:
		return p.Queue.Rate
	}
	return 0
}

// WithRate returns a copy in which a port's "threshold" or "excess" meter, or its "queue", has
// a new rate. A depth or trigger written as a time, or left to its default,
// follows the rate. A meter that the port lacks is added with the defaults.
func (c *Config) WithRate(port, meter string, rate uint64) (*Config, error) {
	var errs tree.Problems
	i, ok := c.PortIndex(port)
	if !ok {
		errs.Add(tree.Place{}, "%s", c.noSuchPort(port))
	}
	if !slices.Contains(RateNames, meter) {
		errs.Add(tree.Place{}, "%s", schema.NoSuch("meter", meter, RateNames))
	} else if ok && meter == "queue" && c.Ports[i].Queue == nil {
		errs.Add(tree.Place{}, "port %s has no queue; add one to the file, and restart", tree.Quote(port))
	}
	if rate == 0 || rate > maxRate {
		errs.Add(tree.Place{}, "%v", rateOutOfRange(FormatRate(rate)))
	}
	if err := errs.Err(); err != nil {
		return nil, err
	}

	next := *c
	next.Ports = slices.Clone(c.Ports)
	next.origin.ports = slices.Clone(c.origin.ports)
	p, o := &next.Ports[i], c.originOf(i)
	live := tree.Place{Key: o.place.Key + ".meter." + meter + ".rate"} // on no line of the file
	switch meter {
	case "queue":
		o.queueRate = tree.Place{Key: o.place.Key + ".queue.rate"}
		p.Queue = p.Queue.atRate(rate, p)
	case "threshold":
		o.threshold.rateAt = live
		p.Meter.Threshold = o.threshold.thresholdBucket(&errs, rate, p)
	default:
		o.excess.rateAt = live
		p.Meter.Excess = o.excess.bucket(&errs, rate, p)
	}
	if err := errs.Err(); err != nil {
		return nil, err
	}
	if i < len(next.origin.ports) {
		next.origin.ports[i] = o
	}
	next.listWarnings()
	return &next, nil
}

// CheckLive returns an *Error that names each setting in which next differs
// from c and which a running daemon cannot change.
func (c *Config) CheckLive(next *Config) error {
	var errs tree.Problems
	compare := func(at tree.Place, was, now string) {
		if was != now {
			errs.Add(at, "changing it from %s to %s needs a restart; restart pcnd, or change it back", was, now)
		}
	}
	fixed := func(c *Config) [][2]string {
		return [][2]string{
			{"dpdk.workers", fmt.Sprint(c.DPDK.Workers)},
			{"dpdk.hugepages", c.DPDK.Hugepages},
			{"dpdk.burst", fmt.Sprint(c.DPDK.Burst)},
			{"dpdk.simd", c.DPDK.SIMD},
			{"dpdk.idle", c.DPDK.Idle},
			{"dpdk.eal_args", fmt.Sprintf("%q", c.DPDK.EALArgs)},
			{"api.socket", fmt.Sprintf("%q", c.API.Socket)},
			{"api.listen", c.API.Listen.String()},
			{"api.token_file", fmt.Sprintf("%q", c.API.TokenFile)},
			{"api.tls", fmt.Sprintf("%q", c.API.TLS)},
			{"monitor.listen", c.Monitor.Listen.String()},
			{"ingress.max_flows", fmt.Sprint(c.Ingress.MaxFlows)},
			{"ingress.state_file", fmt.Sprintf("%q", c.Ingress.StateFile)},
			{"ports", fmt.Sprintf("%q", PortNames(c.Ports))},
		}
	}
	was := fixed(c)
	for i, now := range fixed(next) {
		compare(tree.Place{Key: now[0]}, was[i][1], now[1])
	}
	for j := range next.Ports {
		i, ok := c.PortIndex(next.Ports[j].Name)
		if !ok {
			continue
		}
		was := c.Ports[i].fixed()
		for k, now := range next.Ports[j].fixed() {
			at := next.originOf(j).place
			at.Key += "." + now[0]
			compare(at, was[k][1], now[1])
		}
	}
	return errs.Err()
}

// fixed lists the keys and values with which the port's device was opened.
func (p *Port) fixed() [][2]string {
	show := func(set bool, value string) string {
		if !set {
			return "unset"
		}
		return value
	}
	packets := cmp.Or(p.Queue, &Queue{}).Packets
	return [][2]string{
		{"queue", show(p.Queue != nil, "set")},
		{"queue.packets", show(packets != 0, fmt.Sprint(packets))},
		{"device", show(p.Device != "", fmt.Sprintf("%q", p.Device))},
		{"host", show(p.Host != "", fmt.Sprintf("%q", p.Host))},
		{"queues", show(p.Queues != 0, fmt.Sprint(p.Queues))},
		{"mtu", show(p.MTU != 0, fmt.Sprint(p.MTU))},
		{"mac", show(p.MAC != MAC{}, net.HardwareAddr(p.MAC[:]).String())},
	}
}
