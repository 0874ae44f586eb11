package dataplane

// #include "internal/fastpath/queue/queue.h"
import "C"

import (
	"math"
	"slices"
	"time"

	"pcnd/internal/base/stats"
	"pcnd/internal/config"
)

var delayEdges = [C.DELAY_BINS - 1]float64{
	50e-6, 100e-6, 250e-6, 500e-6, 750e-6, 1e-3, 1.5e-3, 2e-3, 3e-3, 5e-3,
	7.5e-3, 10e-3, 15e-3, 20e-3, 30e-3, 50e-3, 100e-3, 250e-3, 500e-3,
}

// queueCapacity is the most mbufs of PCN traffic in a queue, and of data. Pools are sized by it, so it is fixed at start-up.
func queueCapacity(q *config.Queue) int {
	if q.Packets != 0 {
		return q.Packets
	}
	return int(min(max(q.Buffer/1000, 8192), 65536))
}

// queuedMbufs is how many of one pool's mbufs the queues may hold. It allows for the four largest.
func queuedMbufs(cfg *config.Config) (sum int) {
	var sizes []int
	for _, p := range cfg.Ports {
		if p.Queue == nil {
			continue
		}
		size := queueCapacity(p.Queue)
		if len(cfg.PCN.DSCP) > 0 {
			size += min(size, int(p.Queue.PCNBuffer/60))
		}
		sizes = append(sizes, size+C.CONTROL_MBUFS)
	}
	slices.Sort(sizes)
	for _, size := range sizes[max(0, len(sizes)-4):] {
		sum += size
	}
	return sum
}

// openQueues gives each queue to a worker, in turn.
func (e *engine) openQueues(cfg *config.Config, sockets []int) error {
	e.queues = make([]*C.struct_queue, len(cfg.Ports))
	turn := 0
	for i, p := range cfg.Ports {
		if p.Queue == nil {
			continue
		}
		w := turn % len(e.workers)
		if e.queues[i] = C.queue_create(C.uint32_t(queueCapacity(p.Queue)), C.int(sockets[w])); e.queues[i] == nil {
			return errNoMemory
		}
		e.workers[w].worker.shaped |= 1 << i
		turn++
	}
	return nil
}

func (e *engine) freeQueues() {
	for _, q := range e.queues {
		C.queue_free(q)
	}
}

// queueTable derives DualPI2's constants as RFC 9332 figure 2 does.
func (e *engine) queueTable(p *config.Port, state *C.struct_queue) C.struct_queue_config {
	q := p.Queue
	if q == nil {
		return C.struct_queue_config{}
	}
	hz, rttMax, update := float64(e.hz), q.RTTMax.Seconds(), min(q.Target, q.RTTMax/3)
	t := C.struct_queue_config{
		state:           state,
		shaper:          bucketTable(config.Bucket{Rate: q.Rate, Depth: 1 + uint64(q.Burst.Seconds()*float64(q.Rate)/8)}),
		tokens_per_byte: C.uint64_t(8 * e.hz),
		overhead:        C.uint32_t(q.Overhead),
		shared:          len(e.workers) > 1,
		aqm:             C.bool(!q.FIFO),
		l4s:             C.bool(q.L4S),
		flow_aware:      C.bool(q.FlowAwareCE && q.L4S),
		l_dscps:         C.uint64_t(q.L4SDSCP),
		control_dscps:   C.uint64_t(q.ControlDSCP()),
		limit:           C.uint64_t(q.Buffer),
		pcn_limit:       C.uint64_t(q.PCNBuffer),
		control_burst:   C.uint64_t(max(q.Rate/8/1000, 512)), // a millisecond, or a few small frames
		reserved_weight: C.uint32_t(p.ReservedShare() * C.WEIGHT_WHOLE),
		classic_weight:  C.uint32_t(math.Round(q.ClassicShare * C.WEIGHT_WHOLE)),
		k:               C.double(q.Coupling),
		p_cmax:          C.double(min(1/(q.Coupling*q.Coupling), 1)),
		alpha:           C.double(0.1 * update.Seconds() / (rttMax * rttMax) / hz),
		beta:            C.double(0.3 / rttMax / hz),
		target:          e.ticks(q.Target),
		t_update:        e.ticks(update),
		min_th:          e.ticks(q.MinTh),
		_range:          e.ticks(q.Range),
	}
	for i, edge := range delayEdges {
		t.bin_edges[i] = C.uint64_t(math.Round(edge * hz))
	}
	t.bin_edges[len(delayEdges)] = math.MaxUint64
	return t
}

