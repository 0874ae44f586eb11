package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/rs/zerolog"

	"pcnd/dataplane"
	"pcnd/internal/config"
	"pcnd/internal/control/admission"
	"pcnd/internal/dpdk"
	"pcnd/internal/dpdk/driver"
	"pcnd/internal/dpdk/host"
)

// The node is an ingress from west to east and an egress back. Reloads vary its rates and labels.
const configText = `
dpdk: {workers: [%[1]d, %[1]d], idle: sleep}
pcn: {dscp: [EF]}
ports:
  - {name: west, device: west, side: outside, wire: east}
  - name: east
    device: east
    meter: {threshold: {rate: %[2]dkbit}, excess: {rate: 3Mbit}}
    queue: {rate: %[3]dMbit, buffer: 200kB, packets: 1024}
mpls:
  classes: [{dscp: [EF], not_pcn: 4, nm: 5, thm: 6, etm: 7}, {tc: 0}]
routes:
  - {prefix: 198.51.100.128/25, push: [%[4]d, 200]}
labels:
  - {in: 100, swap: [%[4]d]}
  - {in: 101, pop: ip}
decision: {t_crit: 1h, ramp_rate: 1Gbit}
ingress:
  ecn_capable: drop-ce
  flows: [{proto: udp, dst_port: 7000}]
  aggregates: [{name: a-b, egress: b, prefixes: [198.51.100.0/24, "2001:db8:b::/48"]}]
`

const (
	tick          = 5 * time.Millisecond
	framesPerTick = 25 // each way
	reloadEvery   = 100 * time.Millisecond
)

// dut, the device under test, is a node with two workers between two ring ports, and what was done to it.
type dut struct {
	node       *dataplane.Node
	west, east *driver.RingPort

	sent, received, reloads, flows uint64
}

func newDUT(log zerolog.Logger) (d *dut, err error) {
	if err := dpdk.Init(dpdk.Options{Hugepages: "off", Log: log}); err != nil {
		return nil, err
	}
	d = &dut{}
	if d.west, err = driver.NewRingPort("west", 2, 1024); err != nil {
		return nil, err
	}
	if d.east, err = driver.NewRingPort("east", 2, 1024); err != nil {
		return nil, err
	}
	cfg, err := configuration(0)
	if err != nil {
		return nil, err
	}
	d.node, err = dataplane.Open(cfg, log)
	return d, err
}

func configuration(n uint64) (*config.Config, error) {
	cpus := host.AllowedCPUs
	return config.Parse("soak.yaml", fmt.Appendf(nil, configText, cpus[len(cpus)-1], 500+n%1000, 8+n%16, 1000+n%5000))
}

// run drives traffic, reloads and flows side by side until ctx ends.
func (d *dut) run(ctx context.Context) error {
	traffic, flows := rand.New(rand.NewPCG(1, d.sent)), rand.New(rand.NewPCG(2, d.flows))
	done := make(chan error)
	repeat := func(period time.Duration, step func() error) {
		ticker := time.NewTicker(period)
		defer ticker.Stop()
		var err error
		for ; err == nil && ctx.Err() == nil; <-ticker.C {
			err = step()
		}
		done <- err
	}
	go repeat(tick, func() error { d.exchange(traffic); return nil })
	go repeat(tick, func() error { return d.churn(flows) })
	go repeat(reloadEvery, d.reload)
	return errors.Join(<-done, <-done, <-done)
}

func (d *dut) exchange(r *rand.Rand) {
	for _, port := range []*driver.RingPort{d.west, d.east} {
		for range framesPerTick {
			frame := randomFrame(r)
			first := len(frame)
			if r.IntN(20) == 0 {
				first = 1 + r.IntN(first) // a chain
			}
			if port.SendSplit(r.IntN(2), frame, first) {
				d.sent++
			}
		}
	}
	d.collect()
}

func (d *dut) collect() {
	d.received += uint64(d.west.Receive(func([]byte) {}) + d.east.Receive(func([]byte) {}))
}

// churn admits one call and releases another. Some are left for their lease to end.
func (d *dut) churn(r *rand.Rand) error {
	d.node.Admission().Release(randomCall(r))
	_, created, err := d.node.Admission().Request(time.Now(), admission.Request{Key: randomCall(r), Rate: 200_000, Lease: 2 * time.Second})
	if created {
		d.flows++
	}
	return err
}

// fillEventLog lets leases run out until the log of ended flows is full, as its growth up to
// then would pass for a leak.
func (d *dut) fillEventLog() error {
	const keptEvents = 1 << 16
	decider, call := d.node.Admission(), randomCall(rand.New(rand.NewPCG(3, 0)))
	for port := range keptEvents {
		call.Src = netip.AddrPortFrom(call.Src.Addr(), uint16(port))
		if _, _, err := decider.Request(time.Now(), admission.Request{Key: call, Rate: 1, Lease: time.Millisecond}); err != nil {
			return err
		}
		d.flows++
	}
	for deadline := time.Now().Add(time.Minute); decider.Events().Last() < keptEvents; time.Sleep(tick) {
		if time.Now().After(deadline) {
			return errors.New("leases do not run out")
		}
	}
	return nil
}

func (d *dut) reload() error {
	d.reloads++
	cfg, err := configuration(d.reloads)
	if err != nil {
		return err
	}
	return d.node.Apply(cfg)
}

// checkCounters lets the node drain, stops it, and holds its counters against what was sent and asked.
func (d *dut) checkCounters() (err error) {
	for deadline := time.Now().Add(30 * time.Second); time.Now().Before(deadline); time.Sleep(tick) {
		if d.collect(); d.west.InUse()+d.east.InUse() == 0 {
			break
		}
	}
	d.node.Stop()
	d.collect()
	s := d.node.Stats()
	west, east := s.Ports["west"], s.Ports["east"]
	fmt.Printf("drops: %v\nPCN on east: %+v\n", s.Drops, east.PCN)
	want := func(what string, got, want uint64) {
		if got != want {
			err = errors.Join(err, fmt.Errorf("%s: %d, want %d", what, got, want))
		}
	}
	want("mbufs not back in their pools", uint64(d.west.InUse()+d.east.InUse())+s.Memory.MbufsInUse, 0)
	want("packets not accounted for", uint64(s.Unaccounted()), 0)
	want("packets received", west.RxPackets+east.RxPackets, d.sent)
	want("packets sent", west.TxPackets+east.TxPackets, d.received)
	want("table versions", s.Generation, d.reloads+1)
	want("admissions", s.Ingress.Admissions, d.flows)
	if d.received < d.sent/4 || east.PCN.MarkedThM.Packets == 0 {
		err = errors.Join(err, errors.New("too little was forwarded and marked to prove anything"))
	}
	return err
}

func (d *dut) close() error {
	err := d.node.Close()
	if err == nil { // else a worker may still use the rings
		d.west.Close()
		d.east.Close()
	}
	return err
}
