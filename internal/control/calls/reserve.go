package calls

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"pcnd/internal/control/admission"
)

const (
	// longestAsk bounds the wait for a direction: 3 s for its turn and probes, and the way there and back.
	longestAsk = 4 * time.Second
	// retryAfter is when a node that did not answer is asked again.
	retryAfter = time.Second
	// A reservation is renewed three times in a lease, and at least this often, for a node that has forgotten it.
	longestRenewal = 10 * time.Second
)

// holding is what a direction's ingress has, or may have, of a call.
type holding struct {
	admission.Reservation      // as it last accepted it
	doubtful              bool // a later request had no such answer
	reached               bool // some request may have
	octets                uint64
}

func (h *holding) is(q *admission.Reservation) bool {
	return !h.doubtful && h.State == q.State && h.Rate == q.Rate && h.Priority == q.Priority && slices.Equal(h.Flows, q.Flows)
}

func (c *call) holding(way direction) *holding {
	if c.holdings[way] == nil {
		c.holdings[way] = &holding{doubtful: true}
	}
	return c.holdings[way]
}

// send makes one request of a direction's ingress. An error means that no answer came.
func (t *Table) send(ctx context.Context, d *domain, way direction, q *admission.Reservation) (admission.Outcome, error) {
	if way.from == d.node {
		return t.decision.Reserve(time.Now(), d.node, *q), nil
	}
	if site := d.sites[way.from]; site != nil {
		return t.peers.Ask(ctx, site, *q)
	}
	return admission.Outcome{State: admission.Released}, nil // the site has left the list
}

// ask has all directions admitted at once, and gives up at the first refusal.
func (t *Table) ask(ctx context.Context, d *domain, c *call, wanted needs, slack float64) error {
	ctx, refused := context.WithCancelCause(ctx)
	defer refused(nil)
	t.mu.Lock()
	had := c.needs
	t.mu.Unlock()
	var asks []func()
	for way, q := range wanted {
		h := c.holding(way)
		if q.Granted = uint64(slack * float64(had[way].Rate)); q.Priority == Emergency {
			q.Granted = q.Rate
		}
		if !h.is(&q) {
			asks = append(asks, func() {
				if err := t.askOne(ctx, d, way, h, &q); err != nil {
					refused(err)
				}
			})
		}
	}
	together(asks)
	return context.Cause(ctx)
}

// together runs some jobs at once, the first on this goroutine.
func together(jobs []func()) {
	if len(jobs) == 0 {
		return
	}
	var others sync.WaitGroup
	for _, job := range jobs[1:] {
		others.Go(job)
	}
	jobs[0]()
	others.Wait()
}

func (t *Table) askOne(ctx context.Context, d *domain, way direction, h *holding, q *admission.Reservation) error {
	if way.from != d.node { // this node's own decision point bounds its wait
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, longestAsk)
		defer cancel()
	}
	for h.doubtful = true; ; {
		o, err := t.send(ctx, d, way, q)
		switch h.reached = h.reached || !errors.Is(err, ErrNotSent); {
		case err != nil && (q.Rate <= q.Granted || d.admitWithoutContact), o.State == admission.Refused && q.Priority == Emergency:
			return nil // a renewal will ask again
		case err != nil:
			return refuse(admission.LostContact, "the node of site %q does not answer: %v; check it, and its api in sites", way.from, err)
		case o.State == admission.Open:
			h.Reservation, h.doubtful, h.octets = *q, false, o.Octets
			return nil
		case o.State == admission.WasTerminated:
			return refuse(admission.Terminated, "the call was terminated on its way from %q; hang it up, and post its end", way.from)
		case o.State != admission.Waiting:
			return refuse(knownReason(o.Reason), "from %q to %q: %.400s", way.from, way.to, o.Error)
		}
		select {
		case <-time.After(time.Duration(min(max(o.RetrySeconds, 0.001), longestAsk.Seconds()) * float64(time.Second))):
		case <-ctx.Done():
			return refuse(admission.Ramp, "from %q to %q: the call's turn did not come; try again later", way.from, way.to)
		}
	}
}

