package calls

import (
	"math/rand/v2"
	"slices"
	"time"

	"pcnd/internal/control/admission"
)

const (
	// retryAfter is when a node that did not answer is asked again.
	retryAfter = time.Second
	// A reservation is renewed three times in a lease, and at least this often, for a node that has forgotten it.
	longestRenewal = 10 * time.Second
)

// renewal gives each ingress a call as it stands. Nothing is judged.
type renewal struct {
	*domain
	requests []*request
	whole    bool // else it is only for the nodes that have something else
	measured bool // it shows whether the call sends
	live     bool
	lapsed   bool // the leases have run out

	failed, terminated, sent bool // by the answers
}

// planRenewal is for the goroutine that has the call's turn.
func (t *Table) planRenewal(c *call, whole bool) renewal {
	t.mu.Lock()
	defer t.mu.Unlock()
	if whole && c.live {
		c.needs = t.domain.needsOf(&c.record)
	}
	n := renewal{domain: t.domain, whole: whole, measured: whole && len(c.needs) > 0, live: c.live, lapsed: time.Since(c.heard) > t.domain.Silence}
	for _, wanted := range c.needs {
		c.holding(wanted.direction)
	}
	for _, h := range c.holdings {
		q := admission.Reservation{Call: c.ID, To: h.to, State: admission.Released}
		if wanted := c.needs.of(h.direction); c.live && c.Cause != "" {
			q.State = admission.Ended
		} else if wanted.rate > 0 {
			q = n.reservation(&c.record, wanted)
			q.Granted = q.Rate
		}
		if !h.is(&q) || whole && q.State == admission.Open {
			n.requests = append(n.requests, &request{way: h.direction, Reservation: q})
		}
	}
	return n
}

// runRenewal sends a renewal, takes the answers, and passes the call's turn on.
func (t *Table) runRenewal(c *call, n renewal) {
	defer t.leave(c)
	answered := make(chan *request, len(n.requests))
	for _, r := range n.requests {
		t.send(n.domain, c, r, answered)
	}
	for range n.requests {
		select {
		case r := <-answered:
			t.takeRenewed(&n, c.holding(r.way), r)
		case <-t.ctx.Done():
			return
		}
	}
	c.holdings = slices.DeleteFunc(c.holdings, func(h holding) bool {
		return h.state == admission.Released || !n.live && (n.lapsed || !h.reached)
	})

	t.mu.Lock()
	defer t.mu.Unlock()
	if n.whole || c.due.IsZero() { // spread out, or calls that were restored together would stay so
		c.due = time.Now().Add(time.Duration((0.75 + rand.Float64()/4) * float64(min(n.Silence/3, longestRenewal))))
	}
	if n.failed {
		c.due = time.Now().Add(retryAfter)
	}
	if n.live && t.ctx.Err() == nil {
		t.afterRenewal(c, &n)
	}
}

func (t *Table) takeRenewed(n *renewal, h *holding, r *request) {
	switch o := &r.outcome; {
	case r.err != nil:
		n.failed = true
	case o.State == admission.Refused:
		n.failed = true
		t.sampled.Warn().Str("call", r.Call).Str("site", h.from).Str("error", o.Error).Msg("a node refuses a call that is in progress, and will be asked again")
	default:
		n.terminated = n.terminated || o.State == admission.WasTerminated
		n.sent = n.sent || o.Octets != h.octets && o.Octets > 0
		h.accept(r)
	}
}

// afterRenewal ends a call that was terminated or has fallen silent. Only one that was seen to send is
// hung up for silence: another may be going well, by a way that its SDP does not show.
func (t *Table) afterRenewal(c *call, n *renewal) {
	switch {
	case n.terminated:
		t.end(c, Terminated)
	case n.sent:
		c.heard, c.hadMedia = time.Now(), true
	case !n.measured || n.failed || c.state() != Active || time.Since(c.heard) < t.domain.Silence:
	case c.hadMedia:
		t.end(c, Silent)
	default:
		t.forget(c, Silent)
	}
}
