package monitor

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
)

// healthCheck answers 200, or 503 with the causes.
type healthCheck func(context.Context) error

func (check healthCheck) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	if err := check(r.Context()); err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	_, _ = io.WriteString(w, "ok\n") // fails only if the client has gone
}

func (m *Monitor) healthy(ctx context.Context) error {
	_, err := m.checkWorkers(ctx)
	return err
}

func (m *Monitor) ready(ctx context.Context) error {
	select {
	case <-m.Stopping:
		return errors.New("the daemon is stopping")
	default:
	}
	nodes, err := m.checkWorkers(ctx)
	for _, n := range nodes {
		for _, name := range slices.Sorted(maps.Keys(n.Ports)) {
			if !n.Ports[name].LinkUp {
				err = errors.Join(err, fmt.Errorf("the link of port %q is down", name))
			}
		}
	}
	return err
}

// checkWorkers reads the nodes, and names their stalled workers in the error.
func (m *Monitor) checkWorkers(ctx context.Context) ([]Snapshot, error) {
	nodes, err := m.read(ctx)
	for _, n := range nodes {
		for w, worker := range n.Workers {
			if worker.Stalled {
				err = errors.Join(err, fmt.Errorf("worker %d, on CPU %d, has stopped polling", w, worker.CPU))
			}
		}
	}
	return nodes, err
}
