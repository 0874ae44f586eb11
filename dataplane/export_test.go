package dataplane

import (
	"sync/atomic"
	"unsafe"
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
