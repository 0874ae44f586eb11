package worker

// #include "lcore/lcore.h"
import "C"

import (
	"context"
	"fmt"

	"pcnd/internal/dpdk"
	"pcnd/internal/dpdk/driver"
)

// AssignQueues deals the receive queues out to the workers in turn, and gives
// each worker a transmit queue of every port, under a lock where they are too few.
func (g *Group) AssignQueues(ports []*driver.Port) (err error) {
	if g.txLocks, err = dpdk.Alloc[C.struct_tx_lock](len(ports)*len(g.lcores), dpdk.AnySocket); err != nil {
		return err
	}
	turn := 0
	for i, port := range ports {
		for queue := range port.RxQueues {
			l := g.lcores[turn%len(g.lcores)]
			if l.rxq_count == C.RXQS_MAX {
				return fmt.Errorf("a worker polls at most %d queues; lower ports[].queues or add workers", C.RXQS_MAX)
			}
			l.rxqs[l.rxq_count] = C.struct_rxq{port_id: C.uint16_t(port.ID), queue_id: C.uint16_t(queue), port: C.uint8_t(i)}
			l.rxq_count++
			l.burst = C.uint(port.Burst(int(l.burst)))
			turn++
		}
		for w, l := range g.lcores {
			queue := w % port.TxQueues
			l.worker.txqs[i] = C.struct_txq{port_id: C.uint16_t(port.ID), queue_id: C.uint16_t(queue)}
			if port.LACP {
				l.lacp |= 1 << i
			}
			if port.TxQueues < len(g.lcores) {
				l.worker.txqs[i].shared = &g.txLocks[i*len(g.lcores)+queue]
			}
		}
	}
	return nil
}

// OnPort is the workers' use of one port, which can pause while they go on with the others.
type OnPort struct {
	Group *Group
	Port  int
}

// Pause returns true once no worker uses the port, or false if ctx ends first.
func (p OnPort) Pause(ctx context.Context) bool {
	for _, l := range p.Group.lcores {
		C.lcore_pause_port(l, C.uint(p.Port))
	}
	return p.Group.Wait(ctx, Token(C.lcore_group_token(p.Group.c)))
}

// Resume lets the workers use the port, under what may be a new ID.
func (p OnPort) Resume(id uint16) {
	for _, l := range p.Group.lcores {
		C.lcore_resume_port(l, C.uint(p.Port), C.uint16_t(id))
	}
}
