package lograte

import (
	"testing"
	"time"
)

func TestGrowthIsToldOnceAnIntervalAndNeverLost(t *testing.T) {
	var l Limiter
	for _, c := range []struct {
		at          time.Duration
		last        bool
		count, want uint64
	}{{0, false, 0, 0}, {0, false, 3, 3}, {Interval - 1, false, 5, 0}, {Interval, false, 6, 3}, {Interval, true, 8, 2}, {3 * Interval, false, 8, 0}} {
		if got := l.Growth(c.count, time.Unix(0, int64(c.at)), c.last); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}
