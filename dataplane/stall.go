package dataplane

// #include "lcore/lcore.h"
import "C"

import (
	"cmp"
	"slices"
	"sync/atomic"
	"time"
)

// watched is what is known of a worker's life.
type watched struct {
	polls C.uint64_t
	moved time.Time   // when polls was last seen to change
	ended atomic.Bool // it was asked to stop, and did
	duties
}

// duties is the part of a worker's work that another can do. Receive queues are not: their
// driver's state is the stalled worker's.
type duties struct {
	shaped   C.uint64_t
	injected *C.struct_rte_ring
}

// isStalled needs engine.swapping.
func (n *Node) isStalled(worker int) bool {
	w := &n.watched[worker]
	if polls := n.engine.workers[worker].worker.counters.polls; polls != w.polls {
		w.polls, w.moved = polls, time.Now()
	}
	return time.Since(w.moved) >= stallLimit && !w.ended.Load()
}

// coverStalls says which workers are stalled, and lends their duties to one that is not.
func (n *Node) coverStalls() []bool {
	n.engine.swapping.Lock()
	defer n.engine.swapping.Unlock()
	stalled, all := make([]bool, len(n.watched)), make([]duties, len(n.watched))
	for w := range n.watched {
		stalled[w], all[w] = n.isStalled(w), n.watched[w].duties
	}
	if heir := slices.Index(stalled, false); heir >= 0 {
		for w, d := range all {
			if stalled[w] {
				all[heir], all[w] = duties{all[heir].shaped | d.shaped, cmp.Or(all[heir].injected, d.injected)}, duties{}
			}
		}
	}
	for w, l := range n.engine.workers {
		C.lcore_assign(l, all[w].shaped, all[w].injected)
	}
	return stalled
}
