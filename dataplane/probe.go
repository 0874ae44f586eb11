package dataplane

// #cgo LDFLAGS: -lpcap
// #include <stdlib.h>
// #include <pcap/pcap.h>
// #include "internal/fastpath/pipeline/slow.h"
import "C"

import (
	"cmp"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"pcnd/internal/base/frame"
	"pcnd/internal/base/stats"
	"pcnd/internal/config"
	"pcnd/internal/control/trace"
	"pcnd/internal/dpdk"
)

const (
	probeMbufs   = 16383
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
		C.PUNT_NEIGHBOUR: "neighbour_protocol", C.PUNT_LOCAL: "local", C.PUNT_UNRESOLVED: "unresolved",
		C.PUNT_EXPIRED: "ttl_expired", C.PUNT_TOO_BIG: "too_big", C.PUNT_NO_ROUTE: "no_route",
	}
	laneNames = [C.LANE_COUNT]string{C.LANE_PCN: "pcn", C.LANE_L4S: "l4s", C.LANE_CLASSIC: "classic", C.LANE_CONTROL: "control"}
)

// session is a trace.Session.
type session struct {
	node    *Node
	slot    **C.struct_probe // the engine's trace or capture
	c       *C.struct_probe
	filter  C.struct_bpf_program
	pool    *dpdk.Pool
	began   time.Time
	beganAt uint64 // on the TSC
	firstID uint64 // ids go on from one trace to the next, as a queue may still hold an old one
	count   int64
	joined  []byte
	once    sync.Once
}

// Probe starts a trace or a capture. One of each can run at a time.
func (n *Node) Probe(o trace.Options) (trace.Session, error) {
	n.changing.Lock()
	defer n.changing.Unlock()
	e := &n.engine
	s := &session{node: n, slot: &e.capture, began: time.Now(), beganAt: dpdk.TSC(), firstID: e.traced, count: o.Count}
	if o.Trace {
		s.slot = &e.trace
	}
	if n.final != nil {
		return nil, errStopped
	}
	if *s.slot != nil {
		return nil, trace.ErrBusy
	}
	err := s.open(o, e.current.cfg)
	if err == nil {
		*s.slot = s.c
		err = e.publish(e.current.cfg)
	}
	if err != nil {
		*s.slot = nil
		s.free()
		return nil, err
	}
	if o.Trace {
		e.traced += uint64(o.Count)
	}
	return s, nil
}

func badOptions(message string) error { return &trace.BadOptionsError{Message: message} }

func (s *session) open(o trace.Options, cfg *config.Config) error {
	switch {
	case o.Trace && (o.Count < 1 || o.Count > trace.MaxTraced):
		return badOptions(fmt.Sprintf("a trace follows 1 to %d packets", trace.MaxTraced))
	case o.Count < 0 || o.SnapLen < 0 || o.SnapLen > frame.MaxLen:
		return badOptions(fmt.Sprintf("the count cannot be negative, and the snap length is at most %d", frame.MaxLen))
	}
	var ports C.uint64_t
	for _, name := range o.Ports {
		i, ok := cfg.PortIndex(name)
		if !ok {
			return badOptions(fmt.Sprintf("there is no port %.130q; 'pcnd status' lists them", name))
		}
		ports |= 1 << i
	}
	ports = cmp.Or(ports, math.MaxUint64)
	filter, err := compileFilter(o.Filter)
	if s.filter = filter; err != nil {
		return err
	}

	c, err := dpdk.Alloc[C.struct_probe](1, dpdk.AnySocket)
	if err != nil {
		return err
	}
	s.c = &c[0]
	*s.c = C.struct_probe{
		filter: s.filter.bf_insns, events: C.ring_create(probeMbufs+1, C.sizeof_struct_probe_event),
		left: C.int64_t(cmp.Or(o.Count, math.MaxInt64)), snap_len: C.uint32_t(cmp.Or(o.SnapLen, frame.MaxLen)),
	}
	if s.c.events == nil {
		return errNoMemory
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
	if s.pool, err = dpdk.NewPool(probeMbufs, 0); err == nil {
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
	handle, source := C.pcap_open_dead(C.DLT_EN10MB, frame.MaxLen), C.CString(text)
	defer C.free(unsafe.Pointer(source))
	if handle == nil {
		return program, errNoMemory
	}
	defer C.pcap_close(handle)
	// Unoptimised, because the optimiser can run for very long.
	if C.pcap_compile(handle, &program, source, 0, C.PCAP_NETMASK_UNKNOWN) != 0 {
		err = badOptions(fmt.Sprintf("filter: %s; write it as for tcpdump", C.GoString(C.pcap_geterr(handle))))
	}
	return program, err
}

func (s *session) Read(use func(trace.Event)) int {
	var events [256]C.struct_probe_event
	n := int(C.probe_take(s.c, &events[0], C.uint(len(events))))
	for i := range n {
		if event := s.describe(&events[i]); event.Packet <= int(s.count) {
			use(event)
		}
		C.rte_pktmbuf_free(events[i].copy)
	}
	return n
}

func (s *session) describe(c *C.struct_probe_event) trace.Event {
	span := func(ticks C.uint64_t) time.Duration { return time.Duration(s.node.engine.seconds(ticks) * 1e9) }
	e := trace.Event{
		Time: s.began.Add(span(c.time - C.uint64_t(s.beganAt))), Waited: span(c.waited),
		Stage: stats.Stages[c.stage], Outcome: outcomes[c.outcome], Port: int(c.port), Len: int(c.len),
		Parsed: bool(c.parsed), PCN: bool(c.pcn), Routed: bool(c.routed), DS: uint8(c.ds),
		ThresholdFill: int64(c.threshold_fill), ExcessFill: int64(c.excess_fill),
	}
	if c.id != 0 {
		e.Packet = 1 + (int(c.id)-1+math.MaxUint16-int(s.firstID%math.MaxUint16))%math.MaxUint16
	}
	if c.port == C.PORT_NONE {
		e.Port = config.NoPort
	}
	if c.stage == C.STAGE_MARKER && e.Port != config.NoPort {
		e.Meter = meterInForce(s.node.Config(), e.Port)
	}
	if c.copy != nil {
		e.Frame = contents(c.copy, &s.joined)
	}
	switch c.outcome {
	case C.OUTCOME_DROPPED:
		e.Reason = C.GoString(C.drop_name(C.enum_drop(c.reason)))
	case C.OUTCOME_PUNTED:
		e.Reason = puntNames[c.reason]
	case C.OUTCOME_QUEUED:
		e.Reason = laneNames[c.reason]
	}
	for alarm := range C.enum_alarm(C.ALARM_COUNT) {
		if c.alarms>>alarm&1 != 0 {
			e.Alarms = append(e.Alarms, trace.Alarm{Name: C.GoString(C.alarm_name(alarm)), Meaning: C.GoString(C.alarm_text(alarm))})
		}
	}
	return e
}

func (s *session) Done() bool {
	select {
	case <-s.node.stopping:
		return true
	default:
		return atomic.LoadInt64((*int64)(&s.c.left)) <= 0
	}
}

func (s *session) Finish() { atomic.StoreInt64((*int64)(&s.c.left), 0) }

func (s *session) Lost() uint64 { return atomic.LoadUint64((*uint64)(&s.c.lost)) }

func (s *session) Close() {
	s.once.Do(func() {
		n := s.node
		n.changing.Lock()
		defer n.changing.Unlock()
		s.Finish()
		*s.slot = nil
		// A stalled worker may still hold the probe, which is then left to it.
		if n.final != nil || n.engine.publish(n.engine.current.cfg) == nil && n.engine.retired == nil {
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
