// Package dataplane is the life of a live pcnd node: it opens the ports, starts the workers, passes
// changes on and stops again.
//
// pcnd is a program and this is no library. What it exports stays, but its types are internal.
package dataplane

import (
	"github.com/rs/zerolog"

	"pcnd/internal/config"
	"pcnd/internal/control/offline"
	"pcnd/internal/fastpath/worker"
)

// SIMD returns the variants of the burst loops that this CPU runs, best first.
func SIMD() []string { return worker.SIMD() }

// Offline runs frames from memory through the same stages, on a virtual clock.
type Offline = offline.Node

// OpenOffline makes a node that has the config's ports but not their devices.
func OpenOffline(cfg *config.Config, log zerolog.Logger) (*Offline, error) {
	return offline.Open(cfg, log)
}
