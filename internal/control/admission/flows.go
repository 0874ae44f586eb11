package admission

import (
	"cmp"
	"fmt"
	"time"

	"pcnd/internal/base/flow"
	"pcnd/internal/config"
	"pcnd/internal/control/state"
)

// Request asks for a flow.
type Request struct {
	Key      flow.Key
	Rate     uint64        // bits of IP a second
	Priority uint8         // the lowest is terminated first
	Lease    time.Duration // 0 means decision.lease
}

// Flow describes a flow that the decision point knows.
type Flow struct {
	Key       flow.Key  `json:"flow"`
	State     string    `json:"state"` // admitted, blocked or terminated
	Implicit  bool      `json:"implicit"`
	Aggregate string    `json:"aggregate"`
	Rate      uint64    `json:"rate"`
	Priority  uint8     `json:"priority"`
	Since     time.Time `json:"since"`
	Expires   time.Time `json:"expires"`
	Octets    uint64    `json:"octets"`
	Call      string    `json:"call,omitempty"`
}

const maxRate = 10_000_000_000_000

func (c *Controller) since(now time.Time) time.Duration { return now.Sub(c.epoch) }

func (c *Controller) aggregateOf(r *record) *aggregate {
	if r.aggregate < 0 {
		return nil
	}
	return c.aggregates[r.aggregate]
}

// account adds a record to the totals, or with a sign of -1 takes it out.
func (c *Controller) account(r *record, sign int) {
	c.flows[r.state] += sign
	if a := c.aggregateOf(r); a != nil && r.state == admitted {
		rate := uint64(sign) * r.rate
		a.flows, a.granted, c.granted = a.flows+sign, a.granted+rate, c.granted+rate
		if !r.rtcp && !r.inCall {
			a.calls += sign
		}
	}
}

// setState changes a record's state and rate, and keeps the totals in step.
func (c *Controller) setState(r *record, to state.Standing, rate uint64) {
	c.account(r, -1)
	r.state, r.rate = to, rate
	c.account(r, 1)
}

func (c *Controller) setRTCP(r *record, rtcp bool) {
	c.account(r, -1)
	r.rtcp = rtcp
	c.account(r, 1)
}

func (c *Controller) describe(slot int) Flow {
	r := c.records.at(slot)
	f := Flow{
		Key: c.ingress.Key(slot), State: stateNames[r.state], Implicit: r.implicit, Rate: r.rate, Priority: r.priority,
		Since: c.epoch.Add(r.admitted), Expires: c.epoch.Add(r.expires), Octets: c.ingress.Octets(slot),
	}
	if a := c.aggregateOf(r); a != nil {
		f.Aggregate = a.name
	}
	if r.inCall {
		f.Call, f.Expires = c.holder(slot).Call, c.epoch.Add(c.holder(slot).expires)
	}
	return f
}

// used counts the flows in the table. The count of free records runs negative to match.
func (c *Controller) used() int { return -c.flows[free] }

// add enters a flow in the table, in no state yet.
func (c *Controller) add(now time.Time, key flow.Key) (int, *Refusal) {
	if c.used() < c.cfg.MaxFlows {
		if slot, ok := c.ingress.Add(key); ok {
			*c.records.at(slot) = record{admitted: c.since(now), swept: c.millis(now), aggregate: int16(c.ingress.Aggregate(key.Dst.Addr()))}
			return slot, nil
		}
	}
	return 0, &Refusal{TableFull, fmt.Sprintf("the flow table is full at %d flows; release some, or raise ingress.max_flows and restart", c.used())}
}

func (c *Controller) remove(slot int) {
	if r := c.records.at(slot); r.state == admitted {
		c.returnTurn(c.aggregateOf(r), r.rate)
	}
	c.forget(slot)
}

func (c *Controller) forget(slot int) {
	c.setState(c.records.at(slot), free, 0)
	c.ingress.Remove(slot)
	delete(c.holders, slot)
}

func (c *Controller) checkIngress() *Refusal {
	if c.ingress == nil || !c.cfg.hasEdge {
		return &Refusal{NoIngress, "this node is no PCN ingress; it needs pcn.dscp, and a port with side: outside"}
	}
	return nil
}

func (c *Controller) inCallRefusal(slot int) *Refusal {
	return &Refusal{InCall, fmt.Sprintf("the flow belongs to the call %q; change or end that", c.holder(slot).Call)}
}

// Pending is a request whose sender can wait for the answer.
type Pending struct {
	Request
	// Retry is when to ask again. It is zero once the answer is final.
	Retry time.Time

	noWait   bool      // it came by Request
	implicit bool      // its flow is sending already
	asked    time.Time // first
	turn     time.Time // zero until it has one
	paced    bool      // its turn has come
	probed   bool      // it has waited for probes
}

// Request admits a flow, or returns a *Refusal. Asking again for an admitted flow renews its
// lease and is refused only if the rate is higher or the journal fails; so a retry is safe.
// Where Ask would wait, it refuses.
func (c *Controller) Request(now time.Time, q Request) (f Flow, created bool, err error) {
	return c.Ask(now, &Pending{Request: q, noWait: true})
}

