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
	// neverMarked is the chance that a call on a link at its supportable rate gets no mark.
	// It is negligible for tinyAggregate calls together.
	neverMarked, tinyAggregate = 0.3, 5
	// A pool of fewer than wholeLink calls may be an unlucky part of its link. It spares up to
	// marginDeviations of its excess, and begins only with a further firstExcess calls.
	wholeLink, marginDeviations, firstExcess = 60, 1.1, 0.85
)

// pool is the run of looks that have found an excess in the node's marked aggregates together.
type pool struct{ since, seen time.Time }

func (a *aggregate) deviation() float64 {
	return spread * a.overload.received() / math.Sqrt(float64(a.calls))
}

// excludeOutliers takes the aggregates with room out of a pool if they differ from the rest by far more
// than chance explains, by a χ² test. They are then on a link that is merely full.
func excludeOutliers(marked []*aggregate) {
	var excess, received, chi2 float64
	for _, a := range marked {
		excess, received = excess+a.overload.excess.mean(), received+a.overload.received()
	}
	above := func(a *aggregate) float64 { return a.overload.excess.mean() - excess/received*a.overload.received() }
	for _, a := range marked {
		chi2 += above(a) * above(a) / (a.deviation() * a.deviation())
	}
	freedom := float64(len(marked) - 1)
	unlike := len(marked) > 1 && chi2 > max(2.5*freedom, freedom+4*math.Sqrt(2*freedom))
	for _, a := range marked {
		a.overload.excluded = unlike && above(a) < 0 && a.overload.excess.mean() < 0
	}
}

// pooledExcess is the node's excess under Single Marking, and the number of calls that it rests on.
func (c *Controller) pooledExcess(now time.Time, interval time.Duration) (excess float64, calls int) {
	room := func(a *aggregate) float64 { return (c.cfg.U - 1) * a.overload.received() }
	var marked []*aggregate
	var received, variance, unmarkedRoom, expectedRoom float64
	for _, a := range c.aggregates {
		switch {
		case a.calls == 0 || a.overload.received() == 0:
		case now.Sub(a.overload.etm) <= forgetMarked:
			marked = append(marked, a)
		case a.calls < tinyAggregate:
			unmarkedRoom += room(a)
		}
	}
	if c.cautious.rounds == 0 {
		excludeOutliers(marked)
	}
	var sum history
	unsteady := false
	for _, a := range marked {
		if a.overload.excluded {
			continue
		}
		sum.add(&a.overload.excess)
		missed := math.Pow(neverMarked, float64(a.calls))
		variance, expectedRoom = variance+a.deviation()*a.deviation(), expectedRoom+room(a)*missed/(1-missed)
		received, calls = received+a.overload.received(), calls+a.calls
		unsteady = unsteady || a.calls < smallAggregate && a.talksInSpurts()
	}
	deviation := math.Sqrt(variance)
	// To leave out every aggregate without a mark would be to pick the unlucky ones.
	excess = min(sum[0], sum.mean()+deviation/2) - min(unmarkedRoom, expectedRoom)
	margin := marginDeviations * deviation * math.Sqrt(max(1-float64(calls)/wholeLink, 0))
	if c.cautious.rounds == 0 && !c.pool.begins(now, interval, excess > margin+firstExcess*received/float64(max(calls, 1)), unsteady) {
		return 0, calls
	}
	return excess - margin*math.Sqrt(1-c.startShare()), calls // a node that seems to be alone finishes the job
}

// begins reports whether a pool that is over now is overloaded. With calls that talk in spurts
// it must stay over, as that one unlucky aggregate's excess has lasted says little of the pool's.
func (p *pool) begins(now time.Time, interval time.Duration, over, unsteady bool) bool {
	if !over {
		*p = pool{}
		return false
	}
	if now.Sub(p.seen) > 2*interval {
		p.since = now
	}
	p.seen = now
	return !unsteady || now.Sub(p.since) >= lastingMild-lastingTime
}
