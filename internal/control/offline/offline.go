// Package offline is a node in virtual time, for replays, simulations and tests.
package offline

// #cgo pkg-config: --fragment-filter=ILl libdpdk
// #cgo amd64 CFLAGS: -march=corei7
// #cgo arm64 CFLAGS: -march=armv8-a+crc
// #cgo CFLAGS: -include rte_config.h -O2 -mtune=generic -fno-strict-aliasing -Wall -Wextra -DALLOW_EXPERIMENTAL_API -I${SRCDIR}/../../..
// #include "offline.h"
import "C"

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/rs/zerolog"

	_ "pcnd" // C headers
	"pcnd/internal/base/frame"
	"pcnd/internal/base/stats"
	"pcnd/internal/config"
	"pcnd/internal/control/admission"
	"pcnd/internal/control/engine"
	"pcnd/internal/control/punt"
	"pcnd/internal/dpdk"
	"pcnd/internal/fastpath/pipeline"
	"pcnd/internal/fastpath/queue"
	"pcnd/internal/fastpath/stage"
	"pcnd/internal/fastpath/tables"
)

// One call into C takes at most this much, which the pool can always hold.
const (
	batchFrames = 512
	batchBytes  = 512 << 10
	poolMbufs   = 2047
)

// overloadTick is the time between two looks at the queues' overload.
const overloadTick = 100 * time.Millisecond

// Node runs frames from memory through the real stages, on their own
// timestamps. It is not safe for concurrent use.
type Node struct {
	engine  *engine.Engine
	tables  *C.struct_tables
	hasEdge bool
	pool    *dpdk.Pool
	state   *C.struct_offline
	sink    []C.struct_sink_entry
	records []C.struct_record
	bytes   []byte // of records
	joined  []byte // a chained frame in one piece
	first   int64  // the time of the first frame, or -1

	worked atomic.Int64 // what Time returns, or -1
}

// Open makes a node that has the config's ports but not their devices.
func Open(cfg *config.Config, log zerolog.Logger) (*Node, error) {
	if err := dpdk.Init(dpdk.Options{Hugepages: "off", Log: log}); err != nil {
		return nil, err
	}
	o := &Node{first: -1}
	o.worked.Store(-1)
	options := engine.Options{Log: log, Clock: o.now, Wall: o.wall}
	options.Hz, options.Sockets, options.Offline = stage.Hz(time.Second), []int{dpdk.AnySocket}, true
	for i, p := range cfg.Ports {
		options.Devices = append(options.Devices, tables.Device{MAC: MAC(&p, i)})
	}
	var err error
	if o.engine, err = engine.Open(cfg, options); err != nil {
		return nil, err
	}
	if err := o.open(queue.Mbufs(cfg.Ports, cfg.PCN), cfg.DPDK.Burst); err != nil {
		return nil, errors.Join(err, o.Close())
	}
	o.loadVersion()
	return o, nil
}

// MAC returns the address of a node's port of that index: its own, or else a made-up one.
func MAC(p *config.Port, index int) config.MAC {
	return cmp.Or(p.MAC, config.MAC{0x02, 'p', 'c', 'n', 0, byte(index)})
}

func (o *Node) open(queuedMbufs, burst int) (err error) {
	if o.pool, err = dpdk.NewPool(poolMbufs+queuedMbufs, 0); err != nil {
		return err
	}
	pool := (*C.struct_rte_mempool)(o.pool.Ptr())
	if o.sink, err = dpdk.Alloc[C.struct_sink_entry](int(pool.size)+punt.Mbufs, dpdk.AnySocket); err != nil {
		return err
	}
	state, err := dpdk.Alloc[C.struct_offline](1, dpdk.AnySocket)
	if err != nil {
		return err
	}
	o.state = &state[0]
	o.state.sink.entries = &o.sink[0]
	o.state.worker, o.state.pool, o.state.burst = (*C.struct_worker)(o.engine.Workers.First()), pool, C.uint32_t(burst)
	o.state.worker.sink = &o.state.sink
	return nil
}

