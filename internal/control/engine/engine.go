// Package engine is what a live and an offline node have in common. It takes a config one way:
// to the compiler, the slow path and the decision point, and then as tables to the workers.
package engine

import (
	"context"
	"errors"
	"sync"
	"time"
	"unsafe"

	"github.com/rs/zerolog"

	"pcnd/internal/base/stats"
	"pcnd/internal/config"
	"pcnd/internal/control/edgecontrol"
	"pcnd/internal/control/health"
	"pcnd/internal/control/punt"
	"pcnd/internal/dpdk"
	"pcnd/internal/fastpath/route"
	"pcnd/internal/fastpath/tables"
	"pcnd/internal/fastpath/worker"
)

// ErrStopped refuses a change after Stop.
var ErrStopped = errors.New("the node has stopped")

// ErrStalled refuses a change that may succeed later.
var ErrStalled = errors.New("a worker is stalled, so the tables cannot change; check its CPU and devices, then try again")

// Options are what differs between the two kinds of node. Open sets QSBR.
type Options struct {
	tables.Options
	Log   zerolog.Logger
	Clock func() time.Duration // the slow path's
	Wall  func() time.Time     // the decision point's
}

// Engine's methods may be called concurrently, until Free.
type Engine struct {
	Options
	PortNames []string
	Workers   *worker.Group
	Tables    *tables.Compiler
	Slow      *punt.Path
	Edge      *edgecontrol.Control
	Alarms    *health.Alarms

	changing sync.Mutex // one change runs at a time
	stopped  bool
	stalled  bool // a worker did not stop, and may yet use any device or table
	traces   tables.Traces
	hosts    Hosts
	retired  bool // a worker may still read the version before the current one
	token    worker.Token

	// A change writes these under both locks, so that counters can be read while tables compile.
	swapping   sync.Mutex
	cfg        *config.Config
	current    *tables.Version
	generation uint64
}

// Open makes all state and publishes the first tables. It starts no worker.
func Open(cfg *config.Config, o Options) (*Engine, error) {
	workers, err := worker.New(cfg.DPDK, o.Hz, o.Sockets)
	if err != nil {
		return nil, err
	}
	o.QSBR = workers.QSBR()
	e := &Engine{Options: o, PortNames: config.PortNames(cfg.Ports), Workers: workers}
	if err := e.open(cfg); err != nil {
		e.Free()
		return nil, err
	}
	return e, nil
}

func (e *Engine) open(cfg *config.Config) (err error) {
	var macs []config.MAC
	for _, d := range e.Devices {
		macs = append(macs, d.MAC)
	}
	if e.Tables, err = tables.New(cfg.Node, cfg.Ports, e.Options.Options); err != nil {
		return err
	}
	e.Workers.Attach(e.Tables)
	if e.Slow, err = punt.Open(e.Workers, e.Tables.Neighbours, e.Tables.Routes, macs, e.Offline, e.Log); err != nil {
		return err
	}
	e.Edge = edgecontrol.New(e.Tables.Edge, e.Tables.Routes, e.Slow, e.Offline, e.Log)
	e.Alarms = health.NewAlarms(e.Workers, e.Tables.Queues, e.PortNames, e.Log)
	return e.configure(cfg)
}

// Apply replaces the running config, whole or not at all. Entries that Change added stay.
func (e *Engine) Apply(cfg *config.Config) error {
	e.changing.Lock()
	defer e.changing.Unlock()
	if e.stopped {
		return ErrStopped
	}
	if err := e.cfg.CheckLive(cfg); err != nil {
		return err
	}
	return e.configure(cfg)
}

// Change adds, replaces and deletes routes and labels, whole or not at all, at a cost that does not
// depend on how many the node has. Workers see all of the changes at once. That is before it returns,
// but for a stalled worker, which sees them when it has finished its round.
func (e *Engine) Change(changes ...route.Change) error {
	e.changing.Lock()
	defer e.changing.Unlock()
	return e.change(changes)
}

func (e *Engine) change(changes []route.Change) error {
	if e.stopped {
		return ErrStopped
	}
	if !e.reclaim() {
		return ErrStalled
	}
	next, err := e.Tables.Change(e.cfg, e.traces, changes)
	if e.Slow.FollowNextHops(e.Clock()); err != nil {
		return err
	}
	e.publish(e.cfg, next)
	return nil
}

