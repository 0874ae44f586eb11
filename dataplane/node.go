package dataplane

// #include "lcore/lcore.h"
import "C"

import (
	"errors"
	"sync"
	"time"
	"unsafe"

	"github.com/rs/zerolog"

	"pcnd/internal/base/stats"
	"pcnd/internal/config"
	"pcnd/internal/control/admission"
	"pcnd/internal/control/slowpath"
	"pcnd/internal/dpdk"
	"pcnd/internal/dpdk/driver"
)

// Node forwards packets between devices. Its methods may be called concurrently.
type Node struct {
	cpus    []int
	ports   []*driver.Port
	txLocks []C.struct_tx_lock
	watched []watched // by worker; guarded by engine.swapping

	stopping   chan struct{} // closed by Stop
	background sync.WaitGroup
	stopOnce   sync.Once

	// A change holds this, and a reader engine.swapping, so that counters can be read while
	// tables compile. Stop holds both to set final.
	changing sync.Mutex
	engine   engine
	waits    []func() // one for each running worker
	started  time.Time
	final    *stats.Node // set by Stop
	closed   bool
	stalled  bool // a worker did not stop, and may yet use any device or table
}

var (
	errStopped = errors.New("the node has stopped")
	errStalled = errors.New("a worker is stalled and did not stop, so the devices stay open until the process ends")
)

// stopLimit is how long Stop waits for the workers.
const stopLimit = 5 * time.Second

// Open starts DPDK, the ports and the workers.
func Open(cfg *config.Config, log zerolog.Logger) (*Node, error) {
	return OpenPrepared(cfg, log, func(*admission.Controller) error { return nil })
}

// OpenPrepared is Open with a step that can fill the flow table before any packet is read.
func OpenPrepared(cfg *config.Config, log zerolog.Logger, prepare func(*admission.Controller) error) (*Node, error) {
	n := &Node{engine: engine{log: log, wall: time.Now}, stopping: make(chan struct{})}
	if err := n.open(cfg, prepare); err != nil {
		n.stopWorkers()
		return nil, errors.Join(err, n.release())
	}
	n.tendPorts(cfg)
	n.background.Go(n.watch)
	n.repeat(func() time.Duration { return n.engine.slow.step(n.engine.clock()) })
	n.repeat(n.engine.edge.poll)
	return n, nil
}

func (n *Node) open(cfg *config.Config, prepare func(*admission.Controller) error) (err error) {
	if err := cfg.RequireDevices(); err != nil {
		return err
	}
	if n.cpus, err = n.startEAL(cfg); err != nil {
		return err
	}
	if err := n.openPorts(cfg); err != nil {
		return err
	}
	var sockets []int
	for _, cpu := range n.cpus {
		sockets = append(sockets, dpdk.SocketOf(cpu))
	}
	opened := time.Now()
	n.engine.hz, n.engine.clock = dpdk.TSCHz(), func() time.Duration { return time.Since(opened) }
	if err := n.engine.start(cfg, sockets); err != nil {
		return err
	}
	if err := dpdk.CheckDMA(); err != nil {
		return err
	}
	if err := n.assignQueues(); err != nil {
		return err
	}
	if err := prepare(n.Admission()); err != nil {
		return err
	}
	n.started = time.Now()
	n.watched = make([]watched, len(n.cpus))
	for w, l := range n.engine.workers {
		n.watched[w].moved, n.watched[w].duties = n.started, duties{l.worker.shaped, l.injected}
		wait, err := dpdk.Launch(n.cpus[w], func() { C.lcore_run(l); n.watched[w].ended.Store(true) })
		if err != nil {
			return err
		}
		n.waits = append(n.waits, wait)
	}
	return nil
}

// repeat calls step until the node stops, each time after the pause that it last returned.
// Go polls, because a worker must not make the system call that would wake it.
func (n *Node) repeat(step func() time.Duration) {
	n.background.Go(func() {
		for timer := time.NewTimer(0); ; {
			select {
			case <-n.stopping:
				return
			case <-timer.C:
				timer.Reset(step())
			}
		}
	})
}

