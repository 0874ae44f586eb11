// Package monitor shows nodes to those who watch them: metrics, health checks and a live page.
// Nothing in it can change a node.
package monitor

import (
	"context"
	"errors"
	"net"
	"net/http"
	"time"

	"github.com/rs/zerolog"

	"pcnd/internal/base/stats"
	"pcnd/internal/config"
	"pcnd/internal/daemon/api"
)

// Node reads a running node.
type Node func() Snapshot

// Options says what to show.
type Options struct {
	Nodes    []Node // a daemon has one
	Version  string
	Stopping <-chan struct{}
}

// Monitor answers for nodes that have started.
type Monitor struct {
	Options
	reading chan struct{} // full while they are read
	metrics http.Handler
}

// New returns a monitor, which does no work between requests.
func New(o Options) *Monitor {
	m := &Monitor{Options: o, reading: make(chan struct{}, 1)}
	m.metrics = m.newMetrics()
	return m
}

// Routes adds the routes that the API offers too.
func (m *Monitor) Routes(mux api.Mux) {
	mux.Handle("GET /metrics", m.metrics)
	mux.Handle("GET /healthz", healthCheck(m.healthy))
	mux.Handle("GET /readyz", healthCheck(m.ready))
}

// Serve answers on l in the background, until stop is called.
func (m *Monitor) Serve(l net.Listener, log zerolog.Logger) (stop func()) {
	mux := http.NewServeMux()
	m.Routes(mux)
	m.page(mux)
	return api.ServeReadOnly(l, withContentPolicy(mux), log)
}

// Snapshot is one node at one moment.
type Snapshot struct {
	Name      string            `json:"name"`
	Overheads map[string]uint64 `json:"overheads"` // what each port's meters add to a frame, in bytes
	stats.Node
}

// NewSnapshot joins a node's counters to the settings that are shown with them.
func NewSnapshot(name string, ports []config.Port, counters stats.Node) Snapshot {
	s := Snapshot{name, map[string]uint64{}, counters}
	for _, p := range ports {
		s.Overheads[p.Name] = uint64(p.Meter.Overhead)
	}
	return s
}

const readTimeout = 3 * time.Second

var errUnread = errors.New("the counters could not be read in time; a change may be waiting for a worker that has stalled")

// read takes a snapshot of each node. A stuck node holds one goroutine, however many ask.
func (m *Monitor) read(ctx context.Context) ([]Snapshot, error) {
	ctx, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	select {
	case m.reading <- struct{}{}:
	case <-ctx.Done():
		return nil, errUnread
	}
	result := make(chan []Snapshot, 1)
	go func() {
		defer func() { <-m.reading }()
		var all []Snapshot
		for _, n := range m.Nodes {
			all = append(all, n())
		}
		result <- all
	}()
	select {
	case all := <-result:
		return all, nil
	case <-ctx.Done():
		return nil, errUnread
	}
}