// Ask is Request, but a flow may have to wait for its turn, or for probes. Then p.Retry is set,
// and the refusal is neither final nor counted.
func (c *Controller) Ask(now time.Time, p *Pending) (f Flow, created bool, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	p.Retry = time.Time{}
	slot, created, refusal := c.request(now, p)
	if refusal == nil {
		return c.describe(slot), created, nil
	}
	if p.Retry.IsZero() {
		c.refused[string(refusal.Reason)]++
	}
	return Flow{}, false, refusal
}

func (c *Controller) request(now time.Time, q *Pending) (slot int, created bool, refusal *Refusal) {
	switch refusal = c.checkIngress(); {
	case refusal != nil:
		return 0, false, refusal
	case !q.Key.Src.IsValid() || !q.Key.Dst.IsValid():
		return 0, false, &Refusal{Invalid, "the request names no flow"}
	case q.Rate == 0 || q.Rate > maxRate:
		return 0, false, &Refusal{Invalid, "the rate must be from 1 bit/s to 10 Tbit/s"}
	case q.Lease < 0 || q.Lease > config.MaxLease:
		return 0, false, &Refusal{Invalid, fmt.Sprintf("the lease must be at most %s; renew it for longer", config.MaxLease)}
	}

	slot, known := c.ingress.Find(q.Key)
	if !known {
		if slot, refusal = c.add(now, q.Key); refusal != nil {
			return 0, false, refusal
		}
	}
	r := c.records.at(slot)
	if r.inCall {
		return 0, false, c.inCallRefusal(slot)
	}
	if r.state == terminated && !r.implicit {
		return 0, false, &Refusal{Terminated, "the flow was terminated; release it before asking for it again"}
	}
	created = r.state != admitted
	if refusal = c.accept(now, slot, q); refusal != nil && !known {
		c.remove(slot)
	}
	return slot, created, refusal
}

// accept gives a flow what it asks for, if its aggregate has room and the journal takes the change.
func (c *Controller) accept(now time.Time, slot int, q *Pending) *Refusal {
	r, more := c.records.at(slot), q.Rate
	if r.state == admitted {
		more -= min(r.rate, q.Rate)
	}
	if more > 0 {
		if refusal := c.grant(now, c.aggregateOf(r), more, q); refusal != nil {
			return refusal
		}
	}
	expires := c.since(now) + cmp.Or(q.Lease, c.cfg.Lease)
	if err := c.save(now, slot, record{state: admitted, rate: q.Rate, priority: q.Priority, admitted: r.admitted, expires: expires}); err != nil {
		if more > 0 {
			c.undoGrant(c.aggregateOf(r), more)
		}
		// A full disk must not end a call, though no promise can be made of a restart.
		if r.state == admitted && !r.implicit && expires > r.expires {
			r.expires, r.dirty = expires, true
		}
		return journalRefusal(err)
	}
	r.priority, r.implicit, r.expires = q.Priority, false, expires
	c.setRTCP(r, false)
	c.admit(slot, q.Rate)
	return nil
}

func (c *Controller) admit(slot int, rate uint64) {
	r := c.records.at(slot)
	if r.state != admitted {
		c.admitted++
	}
	c.ingress.Admit(slot, rate)
	c.setState(r, admitted, rate)
}

// Release is Withdraw for a controller without a journal, which never refuses.
func (c *Controller) Release(key flow.Key) bool {
	known, err := c.Withdraw(key)
	return known && err == nil
}

// Withdraw forgets a flow and reports whether it was known, or returns a *Refusal.
func (c *Controller) Withdraw(key flow.Key) (known bool, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	slot, known := c.find(key)
	if !known {
		return false, nil
	}
	if c.records.at(slot).inCall {
		return true, c.inCallRefusal(slot)
	}
	if err := c.saveEnd(slot); err != nil {
		c.refused[string(StateFile)]++
		return true, journalRefusal(err)
	}
	c.remove(slot)
	return true, nil
}

func (c *Controller) find(key flow.Key) (int, bool) {
	if c.ingress == nil {
		return 0, false
	}
	return c.ingress.Find(key)
}

// match finds the flow that a packet belongs to, as the workers do.
func (c *Controller) match(key flow.Key) (int, bool) {
	if slot, ok := c.ingress.Find(key); ok {
		return slot, true
	}
	return c.ingress.Find(key.FromAnyPort())
}

// Lookup describes one flow.
func (c *Controller) Lookup(key flow.Key) (Flow, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if slot, ok := c.find(key); ok {
		return c.describe(slot), true
	}
	return Flow{}, false
}

// List returns up to limit flows from a cursor on, and the next cursor, which is 0 at the end.
// A state or an aggregate that is not empty selects those flows alone.
func (c *Controller) List(cursor, limit int, state, aggregate string) (flows []Flow, next int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	wanted := c.byName[aggregate]
	for slot, r := range c.records.between(max(cursor, 0), c.records.len()) {
		if state != "" && state != stateNames[r.state] || aggregate != "" && (wanted == nil || wanted != c.aggregateOf(r)) {
			continue
		}
		if len(flows) >= max(limit, 1) {
			return flows, slot
		}
		flows = append(flows, c.describe(slot))
	}
	return flows, 0
}

func (c *Controller) addEvent(now time.Time, kind string, slot int) {
	f := c.describe(slot)
	c.events.add(Event{Time: now, Kind: kind, Key: f.Key, Aggregate: f.Aggregate, Priority: f.Priority})
}