func (e *engine) seconds(ticks C.uint64_t) float64 { return float64(ticks) / float64(e.hz) }

// queueCounters reads without the queue's lock, so that it never holds a worker up.
func (e *engine) queueCounters(port int) *stats.Queue {
	cfg, q := e.current.cfg.Ports[port].Queue, e.queues[port]
	if cfg == nil {
		return nil
	}
	s := &stats.Queue{
		Rate: cfg.Rate, AQM: "dualpi2", Probability: float64(q.pi2.p), OverloadSeconds: e.seconds(q.pi2.overloaded),
		Control: e.laneCounters(q, C.LANE_CONTROL, q.fifos[C.LANE_CONTROL:][:C.CONTROL_FIFOS]...),
		PCN:     e.laneCounters(q, C.LANE_PCN, q.fifos[C.LANE_PCN], q.fifos[C.FIFO_ETM]),
		L4S:     e.laneCounters(q, C.LANE_L4S, q.fifos[C.LANE_L4S]),
		Classic: e.laneCounters(q, C.LANE_CLASSIC, q.fifos[C.LANE_CLASSIC]),
	}
	if cfg.FIFO {
		s.AQM = "fifo"
	}
	return s
}

// laneCounters takes the FIFOs that make up the lane.
func (e *engine) laneCounters(q *C.struct_queue, index int, fifos ...C.struct_fifo) stats.Lane {
	c := q.lanes[index]
	lane := stats.Lane{
		Arrived: uint64(c.arrived), Presented: uint64(c.arrived - min(c.overflowed, c.arrived)),
		Marked: uint64(c.marked), DroppedECN: uint64(c.dropped_ecn), DroppedNotECN: uint64(c.dropped_not_ecn),
		Delay: stats.Delay{SumSeconds: e.seconds(c.delay_sum), MaxSeconds: e.seconds(c.delay_max), Edges: delayEdges[:]},
	}
	addCount(&lane.Forwarded, c.forwarded)
	for _, n := range c.delays {
		lane.Delay.Bins = append(lane.Delay.Bins, uint64(n))
	}
	for _, f := range fifos {
		lane.Backlog.Packets += uint64(max(0, int32(f.tail-f.head)))
		lane.Backlog.Bytes += uint64(f.bytes)
	}
	return lane
}

// overloadLog holds what has been logged of one queue's overload (RFC 9332 2.5.2.3).
type overloadLog struct {
	since    time.Time  // when the overload began; zero if there is none
	grew     time.Time  // when it was last seen
	from, to C.uint64_t // the queue's count of overloaded ticks at those times
}

// logOverloads logs when an overload begins, and how long it lasted once it has stayed away.
func (e *engine) logOverloads(now time.Time, quiet time.Duration) {
	for i, q := range e.queues {
		if q == nil {
			continue
		}
		o, port := &e.overloads[i], e.current.cfg.Ports[i].Name
		if ticks := q.pi2.overloaded; ticks != o.to {
			if o.since.IsZero() {
				o.since, o.from = now, o.to
				e.log.Warn().Str("alarm", "overload").Str("port", port).
					Msg("the queue is overloaded, and drops ECN-capable packets too; look for senders that ignore congestion")
			}
			o.grew, o.to = now, ticks
		}
		if !o.since.IsZero() && now.Sub(o.grew) >= quiet {
			e.log.Info().Str("port", port).Time("since", o.since).Float64("seconds", e.seconds(o.to-o.from)).Msg("the queue's overload is over")
			o.since = time.Time{}
		}
	}
}
