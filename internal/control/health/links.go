package health

import (
	"context"
	"sync"

	"pcnd/internal/dpdk/driver"
	"pcnd/internal/fastpath/route"
)

// Links tells the tables which ports can carry nothing, so that flows take their other paths.
// Its methods may be called concurrently.
type Links struct {
	ports []*driver.Port
	state route.State

	mu     sync.Mutex // a look that began before a pause must not undo it
	paused []bool
}

// NewLinks has looked once when it returns.
func NewLinks(ports []*driver.Port, state route.State) *Links {
	l := &Links{ports: ports, state: state, paused: make([]bool, len(ports))}
	l.Look()
	return l
}

// Look asks each device about its link.
func (l *Links) Look() {
	for i, port := range l.ports {
		up := port.LinkUp()
		l.mu.Lock()
		l.state.SetDown(i, !up || l.paused[i])
		l.mu.Unlock()
	}
}

// Watch returns workers whose port counts as down while they keep off it.
func (l *Links) Watch(port int, workers driver.Workers) driver.Workers {
	return watched{l, port, workers}
}

type watched struct {
	links   *Links
	port    int
	workers driver.Workers
}

func (w watched) Pause(ctx context.Context) bool {
	w.setPaused(true)
	return w.workers.Pause(ctx)
}

func (w watched) Resume(id uint16) {
	w.workers.Resume(id)
	w.setPaused(false)
}

// setPaused leaves it to the next look to find the link up.
func (w watched) setPaused(paused bool) {
	w.links.mu.Lock()
	defer w.links.mu.Unlock()
	w.links.paused[w.port] = paused
	w.links.state.SetDown(w.port, true)
}
