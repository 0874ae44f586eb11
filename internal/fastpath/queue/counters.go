package queue

// #include "queue.h"
import "C"

import (
	"pcnd/internal/base/stats"
	"pcnd/internal/config"
)

// Packets counts those that wait in any queue.
func (qs *Queues) Packets() (sum uint64) {
	for _, q := range qs.states {
		if q != nil {
			sum += uint64(q.packets)
		}
	}
	return sum
}

// OverloadTicks is the time that a port's queue has spent in overload, or 0 if it has none.
func (qs *Queues) OverloadTicks(port int) uint64 {
	if qs.states[port] == nil {
		return 0
	}
	return uint64(qs.states[port].pi2.overloaded)
}

// Counters takes the queue's settings, which are nil if the port has none. It reads without the lock,
// so that it never holds a worker up.
func (qs *Queues) Counters(port int, cfg *config.Queue) *stats.Queue {
	q := qs.states[port]
	if cfg == nil {
		return nil
	}
	s := &stats.Queue{
		Rate: cfg.Rate, AQM: "dualpi2", Probability: float64(q.pi2.p), OverloadSeconds: qs.Hz.Seconds(qs.OverloadTicks(port)),
		Control: qs.laneCounters(q, C.LANE_CONTROL, q.fifos[C.LANE_CONTROL:][:C.CONTROL_FIFOS]...),
		PCN:     qs.laneCounters(q, C.LANE_PCN, q.fifos[C.LANE_PCN], q.fifos[C.FIFO_ETM]),
		L4S:     qs.laneCounters(q, C.LANE_L4S, q.fifos[C.LANE_L4S]),
		Classic: qs.laneCounters(q, C.LANE_CLASSIC, q.fifos[C.LANE_CLASSIC]),
	}
	if cfg.FIFO {
		s.AQM = "fifo"
	}
	return s
}

// laneCounters takes the FIFOs that make up the lane.
func (qs *Queues) laneCounters(q *C.struct_queue, index int, fifos ...C.struct_fifo) stats.Lane {
	c := q.lanes[index]
	lane := stats.Lane{
		Arrived: uint64(c.arrived), Presented: uint64(c.arrived - min(c.overflowed, c.arrived)),
		Forwarded: stats.Count{Packets: uint64(c.forwarded.packets), Bytes: uint64(c.forwarded.bytes)},
		Marked:    uint64(c.marked), DroppedECN: uint64(c.dropped_ecn), DroppedNotECN: uint64(c.dropped_not_ecn),
		Delay: stats.Delay{SumSeconds: qs.Hz.Seconds(uint64(c.delay_sum)), MaxSeconds: qs.Hz.Seconds(uint64(c.delay_max)), Edges: delayEdges[:]},
	}
	for _, n := range c.delays {
		lane.Delay.Bins = append(lane.Delay.Bins, uint64(n))
	}
	for _, f := range fifos {
		lane.Backlog.Packets += uint64(max(0, int32(f.tail-f.head)))
		lane.Backlog.Bytes += uint64(f.bytes)
	}
	return lane
}
