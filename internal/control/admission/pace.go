package admission

import "time"

// Marks tell of a full link about a quarter of a second late. If every aggregate and every node
// grows by a share of itself, the link grows by that share, however many of them feed it.
const (
	// growthCL and growthSM are that share for a second. Single Marking's marks come later.
	growthCL, growthSM = 0.45, 0.3
	// growthBurst is the share that may come at once.
	growthBurst = 0.04

	// What has nothing must start somehow. The ingress nodes of an egress divide this between
	// them: bits a second for each second, and at once.
	startPace, startBurst = 1e6, 320e3
	// However many they are, each has turns for slowestPace, or for a call in longestGap.
	slowestPace = 130e3
	longestGap  = 1500 * time.Millisecond
	// fewNodes is the share of the starting pace from which a node need not guard against the others.
	fewNodes = 0.25
)

// A request gets a turn no further ahead than usualTurn, or than a few turns if they are slow. The
// only one of its aggregate gets longestTurn, so that a crowd on other aggregates does not shut it out.
const (
	usualTurn   = time.Second
	fewTurns    = 10
	longestTurn = 2400 * time.Millisecond
)

// pacer hands out turns.
type pacer struct {
	next      time.Time // of the next turn, but for bursts
	booked    time.Time // the latest turn
	refused   time.Time // when a request last found none
	contended time.Time // when it was not the only one to
}

// pace is what may be added, in bits a second: for each second, and at once.
type pace struct{ speed, burst float64 }

// gap is the time between turns for a rate, in seconds.
func (p pace) gap(rate uint64) float64 {
	return min(float64(rate)/max(p.speed, slowestPace), longestGap.Seconds())
}

// ready returns the first time at which there is a turn for a rate.
func (p *pacer) ready(at pace, rate uint64) time.Time {
	return p.next.Add(-seconds(max(at.burst-float64(rate), 0) / max(at.speed, slowestPace)))
}

func (p *pacer) book(now, turn time.Time, gap time.Duration) {
	p.next, p.booked = later(p.next, now).Add(gap), turn
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// paceOf returns the pace of what has been granted a rate, and has a share of the starting pace.
func (c *Controller) paceOf(granted uint64, share float64) pace {
	growth := byBehaviour(c, growthCL, growthSM)
	return pace{max(growth*float64(granted), share*startPace), max(growthBurst*float64(granted), share*startBurst)}
}

// startShare estimates this node's share of the starting pace: how many of its egress nodes'
// aggregates are its own. An egress that does not say is taken to hear from as many nodes as this one sends to.
func (c *Controller) startShare() float64 {
	if c.share == 0 {
		own := map[string]int{}
		for _, a := range c.aggregates {
			own[a.egress]++
		}
		c.share = 1
		for _, a := range c.aggregates {
			if all := a.last.Aggregates; all > 0 {
				c.share = min(c.share, float64(own[a.egress])/float64(all))
			} else {
				c.share = min(c.share, 1/float64(len(own)))
			}
		}
	}
	return c.share
}

// bookTurn returns when both the node and the aggregate may grow by a rate, and books that turn if
// the request can wait for it.
func (c *Controller) bookTurn(now time.Time, a *aggregate, rate uint64, p *Pending) (turn time.Time, booked bool) {
	node := c.paceOf(c.granted, c.startShare())
	turn = later(now, c.pacer.ready(node, rate))
	if p.implicit && turn.After(now) {
		return turn, false // each packet asks, so spare it the look at every aggregate
	}
	growing := 1
	for _, other := range c.aggregates {
		if other != a && other.pacer.next.After(now) {
			growing++
		}
	}
	own := c.paceOf(a.granted, c.startShare()/float64(growing))
	turn = later(turn, a.pacer.ready(own, rate))
	// Anyone can invent implicit flows, so they book no turn ahead. Their next packet asks again.
	if turn.After(now) && (p.noWait || p.implicit) {
		return turn, false
	}
	limit, start := longestTurn, now
	if a.pacer.booked.After(now) {
		limit = min(max(usualTurn, seconds(fewTurns*max(node.gap(rate), own.gap(rate)))), limit)
	}
	if turn.Sub(now) > limit {
		if now.Sub(a.pacer.refused) < usualTurn {
			a.pacer.contended = now
		}
		a.pacer.refused = now
		return turn, false
	}
	// Nodes that meet a crowd together must not admit in step, not even their first calls.
	if c.startShare() < fewNodes && node.burst < float64(rate) && turn.Equal(now) && !p.noWait {
		start = now.Add(seconds(c.random.Float64() * (1 - node.burst/float64(rate)) * node.gap(rate)))
		turn = start
	}
	stretch := 0.5 + c.random.Float64()
	c.pacer.book(start, turn, seconds(stretch*node.gap(rate)))
	a.pacer.book(turn, turn, seconds(stretch*own.gap(rate)))
	return turn, true
}

// losesTurn reports whether a request loses its turn. A slow node has more turns than its pace,
// so that it refuses no call of an ordinary day. In a crowd, chance takes the extra ones away.
func (c *Controller) losesTurn(now time.Time, a *aggregate, rate uint64) bool {
	node := c.paceOf(c.granted, c.startShare())
	return c.startShare() < fewNodes && now.Sub(a.pacer.contended) < usualTurn && c.random.Float64()*float64(rate) > node.speed*node.gap(rate)
}

// returnTurn gives back the turn of a call that has left, as only growth needs a bound.
func (c *Controller) returnTurn(a *aggregate, rate uint64) {
	if a != nil && c.cfg.Pacing {
		a.ramped -= min(a.ramped, rate)
		c.pacer.next = c.pacer.next.Add(-seconds(c.paceOf(c.granted, c.startShare()).gap(rate)))
		a.pacer.next = a.pacer.next.Add(-seconds(c.paceOf(a.granted, c.startShare()).gap(rate)))
	}
}