// watch logs alarms until the node stops.
func (n *Node) watch() {
	tick := time.NewTicker(250 * time.Millisecond)
	defer tick.Stop()
	health := newHealth(n)
	for interval := alarmInterval; interval > 0; {
		select {
		case <-tick.C:
		case <-n.stopping:
			interval = 0
		}
		n.engine.swapping.Lock()
		due := n.engine.dueAlarms(interval)
		n.engine.logOverloads(time.Now(), interval)
		n.engine.swapping.Unlock()
		n.engine.logAlarms(due)
		health.check(time.Now(), interval)
	}
}

// Apply replaces the running config while packets flow. After an error the old one still runs.
func (n *Node) Apply(cfg *config.Config) error {
	n.changing.Lock()
	defer n.changing.Unlock()
	if n.final != nil {
		return errStopped
	}
	return n.engine.apply(cfg)
}

// Config returns the running config.
func (n *Node) Config() *config.Config {
	n.engine.swapping.Lock()
	defer n.engine.swapping.Unlock()
	return n.engine.current.cfg
}

// Neighbours lists the ARP and neighbour discovery entries.
func (n *Node) Neighbours() []slowpath.Entry { return n.engine.slow.entries() }

// Admission returns the node's decision point.
func (n *Node) Admission() *admission.Controller { return n.engine.edge.controller }

// OnReport sets where the egress's reports go, with their aggregate's report_to, which may be
// empty. send must not block, and calls failed, at any time, for a report that was not taken.
func (n *Node) OnReport(send func(to string, report admission.Report, failed func())) {
	n.engine.edge.onReport(send)
}

// Stats reads the counters.
func (n *Node) Stats() stats.Node {
	n.engine.swapping.Lock()
	defer n.engine.swapping.Unlock()
	if n.final != nil {
		return *n.final
	}
	return n.read()
}

func (n *Node) read() stats.Node {
	elapsed := time.Since(n.started)
	s := n.engine.counters()
	s.ElapsedSeconds = elapsed.Seconds()
	for w, cpu := range n.cpus {
		s.Workers[w].CPU, s.Workers[w].Stalled = cpu, n.isStalled(w)
	}
	for i, port := range n.ports {
		name := n.engine.current.cfg.Ports[i].Name
		p := s.Ports[name]
		lost := port.Losses()
		p.LinkUp, p.RxMissed, p.TxErrors = port.LinkUp(), lost.RxMissed, lost.TxErrors
		p.RxBurstMode, p.TxBurstMode = port.BurstModes()
		s.Ports[name] = p
		s.Memory.MbufsInUse += uint64(port.Pool.InUse())
	}
	return s
}

// Stop ends forwarding. The counters are final from then on. It gives up on a stalled worker,
// which Close then reports.
func (n *Node) Stop() {
	n.stopOnce.Do(func() {
		n.changing.Lock()
		n.stopWorkers()
		if !n.stalled {
			n.engine.slow.finish(n.engine.clock())
		}
		n.engine.swapping.Lock()
		final := n.read()
		n.final = &final
		n.engine.swapping.Unlock()
		n.changing.Unlock()
		close(n.stopping)
		n.background.Wait()
	})
}

func (n *Node) stopWorkers() {
	if len(n.waits) > 0 {
		C.crew_stop(n.engine.crew)
	}
	waits, stopped := n.waits, make(chan struct{})
	n.waits = nil
	go func() {
		defer close(stopped)
		for _, wait := range waits {
			wait()
		}
	}()
	select {
	case <-stopped:
	case <-time.After(stopLimit):
		n.stalled = true
	}
}

// Close stops the node, and releases its devices and memory.
func (n *Node) Close() error {
	n.Stop()
	n.changing.Lock()
	defer n.changing.Unlock()
	if n.closed {
		return nil
	}
	n.closed = true
	return n.release()
}

// release frees the pools last, as any port's queues may hold any pool's mbufs.
func (n *Node) release() (err error) {
	if n.stalled {
		return errStalled
	}
	for _, port := range n.ports {
		port.Stop()
	}
	for _, port := range n.ports {
		err = errors.Join(err, port.Close())
	}
	n.engine.free()
	dpdk.Free(unsafe.SliceData(n.txLocks))
	for _, port := range n.ports {
		port.Pool.Free()
	}
	return err
}
