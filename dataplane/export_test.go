package dataplane

import (
	"sync/atomic"
	"unsafe"

	"pcnd/internal/base/flow"
)

// HoldLock takes a port's meter, queue or transmit lock, as a worker might have before it stalled.
func (n *Node) HoldLock(kind string, port int) (release func()) {
	lock := &n.txLocks[port*len(n.cpus)].lock
	switch kind {
	case "meter":
		lock = &n.engine.meters[port].lock
	case "queue":
		lock = &n.engine.queues[port].lock
	}
	word := (*int32)(unsafe.Pointer(&lock.spin.locked))
	for !atomic.CompareAndSwapInt32(word, 0, 1) {
	}
	return func() { atomic.StoreInt32(word, 0) }
}

// SendProbe is the decision point's call for a probe. The probe leaves with the next timer.
func (o *Offline) SendProbe(aggregate int, key flow.Key) bool {
	e := &o.engine
	return (&ingress{e.flows, e.current.forwarding, e.current.cfg, e}).Probe(aggregate, key)
}