// ReadRoutes calls read while the table stands still.
func (e *Engine) ReadRoutes(read func(*route.Table)) error {
	e.changing.Lock()
	defer e.changing.Unlock()
	if e.stopped {
		return ErrStopped
	}
	read(e.Tables.Routes)
	return nil
}

// SetTrace gives the workers a struct trace as their trace or their capture, or nil for none, which
// is also what an error leaves. It reports whether no worker can still hold the one before.
func (e *Engine) SetTrace(isTrace bool, trace unsafe.Pointer) (released bool, err error) {
	e.changing.Lock()
	defer e.changing.Unlock()
	if e.stopped {
		return !e.stalled, ErrStopped
	}
	slot := &e.traces.Capture
	if isTrace {
		slot = &e.traces.Trace
	}
	*slot = trace
	if err = e.configure(e.cfg); err != nil {
		*slot = nil
	}
	return err == nil && !e.retired, err
}

func (e *Engine) configure(cfg *config.Config) error {
	if !e.reclaim() {
		return ErrStalled
	}
	next, err := e.Tables.Compile(cfg, e.traces)
	if e.Slow.FollowNextHops(e.Clock()); err != nil {
		return err
	}
	e.Slow.Configure(e.Clock(), e.hosts.settings(cfg))
	e.Edge.Configure(e.Wall(), cfg, next)
	e.publish(cfg, next)
	return nil
}

func (e *Engine) publish(cfg *config.Config, next *tables.Version) {
	e.swapping.Lock()
	e.current, e.cfg = next, cfg
	e.generation++
	e.swapping.Unlock()
	e.retired, e.token = true, e.Workers.Publish(next)
	// Once this returns, no packet meets the old tables. If it gives up, the next change waits.
	e.reclaim()
}

// reclaim frees the retired version once no worker reads it, and reports whether none is left.
func (e *Engine) reclaim() bool {
	if !e.retired {
		return true
	}
	ctx, cancel := context.WithTimeout(context.Background(), worker.StallLimit)
	defer cancel()
	if e.Workers.Wait(ctx, e.token) {
		e.retired = false
		e.Tables.Reclaim()
		e.Slow.FollowNextHops(e.Clock())
	}
	return !e.retired
}

// Current returns the running config and its tables, which last until the next change.
func (e *Engine) Current() (*config.Config, *tables.Version) {
	e.swapping.Lock()
	defer e.swapping.Unlock()
	return e.cfg, e.current
}

// Counters reads all but the elapsed time and what devices and pools know.
func (e *Engine) Counters() stats.Node {
	e.swapping.Lock()
	defer e.swapping.Unlock()
	s := e.Workers.Counters(e.PortNames)
	s.Generation, s.Memory.HeapBytes, s.Queued = e.generation, dpdk.HeapBytes(), e.Tables.Queues.Packets()
	for i, port := range e.cfg.Ports {
		p, meter := s.Ports[port.Name], config.MeterInForce(port.Meter, e.cfg.PCN.Marking)
		p.LinkUp, p.Queue = true, e.Tables.Queues.Counters(i, port.Queue)
		p.Meter = stats.Meter{ThresholdRate: meter.Threshold.Rate, ExcessRate: meter.Excess.Rate}
		s.Ports[port.Name] = p
	}
	e.Slow.Count(&s)
	e.Edge.Count(e.Wall(), e.current.Boundary.Ingress, &s)
	return s
}

// Stop ends the workers and all changes, and reports whether the workers did end.
func (e *Engine) Stop() bool {
	e.changing.Lock()
	defer e.changing.Unlock()
	if e.stopped, e.stalled = true, !e.Workers.Stop(); !e.stalled {
		e.Slow.Finish(e.Clock())
	}
	return !e.stalled
}

// Free releases all that Open made. The workers must have ended.
func (e *Engine) Free() {
	if e.Edge != nil {
		e.Edge.Controller.Close()
	}
	if e.Tables != nil {
		e.Tables.Free() // before the slow path's pool, whose mbufs may wait in a queue
	}
	if e.Slow != nil {
		e.Slow.Free()
	}
	e.Workers.Free()
}
