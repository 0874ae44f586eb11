// Package lograte keeps a lasting fault, or a flood of packets, from filling the log.
package lograte

import (
	"time"

	"github.com/rs/zerolog"
)

// Interval is the least time between two lines about one thing.
const Interval = 10 * time.Second

// Limiter spaces the lines about one thing, on any clock. Its zero value allows a line at once.
type Limiter struct {
	at     time.Time
	logged uint64
}

// Allow reports whether it is time for another line, which it then takes as written.
func (l *Limiter) Allow(now time.Time) bool {
	if now.Sub(l.at) < Interval {
		return false
	}
	l.at = now
	return true
}

// Growth returns how much a counter has grown since the last line if it is time for another, and
// else 0. The last look before an exit need not wait.
func (l *Limiter) Growth(count uint64, now time.Time, last bool) (growth uint64) {
	if count > l.logged && (l.Allow(now) || last) {
		growth, l.logged = count-l.logged, count
	}
	return growth
}

// Lines returns a sampler that passes so many lines in each Interval, for messages that differ.
func Lines(n uint32) zerolog.Sampler { return &zerolog.BurstSampler{Burst: n, Period: Interval} }
