package health

import (
	"context"
	"sync"
	"time"

	"pcnd/internal/dpdk/driver"
	"pcnd/internal/fastpath/route"
)

const lookEvery = 20 * time.Millisecond

// Links tells the tables which ports can carry nothing, so that flows take their other paths.
// Its methods may be called concurrently.
type Links struct {
	ports   []*driver.Port
	state   route.State
	changed chan struct{}

	mu     sync.Mutex // a look that began before a pause must not undo it
	paused []bool
}

// NewLinks has looked once when it returns.
func NewLinks(ports []*driver.Port, state route.State) *Links {
	l := &Links{ports: ports, state: state, changed: make(chan struct{}, 1), paused: make([]bool, len(ports))}
	l.look(nil)
	return l
}

// Run keeps looking for as long as the routes have paths, until ctx ends. Given tell, it always looks, and tells what it saw.
func (l *Links) Run(ctx context.Context, routes *route.Table, tell func(port int, up bool)) {
	for ctx.Err() == nil {
		wake, due := l.changed, (<-chan time.Time)(nil)
		if tell != nil || routes.HasPaths() {
			l.look(tell)
			wake, due = nil, time.After(lookEvery)
		}
		select {
		case <-ctx.Done():
		case <-wake:
		case <-due:
		}
	}
}

// RoutesChanged tells Run that there may now be paths.
func (l *Links) RoutesChanged() {
	select {
	case l.changed <- struct{}{}:
	default:
	}
}

func (l *Links) look(tell func(port int, up bool)) {
	for i, port := range l.ports {
		up := port.LinkUp()
		l.mu.Lock()
		up = up && !l.paused[i]
		l.state.SetDown(i, !up)
		l.mu.Unlock()
		if tell != nil {
			tell(i, up)
		}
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
