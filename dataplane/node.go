package dataplane

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"pcnd/internal/base/stats"
	"pcnd/internal/config"
	"pcnd/internal/control/admission"
	"pcnd/internal/control/engine"
	"pcnd/internal/control/health"
	"pcnd/internal/control/linux"
	"pcnd/internal/control/slowpath"
	"pcnd/internal/control/trace"
	"pcnd/internal/control/trace/session"
	"pcnd/internal/dpdk"
	"pcnd/internal/dpdk/driver"
	"pcnd/internal/fastpath/stage"
)

// Node forwards packets between devices. Its methods may be called concurrently.
type Node struct {
	ports    []*driver.Port
	engine   *engine.Engine
	links    *health.Links
	linux    *linux.Host // nil unless a port has a host
	sessions *session.Starter
	started  time.Time

	cancel              context.CancelFunc // ends the background
	background          sync.WaitGroup
	stopOnce, closeOnce sync.Once
	stalled             bool // a worker did not stop, and may yet use any device or table

	reading sync.Mutex
	final   *stats.Node // set by Stop
}

var errStalled = errors.New("a worker is stalled and did not stop, so the devices stay open until the process ends")

// Open starts DPDK, the ports and the workers.
func Open(cfg *config.Config, log zerolog.Logger) (*Node, error) {
	return OpenPrepared(cfg, log, func(*admission.Controller) error { return nil })
}

// OpenPrepared is Open with a step that can fill the flow table before any packet is read.
func OpenPrepared(cfg *config.Config, log zerolog.Logger, prepare func(*admission.Controller) error) (*Node, error) {
	if err := cfg.RequireDevices(); err != nil {
		return nil, err
	}
	cpus, err := startEAL(cfg.DPDK, cfg.Ports, log)
	if err != nil {
		return nil, err
	}
	n := &Node{}
	if err := n.open(cfg, cpus, log, prepare); err != nil {
		n.stalled = n.engine != nil && !n.engine.Workers.Stop()
		return nil, errors.Join(err, n.release())
	}

	e := n.engine
	ctx, cancel := context.WithCancel(context.Background())
	n.cancel, n.sessions = cancel, session.NewStarter(ctx, e)
	n.supervisePorts(ctx)
	devices := health.NewDevices(n.ports, e.PortNames, e.Workers, cpus, log)
	check := func(now time.Time, last bool) {
		e.Alarms.LogOverloads(now, last)
		e.Alarms.LogPackets(now, last)
		devices.Check(now, last)
	}
	n.background.Go(func() {
		repeat(ctx, func() time.Duration { check(time.Now(), false); return 250 * time.Millisecond })
		check(time.Now(), true)
	})
	n.background.Go(func() { repeat(ctx, func() time.Duration { return e.Slow.Step(e.Clock()) }) })
	n.background.Go(func() { repeat(ctx, e.Edge.Poll) })
	var carrier func(port int, up bool)
	if n.linux != nil {
		carrier = n.linux.SetCarrier
		n.background.Go(func() { n.linux.Run(ctx) })
	}
	n.background.Go(func() { n.links.Run(ctx, e.Tables.Routes, carrier) })
	return n, nil
}

func (n *Node) open(cfg *config.Config, cpus []int, log zerolog.Logger, prepare func(*admission.Controller) error) (err error) {
	o := engine.Options{Log: log, Wall: time.Now}
	if o.Devices, err = n.openPorts(cfg.Ports, cfg.PCN, cpus, log); err != nil {
		return err
	}
	for _, cpu := range cpus {
		o.Sockets = append(o.Sockets, dpdk.SocketOf(cpu))
	}
	opened := time.Now()
	o.Hz, o.Clock = stage.Hz(dpdk.TSCHz()), func() time.Duration { return time.Since(opened) }
	if n.engine, err = engine.Open(cfg, o); err != nil {
		return err
	}
	if err := dpdk.CheckDMA(); err != nil {
		return err
	}
	if err := n.engine.Workers.AssignQueues(n.ports); err != nil {
		return err
	}
	if config.AnyHost(cfg.Ports) {
		if n.linux, err = linux.Open(n.engine, cfg.Ports, n.ports); err != nil {
			return err
		}
	}
	if err := prepare(n.Admission()); err != nil {
		return err
	}
	n.links, n.started = health.NewLinks(n.ports, n.engine.Tables.Links), time.Now()
	return n.engine.Workers.Start(cpus)
}

