// Package worker starts, steers and stops a node's workers, and reads their counters.
package worker

// #cgo pkg-config: --fragment-filter=ILl libdpdk
// #cgo amd64 CFLAGS: -march=corei7
// #cgo arm64 CFLAGS: -march=armv8-a+crc
// #cgo CFLAGS: -include rte_config.h -O2 -Wall -Wextra -DALLOW_EXPERIMENTAL_API -I${SRCDIR}/../../..
// #include "internal/fastpath/burst/ring.h"
// #include "lcore/lcore.h"
import "C"

import (
	"context"
	"sync"
	"time"
	"unsafe"

	_ "pcnd" // C headers
	"pcnd/internal/config"
	"pcnd/internal/dpdk"
	"pcnd/internal/fastpath/stage"
	"pcnd/internal/fastpath/tables"
	_ "pcnd/lcore" // its C
)

// The config's limits and the layouts must agree, or these do not compile.
var (
	_ [config.MaxWorkers]struct{} = [C.WORKERS_MAX]struct{}{}
	_ [config.MaxBurst]struct{}   = [C.RX_BURST_MAX]struct{}{}
)

// SlowRing is how many packets may be on their way to the slow path, and from it.
const SlowRing = 1024

// Group is a node's workers. An offline node has one, which is never started.
type Group struct {
	hz              stage.Hz
	simd            C.enum_simd
	c               *C.struct_lcore_group
	lcores          []*C.struct_lcore
	punts, injected *C.struct_rte_ring
	txLocks         []C.struct_tx_lock

	cpus  []int
	waits []func() // one for each running worker

	mu       sync.Mutex
	progress []progress // by worker
}

// New makes a worker's state on each of the NUMA nodes.
func New(s config.DPDK, hz stage.Hz, sockets []int) (*Group, error) {
	simd, err := chooseSIMD(s.SIMD)
	if err != nil {
		return nil, err
	}
	ring := func() *C.struct_rte_ring { return C.ring_create(SlowRing, C.sizeof_struct_slow_packet) }
	g := &Group{hz: hz, simd: simd, c: C.lcore_group_create(), punts: ring(), injected: ring()}
	if g.c == nil || g.punts == nil || g.injected == nil {
		g.Free()
		return nil, stage.ErrNoMemory
	}
	for id, socket := range sockets {
		lcore, err := dpdk.Alloc[C.struct_lcore](1, socket)
		if err != nil {
			g.Free()
			return nil, err
		}
		l := &lcore[0]
		C.worker_init(&l.worker, simd)
		l.group, l.id, l.burst, l.idle_sleep, l.worker.punts = g.c, C.uint(id), C.uint(s.Burst), s.Idle == "sleep", g.punts
		g.lcores = append(g.lcores, l)
	}
	g.lcores[0].injected = g.injected
	return g, nil
}

// QSBR returns the struct rte_rcu_qsbr to which the workers report the end of each round.
func (g *Group) QSBR() unsafe.Pointer { return unsafe.Pointer(g.c.qsbr) }

// SlowRings returns the struct rte_ring to the slow path, and the one from it.
func (g *Group) SlowRings() (punts, injected unsafe.Pointer) {
	return unsafe.Pointer(g.punts), unsafe.Pointer(g.injected)
}

// First returns the first worker's struct worker.
func (g *Group) First() unsafe.Pointer { return unsafe.Pointer(&g.lcores[0].worker) }

// Attach gives each worker its share of the stages' state.
func (g *Group) Attach(c *tables.Compiler) {
	for w, l := range g.lcores {
		l.worker.burst.edge, l.worker.shaped = (*C.struct_edge_worker)(c.Edge.Worker(w)), C.uint64_t(c.Queues.Served[w])
	}
}

// Start runs a worker on each of the CPUs. After an error, Stop ends those that did start.
func (g *Group) Start(cpus []int) error {
	g.cpus, g.progress = cpus, make([]progress, len(cpus))
	for w, l := range g.lcores {
		p := &g.progress[w]
		p.moved, p.own = time.Now(), assignment{l.worker.shaped, l.injected}
		wait, err := dpdk.Launch(cpus[w], func() { C.lcore_run(l); p.ended.Store(true) })
		if err != nil {
			return err
		}
		g.waits = append(g.waits, wait)
	}
	return nil
}

// Token marks a change, to wait for.
type Token uint64

// Publish has the workers read a version from their next round on.
func (g *Group) Publish(v *tables.Version) Token {
	return Token(C.lcore_group_publish(g.c, (*C.struct_tables)(v.Ptr())))
}

// Wait returns true once every worker has seen a change, or false if ctx ends first.
func (g *Group) Wait(ctx context.Context, change Token) bool {
	for start := time.Now(); !C.lcore_group_quiescent(g.c, C.uint64_t(change)); {
		if ctx.Err() != nil {
			return false
		}
		if waited := time.Since(start); waited > 20*time.Microsecond { // longer than a round: a worker is off its CPU
			time.Sleep(min(max(waited/100, 50*time.Microsecond), time.Millisecond))
		}
	}
	return true
}

// Stop ends the workers, and reports whether they all did so in time. One that did not may yet use
// any device or table.
func (g *Group) Stop() bool {
	C.lcore_group_stop(g.c)
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		for _, wait := range g.waits {
			wait()
		}
	}()
	select {
	case <-stopped:
		return true
	case <-time.After(5 * time.Second):
		return false
	}
}

// Free releases the state of workers that have ended.
func (g *Group) Free() {
	dpdk.Free(g.punts)
	dpdk.Free(g.injected)
	dpdk.Free(unsafe.SliceData(g.txLocks))
	for _, l := range g.lcores {
		dpdk.Free(l)
	}
	if g.c != nil {
		C.lcore_group_free(g.c)
	}
}
