package admission

import (
	"fmt"
	"slices"
	"time"

	"pcnd/internal/base/flow"
	"pcnd/internal/config"
)

// Standing is what is asked of a reservation, or what has become of it.
type Standing string

// The standings.
const (
	Open          Standing = "open"
	Ended         Standing = "ended"      // the call is over, so its flows are blocked
	Released      Standing = "released"   // and forgotten
	WasTerminated Standing = "terminated" // by the decision point
	Waiting       Standing = "waiting"    // for a turn or for probes
	Refused       Standing = "refused"
)

// Reservation is one direction of a call at its ingress: room in an aggregate, and the flows that
// use it. They are admitted, and terminated, as one. Each request gives the whole of it anew.
type Reservation struct {
	Call  string   `json:"call"`
	To    string   `json:"to"` // the egress
	State Standing `json:"state"`

	Rate         uint64     `json:"rate,omitzero"`    // with that of the flows, in bits of IP a second
	Granted      uint64     `json:"granted,omitzero"` // so much was admitted before, and is not judged again
	Priority     uint8      `json:"priority,omitzero"`
	LeaseSeconds float64    `json:"lease_seconds,omitzero"` // from each request, and from each packet
	Path         flow.Key   `json:"path,omitzero"`          // finds the aggregate, and is probed
	Flows        []CallFlow `json:"flows,omitzero"`
}

// CallFlow is a flow of a call. A source port of 0 is any.
type CallFlow struct {
	Key  flow.Key `json:"flow"`
	Rate uint64   `json:"rate"`
	RTCP bool     `json:"rtcp,omitzero"`
}

// Outcome answers a request about a reservation.
type Outcome struct {
	State        Standing `json:"state"`
	Reason       Reason   `json:"reason,omitzero"`
	Error        string   `json:"error,omitzero"`
	RetrySeconds float64  `json:"retry_seconds,omitzero"` // while it is waiting
	Octets       uint64   `json:"octets,omitzero"`        // that its flows have offered
}

// Outcome words a refusal as one.
func (r *Refusal) Outcome() Outcome {
	return Outcome{State: Refused, Reason: r.Reason, Error: r.Message}
}

// ReservationID names a reservation. Its owner is the node that has the call.
type ReservationID struct{ Owner, Call, To string }

// MaxCallFlows bounds the flows of a reservation.
const MaxCallFlows = 512

type reservation struct {
	keptReservation
	aggregate            *aggregate
	slots                []int         // of its Flows
	asked, sent, expires time.Duration // since the epoch; sent is as of the latest sweep
	pending              *Pending

	stored, dirty bool // as a record's journalled and dirty
}

func (r *reservation) id() ReservationID { return ReservationID{r.Owner, r.Call, r.To} }

// unused is the room that no flow has yet.
func (r *Reservation) unused() uint64 {
	left := r.Rate
	for _, f := range r.Flows {
		left -= min(left, f.Rate)
	}
	return left
}

func (r *Reservation) check() *Refusal {
	sum, seen := uint64(0), map[flow.Key]bool{}
	for _, f := range r.Flows {
		if f.Rate == 0 || f.Rate > maxRate || !f.Key.Src.IsValid() || seen[f.Key] {
			return &Refusal{Invalid, "each flow of a reservation must be named once, with a rate"}
		}
		sum, seen[f.Key] = sum+f.Rate, true
	}
	if len(r.Flows) > MaxCallFlows || r.Rate < max(sum, 1) || r.Rate > maxRate || !r.Path.Dst.IsValid() ||
		!(r.LeaseSeconds >= 1 && r.LeaseSeconds <= config.MaxLease.Seconds()) {
		return &Refusal{Invalid, "the reservation has no path, or a rate, lease or list out of range"}
	}
	return nil
}

// Reserve brings a reservation to the state that its owner asks for. Asking again is safe.
func (c *Controller) Reserve(now time.Time, owner string, q Reservation) Outcome {
	c.mu.Lock()
	defer c.mu.Unlock()
	r := c.reservations[ReservationID{owner, q.Call, q.To}]
	switch {
	case q.State != Open && q.State != Ended && q.State != Released:
		return (&Refusal{Invalid, fmt.Sprintf("%.40q is not a state to ask for; use open, ended or released", q.State)}).Outcome()
	case q.State != Open && r == nil:
		return Outcome{State: Released}
	case q.State == Released:
		c.release(r)
		return Outcome{State: Released}
	case q.State == Ended:
		if r.State == Open {
			c.countRelief(now, r)
		}
		c.stop(r, Ended)
		return Outcome{State: Ended}
	case r != nil && r.State != Open:
		return Outcome{State: WasTerminated}
	case r == nil:
		r = &reservation{keptReservation: keptReservation{Owner: owner, Reservation: Reservation{Call: q.Call, To: q.To, State: Open}}}
	}

	refusal := c.reserve(now, r, &q)
	if refusal == nil {
		o := Outcome{State: Open}
		for _, slot := range r.slots {
			o.Octets += c.ingress.Octets(slot)
		}
		return o
	}
	if p := r.pending; p != nil && !p.Retry.IsZero() {
		r.expires, c.reservations[r.id()] = max(r.expires, c.since(now)+2*longestWait), r
		return Outcome{State: Waiting, RetrySeconds: p.Retry.Sub(now).Seconds()}
	}
	if r.pending = nil; r.Rate == 0 {
		delete(c.reservations, r.id())
	}
	c.refused[string(refusal.Reason)]++
	return refusal.Outcome()
}

