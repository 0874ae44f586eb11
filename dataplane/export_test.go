package dataplane

import (
	"reflect"
	"sync/atomic"
)

// field reaches into C's structs, whose fields Go does not export.
func field(v reflect.Value, path ...string) reflect.Value {
	for _, name := range path {
		v = reflect.Indirect(v).FieldByName(name)
	}
	return v
}

// HoldLock takes a port's meter, queue or transmit lock, as a worker might have before it stalled.
func (n *Node) HoldLock(kind string, port int) (release func()) {
	workers := reflect.ValueOf(n.engine.Workers)
	owner := field(workers, "txLocks").Index(port * len(n.engine.Sockets))
	switch kind {
	case "meter":
		owner = field(field(workers, "c", "tables", "marker", "links").Index(port), "state")
	case "queue":
		owner = field(field(workers, "c", "tables", "queue", "ports").Index(port), "state")
	}
	word := (*int32)(field(owner, "lock", "spin", "locked").Addr().UnsafePointer())
	for !atomic.CompareAndSwapInt32(word, 0, 1) {
	}
	return func() { atomic.StoreInt32(word, 0) }
}
