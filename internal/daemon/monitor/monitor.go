// Package monitor shows nodes to those who watch them: metrics, probes and a live page.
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

// Node is a running node.
type Node interface {
	Stats() stats.Node
	Config() *config.Config
}

// Options says what to show.
type Options struct {
	Nodes    []Node // a daemon has one
	Version  string
	Stopping <-chan struct{}
}

// Monitor answers for nodes that have started.
type Monitor struct {
	Options
	patience time.Duration // for the counters to be read
	reading  chan struct{} // full while they are read
	metrics  http.Handler
}

// New returns a monitor, which does no work between requests.
func New(o Options) *Monitor {
	m := &Monitor{Options: o, patience: 3 * time.Second, reading: make(chan struct{}, 1)}
	m.metrics = m.newMetrics()
	return m
}

// Probes adds the routes that the API offers too.
func (m *Monitor) Probes(mux *http.ServeMux) {
	mux.Handle("GET /metrics", m.metrics)
	mux.Handle("GET /healthz", probe(m.healthy))
	mux.Handle("GET /readyz", probe(m.ready))
}

// Serve answers on l in the background, until stop is called.
func (m *Monitor) Serve(l net.Listener, log zerolog.Logger) (stop func()) {
	mux := http.NewServeMux()
	m.Probes(mux)
	m.page(mux)
	return api.ServeReadOnly(l, confine(mux), log)
}

// snapshot is one node at one moment.
type snapshot struct {
	Name      string            `json:"name"`
	Overheads map[string]uint64 `json:"overheads"` // what each port's meters add to a frame, in bytes
	stats.Node
}

func take(n Node) snapshot {
	cfg := n.Config()
	s := snapshot{Name: cfg.Node, Overheads: map[string]uint64{}, Node: n.Stats()}
	for i := range cfg.Ports {
		s.Overheads[cfg.Ports[i].Name] = uint64(cfg.Ports[i].Meter.Overhead)
	}
	return s
}

var errUnread = errors.New("the counters could not be read in time; a change may be waiting for a worker that has stalled")

// read takes a snapshot of each node. A stuck node holds one goroutine, however many ask.
func (m *Monitor) read(ctx context.Context) ([]snapshot, error) {
	ctx, cancel := context.WithTimeout(ctx, m.patience)
	defer cancel()
	select {
	case m.reading <- struct{}{}:
	case <-ctx.Done():
		return nil, errUnread
	}
	result := make(chan []snapshot, 1)
	go func() {
		defer func() { <-m.reading }()
		var all []snapshot
		for _, n := range m.Nodes {
			all = append(all, take(n))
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
