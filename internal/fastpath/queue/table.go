package queue

// #include "queue.h"
import "C"

import (
	"math"
	"slices"

	"pcnd/internal/config"
	"pcnd/internal/fastpath/stage"
)

var delayEdges = [C.DELAY_BINS - 1]float64{
	50e-6, 100e-6, 250e-6, 500e-6, 750e-6, 1e-3, 1.5e-3, 2e-3, 3e-3, 5e-3,
	7.5e-3, 10e-3, 15e-3, 20e-3, 30e-3, 50e-3, 100e-3, 250e-3, 500e-3,
}

// capacity is the most mbufs of PCN traffic in a queue, and of data. Pools are sized by it, so it is fixed at start-up.
func capacity(q *config.Queue) int {
	if q.Packets != 0 {
		return q.Packets
	}
	return int(min(max(q.Buffer/1000, 8192), 65536))
}

// Mbufs is how many of one pool's mbufs the queues may hold. It allows for the four largest.
func Mbufs(ports []config.Port, pcn config.PCN) (sum int) {
	var sizes []int
	for _, p := range ports {
		if p.Queue == nil {
			continue
		}
		size := capacity(p.Queue)
		if len(pcn.DSCP) > 0 {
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

// Queues is the state of a node's queues, which outlives the versions of their table.
type Queues struct {
	Served []uint64 // by worker, a bit for each port whose queue it serves
	Hz     stage.Hz
	states []*C.struct_queue // by port
}

// Open gives each queue to a worker, in turn. sockets has each worker's NUMA node.
func Open(ports []config.Port, hz stage.Hz, sockets []int) (*Queues, error) {
	qs := &Queues{make([]uint64, len(sockets)), hz, make([]*C.struct_queue, len(ports))}
	turn := 0
	for i, p := range ports {
		if p.Queue == nil {
			continue
		}
		w := turn % len(sockets)
		if qs.states[i] = C.queue_create(C.uint32_t(capacity(p.Queue)), C.int(sockets[w])); qs.states[i] == nil {
			qs.Free()
			return nil, stage.ErrNoMemory
		}
		qs.Served[w] |= 1 << i
		turn++
	}
	return qs, nil
}

// Free releases the queues and the packets in them. qs may be nil.
func (qs *Queues) Free() {
	if qs != nil {
		for _, q := range qs.states {
			C.queue_free(q)
		}
	}
}

// Builder fills the stage's table.
func (qs *Queues) Builder() stage.Builder {
	return stage.NewBuilder(func(t *C.struct_queue_table, _ *struct{}, in *stage.Input) {
		for i, state := range qs.states {
			if state != nil {
				t.ports[i] = qs.configOf(&in.Ports[i])
				t.ports[i].state, t.ports[i].shared = state, C.bool(in.Shared)
			}
		}
	})
}

// configOf derives DualPI2's constants as RFC 9332 figure 2 does.
func (qs *Queues) configOf(p *config.Port) C.struct_queue_config {
	q := p.Queue
	hz, rttMax, update := float64(qs.Hz), q.RTTMax.Seconds(), min(q.Target, q.RTTMax/3)
	t := C.struct_queue_config{
		shaper:          C.struct_bucket_config{rate: C.uint64_t(q.Rate), depth: 1 + C.uint64_t(q.Burst.Seconds()*float64(q.Rate)/8)},
		tokens_per_byte: C.uint64_t(8 * qs.Hz),
		overhead:        C.uint32_t(q.Overhead),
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
		target:          C.uint64_t(qs.Hz.Ticks(q.Target)),
		t_update:        C.uint64_t(qs.Hz.Ticks(update)),
		min_th:          C.uint64_t(qs.Hz.Ticks(q.MinTh)),
		_range:          C.uint64_t(qs.Hz.Ticks(q.Range)),
	}
	for i, edge := range delayEdges {
		t.bin_edges[i] = C.uint64_t(math.Round(edge * hz))
	}
	t.bin_edges[len(delayEdges)] = math.MaxUint64
	return t
}