// repeat calls step until ctx ends, each time after the pause that it last returned.
// Go polls, because a worker must not make the system call that would wake it.
func repeat(ctx context.Context, step func() time.Duration) {
	for timer := time.NewTimer(0); ; {
		select {
		case <-ctx.Done():
			return
		case <-timer.C:
			timer.Reset(step())
		}
	}
}

// Apply replaces the running config while packets flow. After an error the old one still runs.
func (n *Node) Apply(cfg *config.Config) error {
	defer n.links.RoutesChanged()
	return n.engine.Apply(cfg)
}

// Config returns the running config.
func (n *Node) Config() *config.Config {
	cfg, _ := n.engine.Current()
	return cfg
}

// Neighbours lists the ARP and neighbour discovery entries.
func (n *Node) Neighbours() []slowpath.Entry { return n.engine.Slow.Entries() }

// Admission returns the node's decision point.
func (n *Node) Admission() *admission.Controller { return n.engine.Edge.Controller }

// OnReport sets where the egress's reports go, with their aggregate's report_to, which may be
// empty. send must not block, and calls failed, at any time, for a report that was not taken.
func (n *Node) OnReport(send func(to string, report admission.Report, failed func())) {
	n.engine.Edge.OnReport(send)
}

// Probe starts a trace or a capture, and has nothing to do with PCN's probes. One of each can run at a time.
func (n *Node) Probe(o trace.Options) (trace.Session, error) { return n.sessions.Start(o) }

// Stats reads the counters.
func (n *Node) Stats() stats.Node {
	n.reading.Lock()
	defer n.reading.Unlock()
	if n.final != nil {
		return *n.final
	}
	return n.read()
}

func (n *Node) read() stats.Node {
	elapsed := time.Since(n.started)
	s := n.engine.Counters()
	s.ElapsedSeconds = elapsed.Seconds()
	if n.linux != nil {
		s.Linux = new(n.linux.Counters())
	}
	for i, port := range n.ports {
		p := s.Ports[n.engine.PortNames[i]]
		lost := port.Losses()
		p.LinkUp, p.RxMissed, p.TxErrors = port.LinkUp(), lost.RxMissed, lost.TxErrors
		p.RxBurstMode, p.TxBurstMode = port.BurstModes()
		s.Ports[n.engine.PortNames[i]] = p
		s.Memory.MbufsInUse += uint64(port.Pool.InUse())
	}
	return s
}

// Stop ends forwarding. The counters are final from then on. It gives up on a stalled worker,
// which Close then reports.
func (n *Node) Stop() {
	n.stopOnce.Do(func() {
		n.stalled = !n.engine.Stop()
		n.reading.Lock()
		n.final = new(n.read())
		n.reading.Unlock()
		n.cancel()
		n.background.Wait()
	})
}

// Close stops the node, and releases its devices and memory.
func (n *Node) Close() (err error) {
	n.Stop()
	n.closeOnce.Do(func() { err = n.release() })
	return err
}

// release frees the pools last, as any port's queues may hold any pool's mbufs.
func (n *Node) release() (err error) {
	if n.stalled {
		return errStalled
	}
	if n.linux != nil {
		n.linux.Close()
	}
	for _, port := range n.ports {
		port.Stop()
	}
	for _, port := range n.ports {
		err = errors.Join(err, port.Close())
	}
	if n.engine != nil {
		n.engine.Free()
	}
	for _, port := range n.ports {
		port.Pool.Free()
	}
	return err
}
