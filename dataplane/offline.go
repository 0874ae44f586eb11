package dataplane

// #include "internal/dpdk/compat/compat.h"
// #include "internal/fastpath/pipeline/offline.h"
// #include "lcore/lcore.h"
import "C"

import (
	"fmt"
	"math"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/rs/zerolog"

	"pcnd/internal/base/frame"
	"pcnd/internal/base/stats"
	"pcnd/internal/config"
	"pcnd/internal/control/admission"
	"pcnd/internal/dpdk"
)

// One call into C takes at most this much, which the pool can always hold.
const (
	batchFrames  = 512
	batchBytes   = 512 << 10
	offlineMbufs = 2047
)

// Offline runs frames from memory through the real stages, on their own
// timestamps. It is not safe for concurrent use.
type Offline struct {
	engine  engine
	pool    *dpdk.Pool
	state   *C.struct_offline
	sink    []C.struct_sink_entry
	records []C.struct_record
	bytes   []byte // of records
	joined  []byte // a chained frame in one piece
	first   int64  // the time of the first frame, or -1

	worked atomic.Int64 // what Time returns, or -1
}

// OpenOffline makes a node that has the config's ports but not their devices.
func OpenOffline(cfg *config.Config, log zerolog.Logger) (*Offline, error) {
	if err := dpdk.Init(dpdk.Options{Hugepages: "off", Log: log}); err != nil {
		return nil, err
	}
	o := &Offline{engine: engine{log: log, offline: true, hz: uint64(time.Second)}, first: -1}
	o.engine.clock, o.engine.wall = o.now, o.wall
	o.worked.Store(-1)
	if err := o.open(cfg); err != nil {
		o.release()
		return nil, err
	}
	return o, nil
}

func (o *Offline) open(cfg *config.Config) (err error) {
	for i, p := range cfg.Ports {
		if p.MAC == (config.MAC{}) {
			p.MAC = config.MAC{0x02, 'p', 'c', 'n', 0, byte(i)}
		}
		o.engine.devices = append(o.engine.devices, device{mac: p.MAC})
	}
	if err := o.engine.start(cfg, []int{dpdk.AnySocket}); err != nil {
		return err
	}
	if o.pool, err = dpdk.NewPool(offlineMbufs+queuedMbufs(cfg), 0); err != nil {
		return err
	}
	pool := (*C.struct_rte_mempool)(o.pool.Ptr())
	if o.sink, err = dpdk.Alloc[C.struct_sink_entry](int(pool.size)+slowMbufs, dpdk.AnySocket); err != nil {
		return err
	}
	state, err := dpdk.Alloc[C.struct_offline](1, dpdk.AnySocket)
	if err != nil {
		return err
	}
	o.state = &state[0]
	o.state.sink.entries = &o.sink[0]
	o.state.worker, o.state.pool, o.state.burst = &o.engine.workers[0].worker, pool, C.uint32_t(cfg.DPDK.Burst)
	o.state.worker.sink = &o.state.sink
	return nil
}

// Apply replaces the config, as on a live node.
func (o *Offline) Apply(cfg *config.Config) error {
	o.state.timer = 0
	return o.engine.apply(cfg)
}

