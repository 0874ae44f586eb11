package admission

import (
	"math"
	"time"
)

// An excess meter keeps marking the calls whose packets come in a cluster, and sparing the others.
// Single Marking goes by the marked share, so on a full link some small aggregates seem overloaded
// and others seem to have room. The node therefore judges its marked aggregates as one pool.
// The figures are fitted to simulations of constant-rate calls with a millisecond of jitter.
const (
	// spread is the standard deviation that this gives the excess of n calls, in √n calls.
	spread = 0.25
	// An aggregate's room counts up to so many deviations. More means that it is on another link.
	mostRoom = 2
	// neverMarked is the chance that a call on a link at its supportable rate gets no mark.
	// It is negligible for tinyAggregate calls together.
	neverMarked, tinyAggregate = 0.3, 5
	// A pool of fewer than wholeLink calls may be an unlucky part of its link. It spares up to
	// doubt deviations of its excess, and begins only with a further firstExcess calls.
	wholeLink, doubt, firstExcess = 60, 1.1, 0.85
)

// pool is the run of looks that have found an excess in the node's marked aggregates together.
type pool struct{ since, seen time.Time }

// pooledExcess is the node's excess under Single Marking, and the number of calls that it rests on.
func (c *Controller) pooledExcess(now time.Time, interval time.Duration) (excess float64, calls int) {
	var sum history
	var received, variance, unmarkedRoom, expectedRoom float64
	unsteady := false
	for _, a := range c.aggregates {
		o, n, room := &a.overload, float64(a.flows), (c.cfg.Decision.U-1)*a.last.received()
		switch {
		case a.flows == 0 || a.lost:
		case now.Sub(o.etm) <= forgetMarked:
			deviation, missed := spread*a.last.received()/math.Sqrt(n), math.Pow(neverMarked, n)
			for i, e := range o.excess {
				sum[i] += max(e, -mostRoom*deviation)
			}
			variance, expectedRoom = variance+deviation*deviation, expectedRoom+room*missed/(1-missed)
			received, calls = received+a.last.received(), calls+a.flows
			unsteady = unsteady || a.flows < smallAggregate && a.talksInSpurts()
		case a.flows < tinyAggregate:
			unmarkedRoom += room
		}
	}
	deviation := math.Sqrt(variance)
	// To leave out every aggregate without a mark would be to pick the unlucky ones.
	excess = min(sum[0], sum.mean()+deviation/2) - min(unmarkedRoom, expectedRoom)
	margin := doubt * deviation * math.Sqrt(max(1-float64(calls)/wholeLink, 0))
	sure := excess - margin*math.Sqrt(1-c.startShare()) // a node that seems to be alone finishes the job
	if c.relief.rounds > 0 {
		return sure, calls
	}
	if excess <= margin+firstExcess*received/float64(max(calls, 1)) {
		c.pool = pool{}
		return 0, calls
	}
	if now.Sub(c.pool.seen) > 2*interval {
		c.pool.since = now
	}
	if c.pool.seen = now; unsteady && now.Sub(c.pool.since) < lastingMild-lastingTime {
		return 0, calls // that one unlucky aggregate's overload has lasted says little of the pool's
	}
	return sure, calls
}