// RoomReasons are the reasons that say that the network cannot take a call now.
var RoomReasons = []admission.Reason{admission.PreCongestion, admission.Ramp, admission.LostContact, admission.TableFull, admission.StateFile}

// knownReason keeps another node's words out of counters. Whatever else it refuses for, the two disagree about the domain.
func knownReason(r admission.Reason) admission.Reason {
	if slices.Contains(RoomReasons, r) {
		return r
	}
	return WrongSite
}

// reconcile gives each ingress the call as it stands, if it has anything else or is to be renewed.
// Nothing is judged. The caller has the call's turn.
func (t *Table) reconcile(c *call, renewing bool) {
	t.mu.Lock()
	d, id, live, ended, began := t.domain, c.ID, c.live, c.Cause != "", time.Now()
	if renewing {
		c.needs = d.needsOf(&c.record)
	}
	wanted, lapsed := c.needs, began.Sub(c.heard) > d.Silence
	t.mu.Unlock()
	for way := range wanted {
		c.holding(way)
	}
	var tells []func()
	var mu sync.Mutex // guards all
	var all renewal
	for way, h := range c.holdings {
		q, keep := wanted[way]
		switch q.Granted = q.Rate; {
		case live && ended:
			q = admission.Reservation{Call: id, To: way.to, State: admission.Ended}
		case !keep:
			q = admission.Reservation{Call: id, To: way.to, State: admission.Released}
		}
		if h.is(&q) && (!renewing || q.State != admission.Open) {
			continue
		}
		tells = append(tells, func() {
			o, err := t.send(t.ctx, d, way, &q)
			mu.Lock()
			defer mu.Unlock()
			if err == nil && o.State == admission.Refused {
				err = errors.New(o.Error)
				t.sampled.Warn().Str("call", q.Call).Str("site", way.from).Err(err).Msg("a node refuses a call that is in progress, and will be asked again")
			}
			all.take(h, &q, o, err)
		})
	}
	together(tells)
	for way, h := range c.holdings {
		if h.State == admission.Released || !live && (lapsed || !h.reached) { // once lapsed, its lease has done that
			delete(c.holdings, way)
		}
	}

	t.mu.Lock()
	defer t.mu.Unlock()
	if renewing || c.due.IsZero() { // spread out, or calls that were restored together would stay so
		c.due = time.Now().Add(time.Duration((0.75 + rand.Float64()/4) * float64(min(d.Silence/3, longestRenewal))))
	}
	if all.failed {
		c.due = time.Now().Add(retryAfter)
	}
	if live && t.ctx.Err() == nil {
		t.afterRenewal(c, all, renewing && len(wanted) > 0)
	}
}

// renewal is what a call's nodes have answered.
type renewal struct{ failed, terminated, sent bool }

func (r *renewal) take(h *holding, q *admission.Reservation, o admission.Outcome, err error) {
	h.reached = h.reached || q.State == admission.Open && !errors.Is(err, ErrNotSent)
	if h.doubtful = err != nil; h.doubtful {
		r.failed = true
		return
	}
	r.terminated = r.terminated || o.State == admission.WasTerminated
	r.sent = r.sent || o.Octets != h.octets && o.Octets > 0
	h.Reservation, h.octets = *q, o.Octets
}

// afterRenewal ends a call that was terminated or has fallen silent. Only one that was seen to send is
// hung up for silence: another may be going well, by a way that its SDP does not show.
func (t *Table) afterRenewal(c *call, r renewal, measured bool) {
	switch {
	case r.terminated:
		t.end(c, Terminated)
	case r.sent:
		c.heard, c.hadMedia = time.Now(), true
	case !measured || r.failed || c.state() != Active || time.Since(c.heard) < t.domain.Silence:
	case c.hadMedia:
		t.end(c, Silent)
	default:
		t.forget(c, Silent)
	}
}