func (c *Controller) reserve(now time.Time, r *reservation, q *Reservation) *Refusal {
	if r.pending != nil {
		r.pending.Retry = time.Time{}
	}
	if refusal := c.checkIngress(); refusal != nil {
		return refusal
	}
	if refusal := q.check(); refusal != nil {
		return refusal
	}
	if c.reservations[r.id()] == nil && len(c.reservations) >= c.cfg.MaxFlows {
		return &Refusal{TableFull, fmt.Sprintf("the node has %d reservations; raise ingress.max_flows and restart", len(c.reservations))}
	}
	a, more := c.aggregateTo(q.Path), q.Rate-min(q.Rate, max(r.Rate, q.Granted))
	if more > 0 {
		if r.pending == nil || now.Sub(r.pending.asked) > 2*longestWait {
			r.pending = &Pending{Request: Request{Key: q.Path}}
		}
		if refusal := c.boundRinging(min(more, q.unused())); refusal != nil {
			return refusal
		}
		if refusal := c.grant(now, a, more, r.pending); refusal != nil {
			return refusal
		}
	}
	r.pending = nil
	if refusal := c.fill(now, r, q); refusal != nil {
		if more > 0 {
			c.undoGrant(a, more)
		}
		return refusal
	}
	return nil
}

func (c *Controller) aggregateTo(path flow.Key) *aggregate {
	if i := c.ingress.Aggregate(path.Dst.Addr()); i >= 0 {
		return c.aggregates[i]
	}
	return nil
}

// fill gives a reservation all that q has, or else leaves it as it was.
func (c *Controller) fill(now time.Time, r *reservation, q *Reservation) *Refusal {
	slots, refusal := c.addFlows(now, q.Flows)
	if refusal != nil {
		return refusal
	}
	changed := r.Priority != q.Priority || !slices.Equal(r.Flows, q.Flows)
	if q.Rate < r.Rate {
		c.returnTurn(r.aggregate, r.Rate-q.Rate)
	}
	if len(r.Flows) == 0 {
		r.Since = now
	}
	c.accountRoom(r, -1)
	r.Reservation, r.aggregate, r.expires = *q, c.aggregateTo(q.Path), c.since(now)+seconds(q.LeaseSeconds)
	r.asked = c.since(now)
	c.accountRoom(r, 1)
	if c.reservations[r.id()] = r; changed {
		c.hold(r, slots)
		c.store(r)
	}
	return nil
}

// stop blocks a reservation's flows, which stay until their owner releases them.
func (c *Controller) stop(r *reservation, to Standing) {
	if r.State == to {
		return
	}
	c.accountRoom(r, -1)
	r.State, r.pending = to, nil
	c.hold(r, r.slots)
	if delete(c.untold, r); to == WasTerminated {
		c.untold[r] = true
	}
	c.store(r)
}

func (c *Controller) release(r *reservation) {
	if r.State == Open {
		c.returnTurn(r.aggregate, r.Rate)
	}
	c.accountRoom(r, -1)
	r.Flows = nil
	c.hold(r, nil)
	delete(c.reservations, r.id())
	delete(c.untold, r)
	c.store(r)
}

// Terminated lists the reservations that were terminated, and whose owners have yet to end them.
func (c *Controller) Terminated() (ids []ReservationID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for r := range c.untold {
		ids = append(ids, r.id())
	}
	return ids
}

// sweepReservations ends the leases that have run out.
func (c *Controller) sweepReservations(now time.Time) {
	for _, r := range c.reservations {
		if c.since(now) >= r.expires {
			c.release(r)
		} else if r.dirty {
			c.store(r)
		}
	}
	for key := range c.unerased {
		if c.entries.PutEntry(key, nil, false) != nil {
			break
		}
		delete(c.unerased, key)
	}
}
