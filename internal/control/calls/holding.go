package calls

import (
	"slices"
	"time"

	"pcnd/internal/control/admission"
)

// holding is what a direction's ingress has, or may have, of a call.
type holding struct {
	direction
	// As it last accepted them.
	state    admission.Standing
	rate     uint64
	flows    []admission.CallFlow
	octets   uint64
	priority uint8

	doubtful bool // a later request had no such answer
	reached  bool // some request may have
}

func (h *holding) is(q *admission.Reservation) bool {
	return !h.doubtful && h.state == q.State && h.rate == q.Rate && h.priority == q.Priority && slices.Equal(h.flows, q.Flows)
}

func (h *holding) accept(r *request) {
	h.state, h.rate, h.priority, h.flows, h.octets, h.doubtful = r.State, r.Rate, r.Priority, r.Flows, r.outcome.Octets, false
}

// holding finds or adds a direction's, which the next one to be added may move.
func (c *call) holding(way direction) *holding {
	i := slices.IndexFunc(c.holdings, func(h holding) bool { return h.direction == way })
	if i < 0 {
		i, c.holdings = len(c.holdings), append(c.holdings, holding{direction: way, doubtful: true})
	}
	return &c.holdings[i]
}

// request is one to a direction's ingress, and then its answer.
type request struct {
	way direction
	admission.Reservation
	outcome admission.Outcome
	err     error // no answer came
}

// send makes a request, and passes it to a channel once it is answered. That must have room for it.
// The caller has the call's turn.
func (t *Table) send(d *domain, c *call, r *request, answered chan<- *request) {
	answer := func(o admission.Outcome, err error) {
		r.outcome, r.err = o, err
		answered <- r
	}
	h := c.holding(r.way)
	h.doubtful = true
	if site := d.sites[r.way.from]; r.way.from == d.node {
		answer(t.decision.Reserve(time.Now(), d.node, r.Reservation), nil)
	} else if site == nil { // it has left the list
		answer(admission.Outcome{State: admission.Released}, nil)
	} else if err := t.peers.Send(site, &r.Reservation, answer); err != nil {
		answer(admission.Outcome{}, err)
		return
	}
	h.reached = h.reached || r.State == admission.Open
}
