// Package session runs a trace or a capture in the workers, and reads its events.
package session

// #cgo pkg-config: --fragment-filter=ILl libdpdk
// #cgo amd64 CFLAGS: -march=corei7
// #cgo arm64 CFLAGS: -march=armv8-a+crc
// #cgo CFLAGS: -include rte_config.h -O2 -Wall -Wextra -DALLOW_EXPERIMENTAL_API -I${SRCDIR}/../../../..
// #cgo LDFLAGS: -lpcap
// #include <stdlib.h>
// #include <pcap/pcap.h>
// #include "internal/fastpath/burst/ring.h"
// #include "internal/fastpath/pipeline/trace.h"
// #include "internal/fastpath/queue/queue.h"
import "C"

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	_ "pcnd" // C headers
	"pcnd/internal/base/frame"
	"pcnd/internal/config"
	"pcnd/internal/control/engine"
	"pcnd/internal/control/trace"
	"pcnd/internal/dpdk"
	"pcnd/internal/fastpath/pipeline"
	"pcnd/internal/fastpath/route"
	"pcnd/internal/fastpath/stage"
)

const (
	poolMbufs    = 16383
	traceSnapLen = 160
	maxFilterLen = 2048
)

var (
	outcomes = []string{
		C.OUTCOME_PASSED: trace.Passed, C.OUTCOME_DROPPED: trace.Dropped, C.OUTCOME_PUNTED: trace.Punted,
		C.OUTCOME_QUEUED: trace.Queued, C.OUTCOME_MARKED: trace.Marked, C.OUTCOME_SENT: trace.Sent,
		C.OUTCOME_GENERATED: trace.Generated, C.OUTCOME_CONSUMED: trace.Consumed,
	}
	puntNames = [C.PUNT_COUNT]string{
		C.PUNT_NEIGHBOUR: "neighbour_protocol", C.PUNT_LOCAL: "local", C.PUNT_HOST: "host", C.PUNT_UNRESOLVED: "unresolved",
		C.PUNT_EXPIRED: "ttl_expired", C.PUNT_TOO_BIG: "too_big", C.PUNT_NO_ROUTE: "no_route",
	}
	laneNames = [C.LANE_COUNT]string{C.LANE_PCN: "pcn", C.LANE_L4S: "l4s", C.LANE_CLASSIC: "classic", C.LANE_CONTROL: "control"}
)

// Starter starts a node's sessions. One trace and one capture can run at a time.
type Starter struct {
	running context.Context // ends when the node stops
	engine  *engine.Engine

	mu     sync.Mutex
	busy   map[bool]bool // by Options.Trace
	traced uint64        // ids given to traces so far
}

// NewStarter takes a context that ends when the node stops.
func NewStarter(running context.Context, e *engine.Engine) *Starter {
	return &Starter{running: running, engine: e, busy: map[bool]bool{}}
}

// session is a trace.Session.
type session struct {
	*Starter
	isTrace bool
	c       *C.struct_trace
	filter  C.struct_bpf_program
	pool    *dpdk.Pool
	began   time.Time
	beganAt uint64 // on the TSC
	firstID uint64 // ids go on from one trace to the next, as a queue may still hold an old one
	count   int64
	joined  []byte
	once    sync.Once
}

// Start starts a trace or a capture.
func (st *Starter) Start(o trace.Options) (trace.Session, error) {
	st.mu.Lock()
	defer st.mu.Unlock()
	if st.running.Err() != nil {
		return nil, engine.ErrStopped
	}
	if st.busy[o.Trace] {
		return nil, trace.ErrBusy
	}
	s := &session{Starter: st, isTrace: o.Trace, began: time.Now(), beganAt: dpdk.TSC(), firstID: st.traced, count: o.Count}
	err := s.open(o)
	if err == nil {
		_, err = st.engine.SetTrace(o.Trace, unsafe.Pointer(s.c))
	}
	if err != nil {
		s.free()
		return nil, err
	}
	st.busy[o.Trace] = true
	if o.Trace {
		st.traced += uint64(o.Count)
	}
	return s, nil
}

func badOptions(message string) error { return &trace.BadOptionsError{Message: message} }

func (s *session) open(o trace.Options) error {
	switch {
	case o.Trace && (o.Count < 1 || o.Count > trace.MaxTraced):
		return badOptions(fmt.Sprintf("a trace follows 1 to %d packets", trace.MaxTraced))
	case o.Count < 0 || o.SnapLen < 0 || o.SnapLen > frame.MaxLen:
		return badOptions(fmt.Sprintf("the count cannot be negative, and the snap length is at most %d", frame.MaxLen))
	}
	var ports C.uint64_t
	for _, name := range o.Ports {
		i := slices.Index(s.engine.PortNames, name)
		if i < 0 {
			return badOptions(fmt.Sprintf("there is no port %.130q; 'pcnd status' lists them", name))
		}
		ports |= 1 << i
	}
	ports = cmp.Or(ports, math.MaxUint64)
	filter, err := compileFilter(o.Filter)
	if s.filter = filter; err != nil {
		return err
	}

	c, err := dpdk.Alloc[C.struct_trace](1, dpdk.AnySocket)
	if err != nil {
		return err
	}
	s.c = &c[0]
	*s.c = C.struct_trace{
		filter: s.filter.bf_insns, events: C.ring_create(poolMbufs+1, C.sizeof_struct_trace_event),
		left: C.int64_t(cmp.Or(o.Count, math.MaxInt64)), snap_len: C.uint32_t(cmp.Or(o.SnapLen, frame.MaxLen)),
	}
	if s.c.events == nil {
		return stage.ErrNoMemory
	}
	if o.Trace {
		s.c.snap_len, s.c.taken = traceSnapLen, C.uint64_t(s.firstID)
	}
	if o.Trace || o.RX {
		s.c.rx_ports = ports
	}
	if o.TX {
		s.c.tx_ports = ports
	}
	if s.pool, err = dpdk.NewPool(poolMbufs, 0); err == nil {
		s.c.pool = (*C.struct_rte_mempool)(s.pool.Ptr())
	}
	return err
}

