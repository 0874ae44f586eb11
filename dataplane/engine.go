package dataplane

// #include "lcore/lcore.h"
import "C"

import (
	"errors"
	"sync"
	"time"
	"unsafe"

	"github.com/rs/zerolog"

	"pcnd/internal/config"
	"pcnd/internal/dpdk"
	"pcnd/internal/fastpath/edge"
	"pcnd/internal/fastpath/route"
)

// engine is what a live and an offline node have in common: the workers' state
// and the table versions. Only one change may run at a time.
type engine struct {
	log     zerolog.Logger
	offline bool
	hz      uint64           // of the clock
	wall    func() time.Time // the decision point's
	simd    C.enum_simd
	devices []device             // by port
	clock   func() time.Duration // the slow path's

	crew                  *C.struct_crew
	workers               []*C.struct_lcore
	meters                []C.struct_meter_state
	queues                []*C.struct_queue // by port
	routes                route.Table
	slow                  slowPath
	flows                 *edge.Flows // made when the node first has an edge
	destinations, sources route.Table // of the aggregates
	edge                  edgeControl

	trace, capture *C.struct_probe
	traced         uint64 // ids given to traces so far

	swapping   sync.Mutex // held to change current and generation, or to read them during a change
	current    *version
	generation uint64
	retired    *version // a worker may still read it
	token      C.uint64_t

	alarms    alarmLog
	overloads [C.PORTS_MAX]overloadLog
}

var errNoMemory = errors.New("DPDK has no memory left; add hugepages")

// device is what the tables need to know of a port's device.
type device struct {
	mac config.MAC
	mtu int // above which it loses frames without a word; 0 if it has no such limit
}

// start makes a worker's state on each of the NUMA nodes, and publishes the first tables.
func (e *engine) start(cfg *config.Config, sockets []int) (err error) {
	e.current = &version{forwarding: forwarding{ids: &actionSet{}}}
	if e.simd, err = chooseSIMD(cfg.DPDK.SIMD); err != nil {
		return err
	}
	if e.crew = C.crew_create(); e.crew == nil {
		return errNoMemory
	}
	for id, socket := range sockets {
		lcore, err := dpdk.Alloc[C.struct_lcore](1, socket)
		if err != nil {
			return err
		}
		l := &lcore[0]
		C.worker_init(&l.worker, e.simd)
		l.crew, l.id, l.burst = e.crew, C.uint(id), C.uint(cfg.DPDK.Burst)
		l.sleepy = cfg.DPDK.Idle == "sleep"
		e.workers = append(e.workers, l)
	}
	if e.meters, err = dpdk.Alloc[C.struct_meter_state](len(cfg.Ports), sockets[0]); err != nil {
		return err
	}
	for i := range e.meters {
		C.meter_init(&e.meters[i])
	}
	if err := e.openQueues(cfg, sockets); err != nil {
		return err
	}
	if err := e.slow.open(e); err != nil {
		return err
	}
	if err := e.edge.open(e); err != nil {
		return err
	}
	return e.publish(cfg)
}

// apply replaces the running config, whole or not at all.
func (e *engine) apply(cfg *config.Config) error {
	if err := e.current.cfg.CheckLive(cfg); err != nil {
		return err
	}
	return e.publish(cfg)
}

// stallLimit is how long a change waits for a worker to finish its round.
const stallLimit = 2 * time.Second

func (e *engine) publish(cfg *config.Config) error {
	if !e.reclaim(stallLimit) {
		return errors.New("a worker is stalled, so the tables cannot change; check its CPU and devices, then try again")
	}
	next, err := e.compile(cfg)
	if err != nil {
		return err
	}
	e.slow.configure(e.clock(), cfg)
	e.edge.configure(e.wall(), next, e.flows)
	e.swapping.Lock()
	e.retired, e.current = e.current, next
	e.generation++
	e.swapping.Unlock()
	e.token = C.crew_publish(e.crew, next.tables)
	// Once this returns, no packet meets the old tables. If it gives up, the next change waits.
	e.reclaim(stallLimit)
	return nil
}

// reclaim frees the retired version once no worker reads it, and reports whether none is left.
func (e *engine) reclaim(limit time.Duration) bool {
	if e.retired == nil {
		return true
	}
	for start := time.Now(); !C.crew_quiescent(e.crew, e.token); {
		switch waited := time.Since(start); {
		case waited > limit:
			return false
		case waited > 20*time.Microsecond: // longer than a round: the worker is off its CPU
			time.Sleep(50 * time.Microsecond)
		}
	}
	e.retired.free(e.current)
	e.retired = nil
	return true
}

// free releases all that start made. The workers must have ended.
func (e *engine) free() {
	e.freeQueues()
	e.edge.free()
	e.flows.Free()
	e.destinations.Free()
	e.sources.Free()
	if e.retired != nil {
		e.retired.free(e.current)
	}
	if e.current != nil {
		e.current.free(&version{})
	}
	e.routes.Free()
	e.slow.free()
	dpdk.Free(unsafe.SliceData(e.meters))
	for _, l := range e.workers {
		dpdk.Free(l)
	}
	if e.crew != nil {
		C.crew_free(e.crew)
	}
}
