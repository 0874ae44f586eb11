// Package linux shows ports to Linux as interfaces, and gives the node the addresses, neighbours,
// routes and labels that Linux has for them.
package linux

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vishvananda/netlink"

	"pcnd/internal/base/stats"
	"pcnd/internal/config"
	"pcnd/internal/control/engine"
	"pcnd/internal/control/slowpath"
	"pcnd/internal/dpdk/driver"
	"pcnd/internal/fastpath/fib"
)

// retry is the pause after a failure that may pass.
const retry = 250 * time.Millisecond

// Host is a node's side of Linux. Its methods may be called concurrently, until Close.
type Host struct {
	engine    *engine.Engine
	taps      []*tap // by port, or nil
	mirror    *mirror
	questions chan slowpath.Neighbour

	delivered, refused, sent, unsent atomic.Uint64
}

// Open makes the interfaces, and reads Linux's tables into the engine.
func Open(e *engine.Engine, ports []config.Port, devices []*driver.Port) (h *Host, err error) {
	h = &Host{engine: e, taps: make([]*tap, len(ports)), questions: make(chan slowpath.Neighbour, 1024)}
	for i, p := range ports {
		if p.Host == "" {
			continue
		}
		t := &tap{name: p.Host, mac: devices[i].MAC, mtu: e.Tables.MTU(ports, i), under: devices[i].KernelInterface(), log: e.Log.With().Str("port", p.Name).Logger()}
		if err := t.open(); err != nil {
			h.Close()
			return nil, fmt.Errorf("port %q: host %s: %w", p.Name, p.Host, err)
		}
		h.taps[i] = t
	}
	if h.mirror, err = newMirror(e, h.portOf); err != nil {
		h.Close()
		return nil, fmt.Errorf("read Linux's routes: %w", err)
	}
	e.Slow.SetHost(h)
	return h, nil
}

// portOf returns the port that has an interface as its host, or config.NoPort.
func (h *Host) portOf(index int) int {
	for port, t := range h.taps {
		if t != nil && int(t.index.Load()) == index {
			return port
		}
	}
	return config.NoPort
}

// Run carries Linux's frames and follows its tables until ctx ends.
func (h *Host) Run(ctx context.Context) {
	var running sync.WaitGroup
	for port, t := range h.taps {
		if t != nil {
			running.Go(func() {
				t.read(ctx, func(frame []byte) { count(h.engine.Slow.FromHost(port, frame), &h.sent, &h.unsent) }, h.mirror.readLinksAgain)
			})
		}
	}
	running.Go(func() { h.mirror.run(ctx) })
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case n := <-h.questions:
			h.ask(n)
		}
	}
	running.Wait()
}

func count(ok bool, done, failed *atomic.Uint64) {
	if !ok {
		done = failed
	}
	done.Add(1)
}

// Deliver gives Linux a frame that arrived on a port.
func (h *Host) Deliver(port int, frame []byte) {
	count(h.taps[port].write(frame), &h.delivered, &h.refused)
}

// Resolve has Linux ask for a neighbour. The slow path repeats a question that is lost.
func (h *Host) Resolve(n slowpath.Neighbour) {
	select {
	case h.questions <- n:
	default:
	}
}

func (h *Host) ask(n slowpath.Neighbour) {
	if index := h.mirror.links.Load().indexOf(n.Port, n.VLAN); index != 0 {
		// Without an answer, the packets that wait are given up and counted.
		_ = netlink.NeighSet(&netlink.Neigh{LinkIndex: index, IP: n.Addr.AsSlice(), Flags: netlink.NTF_USE})
	}
}

// SetCarrier tells Linux of a port's link.
func (h *Host) SetCarrier(port int, up bool) {
	if t := h.taps[port]; t != nil {
		t.setCarrier(up)
	}
}

// Problem says why an entry is not as Linux has it, or returns "".
func (h *Host) Problem(k fib.Key) string { return h.mirror.table.problem(k) }

// Counters reads the counters.
func (h *Host) Counters() stats.Linux {
	c := h.mirror.table.counters()
	c.Rereads, c.Overflows = h.mirror.rereads.Load(), h.mirror.overflows.Load()
	c.Delivered, c.Refused, c.Sent, c.Unsent = h.delivered.Load(), h.refused.Load(), h.sent.Load(), h.unsent.Load()
	return c
}

// Close leaves the interfaces in place with no carrier, so that their settings outlast a restart.
func (h *Host) Close() {
	if h.mirror != nil {
		h.mirror.events.close()
	}
	for _, t := range h.taps {
		if t != nil {
			t.close()
		}
	}
}