func compileFilter(text string) (program C.struct_bpf_program, err error) {
	if len(text) > maxFilterLen {
		return program, badOptions(fmt.Sprintf("the filter is longer than %d bytes; shorten it", maxFilterLen))
	}
	if name := trace.HostName(text); name != "" {
		return program, badOptions(fmt.Sprintf("the filter names %q, but the daemon looks up no names; write the address", name))
	}
	handle, expression := C.pcap_open_dead(C.DLT_EN10MB, frame.MaxLen), C.CString(text)
	defer C.free(unsafe.Pointer(expression))
	if handle == nil {
		return program, stage.ErrNoMemory
	}
	defer C.pcap_close(handle)
	// Unoptimised, because the optimiser can run for very long.
	if C.pcap_compile(handle, &program, expression, 0, C.PCAP_NETMASK_UNKNOWN) != 0 {
		err = badOptions(fmt.Sprintf("filter: %s; write it as for tcpdump", C.GoString(C.pcap_geterr(handle))))
	}
	return program, err
}

func (s *session) Read(use func(trace.Event)) int {
	var events [256]C.struct_trace_event
	n := int(C.rte_ring_sc_dequeue_burst_elem(s.c.events, unsafe.Pointer(&events), C.sizeof_struct_trace_event, C.uint(len(events)), nil))
	for i := range n {
		if event := s.describe(&events[i]); event.Packet <= int(s.count) {
			use(event)
		}
		C.rte_pktmbuf_free(events[i].copy)
	}
	return n
}

func (s *session) describe(c *C.struct_trace_event) trace.Event {
	span := func(ticks C.uint64_t) time.Duration { return time.Duration(s.engine.Hz.Seconds(uint64(ticks)) * 1e9) }
	e := trace.Event{
		Time: s.began.Add(span(c.time - C.uint64_t(s.beganAt))), Waited: span(c.waited),
		Stage: stage.Stages.Names[c.stage], Outcome: outcomes[c.outcome], Port: int(c.port), Len: int(c.len),
		Parsed: bool(c.parsed), PCN: bool(c.pcn), Routed: bool(c.routed), DS: uint8(c.ds),
		ThresholdFill: int64(c.threshold_fill), ExcessFill: int64(c.excess_fill),
	}
	if c.id != 0 {
		e.Packet = 1 + (int(c.id)-1+math.MaxUint16-int(s.firstID%math.MaxUint16))%math.MaxUint16
	}
	if via := route.Addr(unsafe.Pointer(&c.via.addr), bool(c.via.v6)); !via.IsUnspecified() {
		e.Via = via
	}
	if c.port == C.PORT_NONE {
		e.Port = config.NoPort
	}
	if c.stage == C.STAGE_MARKER && e.Port != config.NoPort {
		cfg, _ := s.engine.Current()
		e.Meter = config.MeterInForce(cfg.Ports[e.Port].Meter, cfg.PCN.Marking)
	}
	if c.copy != nil {
		e.Frame = pipeline.Contents(unsafe.Pointer(c.copy), &s.joined)
	}
	switch c.outcome {
	case C.OUTCOME_DROPPED:
		e.Reason = stage.Drops.Names[c.reason]
	case C.OUTCOME_PUNTED:
		e.Reason = puntNames[c.reason]
	case C.OUTCOME_QUEUED:
		e.Reason = laneNames[c.reason]
	}
	for alarm, name := range stage.Alarms.Names {
		if c.alarms>>alarm&1 != 0 {
			e.Alarms = append(e.Alarms, trace.Alarm{Name: name, Meaning: stage.Alarms.Texts[alarm]})
		}
	}
	return e
}

func (s *session) Done() bool {
	return s.running.Err() != nil || atomic.LoadInt64((*int64)(&s.c.left)) <= 0
}

func (s *session) Finish() { atomic.StoreInt64((*int64)(&s.c.left), 0) }

func (s *session) Lost() uint64 { return atomic.LoadUint64((*uint64)(&s.c.lost)) }

func (s *session) Close() {
	s.once.Do(func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.Finish()
		s.busy[s.isTrace] = false
		// A stalled worker may still hold the memory, which is then left to it.
		if released, _ := s.engine.SetTrace(s.isTrace, nil); released {
			s.free()
		}
	})
}

func (s *session) free() {
	if s.c != nil && s.c.events != nil {
		for s.Read(func(trace.Event) {}) > 0 {
		}
		dpdk.Free(s.c.events)
	}
	if s.pool != nil {
		s.pool.Free()
	}
	dpdk.Free(s.c)
	C.pcap_freecode(&s.filter)
}