// Apply replaces the config, as on a live node.
func (o *Node) Apply(cfg *config.Config) error {
	o.state.timer = 0
	defer o.loadVersion()
	return o.engine.Apply(cfg)
}

// SetLink takes the paths by a port out of use, or back into use, as a live node does when it sees the link.
func (o *Node) SetLink(port int, up bool) { o.engine.Tables.Links.SetDown(port, !up) }

// loadVersion takes up the engine's version, so that no frame need pay for its lock.
func (o *Node) loadVersion() {
	cfg, v := o.engine.Current()
	o.tables, o.hasEdge = (*C.struct_tables)(v.Ptr()), cfg.HasEdge()
}

// Process forwards frames in the order given, and passes what leaves to emit.
// Neighbouring frames with one port and time form a burst.
func (o *Node) Process(in []frame.Frame, emit func(frame.Frame) error) error {
	for len(in) > 0 {
		o.advanceTimer()
		n, err := o.pack(in)
		if err != nil {
			return err
		}
		in = in[n:]
		for records := o.records; len(records) > 0; {
			if records[0].time >= o.state.timer {
				if err := o.Advance(int64(records[0].time), emit); err != nil {
					return err
				}
			}
			done := C.offline_run(o.state, o.tables, &records[0], C.uint32_t(len(records)),
				(*C.uint8_t)(unsafe.SliceData(o.bytes)))
			records = records[done:]
			o.runControl()
			if err := o.flush(emit); err != nil {
				return err
			}
		}
	}
	return nil
}

func (o *Node) now() time.Duration {
	if o.state == nil {
		return 0
	}
	return time.Duration(o.state.now)
}

// wall is the time of reports and flows: the Unix epoch when the clock was first set.
func (o *Node) wall() time.Time { return time.Unix(0, int64(o.now())-max(o.first, 0)) }

// Time returns the frames' own time as of the node's latest work, to stamp its log with. It is
// zero until the clock is set. Unlike the other methods, it may be called concurrently.
func (o *Node) Time() time.Time {
	if t := o.worked.Load(); t >= 0 {
		return time.Unix(0, t)
	}
	return time.Time{}
}

// idleTimers is how many timers run in a silence before the rest of it may be skipped.
const idleTimers = 10000

// Advance moves the clock on without a frame, running each timer and queue on the way.
func (o *Node) Advance(to int64, emit func(frame.Frame) error) error {
	o.advanceTimer() // before the clock is first set, as wall is not valid until now has caught up
	if o.first < 0 {
		o.first, o.state.timer = to, C.uint64_t(to)
	}
	for n := 0; o.state.timer <= C.uint64_t(to); n++ {
		if n >= idleTimers {
			if resume, ok := o.engine.Edge.Skip(time.Unix(0, to-o.first)); ok {
				o.state.timer = max(o.state.timer, C.uint64_t(resume.UnixNano()+o.first))
			}
		}
		if err := o.depart(o.state.timer, emit); err != nil {
			return err
		}
		o.state.now = max(o.state.now, o.state.timer)
		o.state.sink.time = o.state.now
		o.runControl()
		if err := o.flush(emit); err != nil {
			return err
		}
	}
	err := o.depart(C.uint64_t(to), emit)
	o.state.now = max(o.state.now, C.uint64_t(to))
	return err
}

// advanceTimer brings the timer forward if a request or a report has given the decision point work.
func (o *Node) advanceTimer() {
	if o.first >= 0 && o.hasEdge {
		wait := max(o.engine.Edge.Controller.Due().Sub(o.wall()), 0)
		o.state.timer = min(o.state.timer, o.state.now+C.uint64_t(wait))
	}
}

// depart passes on what the queues send up to a time.
func (o *Node) depart(until C.uint64_t, emit func(frame.Frame) error) error {
	for done := o.state.worker.shaped == 0; !done; {
		done = bool(C.offline_depart(o.state, o.tables, until))
		if err := o.flush(emit); err != nil {
			return err
		}
	}
	return nil
}

