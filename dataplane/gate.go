package dataplane

// #include "lcore/lcore.h"
import "C"

import (
	"context"
	"time"
)

// gate takes one port from the workers and gives it back, while they go on with the others.
type gate struct {
	*engine
	port C.uint
}

func (g gate) Pause(ctx context.Context) bool {
	for _, l := range g.workers {
		C.lcore_shut(l, g.port)
	}
	for token := C.crew_mark(g.crew); !C.crew_quiescent(g.crew, token); {
		if ctx.Err() != nil {
			return false
		}
		time.Sleep(time.Millisecond)
	}
	return true
}

func (g gate) Resume(id uint16) {
	for _, l := range g.workers {
		C.lcore_open(l, g.port, C.uint16_t(id))
	}
}