// Process forwards frames in the order given, and passes what leaves to emit.
// Neighbouring frames with one port and time form a burst.
func (o *Offline) Process(in []frame.Frame, emit func(frame.Frame) error) error {
	for len(in) > 0 {
		o.followController()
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
			done := C.offline_run(o.state, o.engine.current.tables, &records[0], C.uint32_t(len(records)),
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

func (o *Offline) now() time.Duration {
	if o.state == nil {
		return 0
	}
	return time.Duration(o.state.now)
}

// wall is the time of reports and flows: the Unix epoch when the clock was first set.
func (o *Offline) wall() time.Time { return time.Unix(0, int64(o.now())-max(o.first, 0)) }

// Time returns the frames' own time as of the node's latest work, to stamp its log with. It is
// zero until the clock is set. Unlike the other methods, it may be called concurrently.
func (o *Offline) Time() time.Time {
	if t := o.worked.Load(); t >= 0 {
		return time.Unix(0, t)
	}
	return time.Time{}
}

// idleTimers is how many timers run in a silence before the rest of it may be skipped.
const idleTimers = 10000

// Advance moves the clock on without a frame, running each timer and queue on the way.
func (o *Offline) Advance(to int64, emit func(frame.Frame) error) error {
	o.followController() // before the clock is first set, as wall is not valid until now has caught up
	if o.first < 0 {
		o.first, o.state.timer = to, C.uint64_t(to)
	}
	for n := 0; o.state.timer <= C.uint64_t(to); n++ {
		if n >= idleTimers {
			if resume, ok := o.engine.edge.skip(time.Unix(0, to-o.first)); ok {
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

// followController brings the timer forward if a request or a report has given the decision point work.
func (o *Offline) followController() {
	if o.first >= 0 && o.engine.current.cfg.HasEdge() {
		wait := max(o.engine.edge.controller.Due().Sub(o.wall()), 0)
		o.state.timer = min(o.state.timer, o.state.now+C.uint64_t(wait))
	}
}

// depart passes on what the queues send up to a time.
func (o *Offline) depart(until C.uint64_t, emit func(frame.Frame) error) error {
	for done := o.state.worker.shaped == 0; !done; {
		done = bool(C.offline_depart(o.state, o.engine.current.tables, until))
		if err := o.flush(emit); err != nil {
			return err
		}
	}
	return nil
}

// Admission returns the node's decision point. Its time is the Unix epoch when the clock is first set.
func (o *Offline) Admission() *admission.Controller { return o.engine.edge.controller }

// OnReport is that of a Node, but send is called from Process and Advance.
func (o *Offline) OnReport(send func(to string, report admission.Report, failed func())) {
	o.engine.edge.onReport(send)
}

// runControl does the Go side's work, at once and at the time of the latest frame.
func (o *Offline) runControl() {
	o.worked.Store(int64(o.now()))
	o.state.timer = math.MaxUint64
	if due, _ := o.engine.edge.step(o.wall()); !due.IsZero() {
		o.state.timer = o.state.now + C.uint64_t(due.Sub(o.wall()))
	}
	if o.state.worker.shaped != 0 {
		o.engine.logOverloads(o.Time(), alarmInterval)
		o.state.timer = min(o.state.timer, o.state.now+C.uint64_t(controllerTick))
	}
	for slow := &o.engine.slow; ; {
		slow.step(o.now())
		if !C.offline_inject(o.state, o.engine.current.tables, slow.injected) {
			return
		}
	}
}

// pack copies one batch to where C may read it, and returns how many frames that is.
func (o *Offline) pack(in []frame.Frame) (int, error) {
	o.records, o.bytes = o.records[:0], o.bytes[:0]
	for size := 0; len(o.records) < min(len(in), batchFrames) && size < batchBytes; {
		f := &in[len(o.records)]
		whole := len(f.Data) + f.Missing
		if f.Port < 0 || f.Port >= len(o.engine.devices) || f.Time < 0 || f.Missing < 0 || whole > frame.MaxLen {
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

func (o *Offline) flush(emit func(frame.Frame) error) error {
	defer C.offline_flush(o.state)
	for _, out := range o.sink[:o.state.sink.count] {
		data := contents(out.mbuf, &o.joined)
		missing := min(int(out.missing), len(data))
		if err := emit(frame.Frame{Port: int(out.port), Time: int64(out.time), Data: data[:len(data)-missing], Missing: missing}); err != nil {
			return err
		}
	}
	return nil
}

// contents returns a packet's bytes: in place, or joined in scratch if it is a chain.
func contents(m *C.struct_rte_mbuf, scratch *[]byte) []byte {
	segment := func(m *C.struct_rte_mbuf) []byte {
		field := func(offset int) uint16 { return *(*uint16)(unsafe.Add(unsafe.Pointer(m), offset)) }
		return unsafe.Slice((*byte)(unsafe.Add(m.buf_addr, field(C.MBUF_DATA_OFF))), field(C.MBUF_DATA_LEN))
	}
	if m.next == nil {
		return segment(m)
	}
	for *scratch = (*scratch)[:0]; m != nil; m = m.next {
		*scratch = append(*scratch, segment(m)...)
	}
	return *scratch
}

// Drain ends a run: it passes on whatever the node still holds, and logs the alarms.
func (o *Offline) Drain(emit func(frame.Frame) error) error {
	o.engine.slow.finish(o.now())
	err := o.depart(math.MaxUint64, emit)
	if o.first >= 0 {
		o.worked.Store(int64(o.now()))
	}
	o.engine.logAlarms(o.engine.dueAlarms(0))
	o.engine.logOverloads(o.Time(), 0)
	return err
}

// Stats reads the counters. The elapsed time is that of the virtual clock.
func (o *Offline) Stats() stats.Node {
	s := o.engine.counters()
	if o.first >= 0 {
		s.ElapsedSeconds = time.Duration(int64(o.state.now) - o.first).Seconds()
	}
	s.Memory.MbufsInUse = uint64(o.pool.InUse() + o.engine.slow.pool.InUse())
	return s
}

// Close releases the node's memory. No other call may follow.
func (o *Offline) Close() error {
	o.release()
	*o = Offline{}
	return nil
}

func (o *Offline) release() {
	o.engine.free()
	dpdk.Free(o.state)
	dpdk.Free(unsafe.SliceData(o.sink))
	if o.pool != nil {
		o.pool.Free()
	}
}