// Admission returns the node's decision point. Its time is the Unix epoch when the clock is first set.
func (o *Node) Admission() *admission.Controller { return o.engine.Edge.Controller }

// OnReport is that of a live node, but send is called from Process and Advance.
func (o *Node) OnReport(send func(to string, report admission.Report, failed func())) {
	o.engine.Edge.OnReport(send)
}

// runControl does the Go side's work, at once and at the time of the latest frame.
func (o *Node) runControl() {
	o.worked.Store(int64(o.now()))
	o.state.timer = math.MaxUint64
	if due, _ := o.engine.Edge.Step(o.wall()); !due.IsZero() {
		o.state.timer = o.state.now + C.uint64_t(due.Sub(o.wall()))
	}
	if o.state.worker.shaped != 0 {
		o.engine.Alarms.LogOverloads(o.Time(), false)
		o.state.timer = min(o.state.timer, o.state.now+C.uint64_t(overloadTick))
	}
	for _, injected := o.engine.Workers.SlowRings(); ; {
		o.engine.Slow.Step(o.now())
		if !C.offline_inject(o.state, o.tables, (*C.struct_rte_ring)(injected)) {
			return
		}
	}
}

// pack copies one batch to where C may read it, and returns how many frames that is.
func (o *Node) pack(in []frame.Frame) (int, error) {
	o.records, o.bytes = o.records[:0], o.bytes[:0]
	for size := 0; len(o.records) < min(len(in), batchFrames) && size < batchBytes; {
		f := &in[len(o.records)]
		whole := len(f.Data) + f.Missing
		if f.Port < 0 || f.Port >= len(o.engine.Devices) || f.Time < 0 || f.Missing < 0 || whole > frame.MaxLen {
			return 0, fmt.Errorf("cannot run a frame of %d bytes at port %d and time %d", whole, f.Port, f.Time)
		}
		o.records = append(o.records, C.struct_record{
			time: C.uint64_t(f.Time), port: C.uint32_t(f.Port),
			offset: C.uint32_t(len(o.bytes)), len: C.uint32_t(len(f.Data)), missing: C.uint32_t(f.Missing),
		})
		o.bytes = append(o.bytes, f.Data...)
		size += whole
	}
	return len(o.records), nil
}

func (o *Node) flush(emit func(frame.Frame) error) error {
	defer C.offline_flush(o.state)
	for _, out := range o.sink[:o.state.sink.count] {
		data := pipeline.Contents(unsafe.Pointer(out.mbuf), &o.joined)
		missing := min(int(out.missing), len(data))
		if err := emit(frame.Frame{Port: int(out.port), Time: int64(out.time), Data: data[:len(data)-missing], Missing: missing}); err != nil {
			return err
		}
	}
	return nil
}

// Drain ends a run: it passes on whatever the node still holds, and logs the alarms.
func (o *Node) Drain(emit func(frame.Frame) error) error {
	o.engine.Slow.Finish(o.now())
	err := o.depart(math.MaxUint64, emit)
	if o.first >= 0 {
		o.worked.Store(int64(o.now()))
	}
	o.engine.Alarms.LogPackets(time.Now(), true)
	o.engine.Alarms.LogOverloads(o.Time(), true)
	return err
}

// Stats reads the counters. The elapsed time is that of the virtual clock.
func (o *Node) Stats() stats.Node {
	s := o.engine.Counters()
	if o.first >= 0 {
		s.ElapsedSeconds = time.Duration(int64(o.state.now) - o.first).Seconds()
	}
	s.Memory.MbufsInUse = uint64(o.pool.InUse() + o.engine.Slow.Pool.InUse())
	return s
}

// Close releases the node's memory. No other call may follow.
func (o *Node) Close() error {
	if o.engine != nil {
		o.engine.Free()
	}
	dpdk.Free(o.state)
	dpdk.Free(unsafe.SliceData(o.sink))
	if o.pool != nil {
		o.pool.Free()
	}
	*o = Node{}
	return nil
}
