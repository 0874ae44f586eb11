package worker

// #include "lcore/lcore.h"
import "C"

import (
	"cmp"
	"slices"
	"sync/atomic"
	"time"
)

// StallLimit is how long a worker may take over one round before it counts as stalled.
const StallLimit = 2 * time.Second

// progress is what is known of a worker's life.
type progress struct {
	polls C.uint64_t
	moved time.Time   // when polls was last seen to change
	ended atomic.Bool // it was asked to stop, and did
	own   assignment
}

// assignment is the part of a worker's work that another can do. Receive queues are not: their
// driver's state is the stalled worker's.
type assignment struct {
	shaped   C.uint64_t
	injected *C.struct_rte_ring
}

func (g *Group) isStalled(worker int) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	p := &g.progress[worker]
	if polls := g.lcores[worker].worker.counters.polls; polls != p.polls {
		p.polls, p.moved = polls, time.Now()
	}
	return time.Since(p.moved) >= StallLimit && !p.ended.Load()
}

// ReassignStalled says which workers are stalled, and lends their work to one that is not.
func (g *Group) ReassignStalled() []bool {
	stalled, all := make([]bool, len(g.progress)), make([]assignment, len(g.progress))
	for w := range g.progress {
		stalled[w], all[w] = g.isStalled(w), g.progress[w].own
	}
	if backup := slices.Index(stalled, false); backup >= 0 {
		for w, a := range all {
			if stalled[w] {
				all[backup], all[w] = assignment{all[backup].shaped | a.shaped, cmp.Or(all[backup].injected, a.injected)}, assignment{}
			}
		}
	}
	for w, l := range g.lcores {
		C.lcore_assign(l, all[w].shaped, all[w].injected)
	}
	return stalled
}
