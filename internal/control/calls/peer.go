package calls

import (
	"errors"
	"slices"
	"sync"
	"time"

	"pcnd/internal/control/admission"
)

// Take acts on a request from another site's node: about a reservation that the sender owns here,
// or to say that it has terminated one that this node owns there. The caller vouches for the sender.
// Unless it may act for others, it reserves only the way to its own site.
func (t *Table) Take(sender string, forOthers bool, q admission.Reservation) admission.Outcome {
	d := t.currentDomain()
	if refusal, ok := errors.AsType[*admission.Refusal](d.checkRequest(sender, forOthers, &q)); ok {
		return refusal.Outcome()
	}
	if q.State != admission.WasTerminated {
		return t.decision.Reserve(time.Now(), sender, q)
	}
	t.terminated(direction{sender, q.To}, q.Call)
	return admission.Outcome{State: admission.WasTerminated}
}

func (d *domain) checkRequest(sender string, forOthers bool, q *admission.Reservation) error {
	const remedy = "; give every node the same sites"
	astray := func(f admission.CallFlow) bool {
		return d.siteOf(f.Key.Src.Addr()) != d.node || d.siteOf(f.Key.Dst.Addr()) != q.To
	}
	switch {
	case q.Call == "":
		return invalid("the request names no call")
	case d.sites[sender] == nil || sender == d.node:
		return refuse(WrongSite, "%.80q is not one of the other sites of %q"+remedy, sender, d.node)
	case d.sites[q.To] == nil && q.State == admission.Open:
		return refuse(WrongSite, "%q has no site %.80q"+remedy, d.node, q.To)
	case q.State != admission.Open:
	case q.To != sender && !forOthers:
		return refuse(WrongSite, "%q may reserve only the way to itself; for calls between other sites, give its credential the scope calls too", sender)
	case astray(admission.CallFlow{Key: q.Path}) || slices.ContainsFunc(q.Flows, astray):
		return refuse(WrongSite, "the call's addresses are not those of %q and %q"+remedy, d.node, q.To)
	}
	return checkName("a call's id", q.Call)
}

// terminated ends the call that has lost a direction. One that this node has forgotten in a restart
// may still be known to its proxy.
func (t *Table) terminated(way direction, id string) {
	c, _, err := t.join(id, true, false)
	if err != nil {
		return // the node will say it again
	}
	t.mu.Lock()
	if c.needs.of(way).rate > 0 {
		t.end(c, Terminated)
	}
	t.mu.Unlock()
	go func() {
		c.takeTurn()
		t.mu.Lock()
		if !c.live && !slices.ContainsFunc(c.holdings, func(h holding) bool { return h.direction == way }) {
			c.record, c.live, c.heard, t.ended[id] = record{ID: id, Since: time.Now(), Cause: Terminated}, true, time.Now(), c
		}
		t.mu.Unlock()
		h := c.holding(way)
		h.doubtful, h.reached = true, true
		t.finishTurn(c)
	}()
}

// tellOwners passes on this node's terminations, until each is answered by the end of its reservation.
func (t *Table) tellOwners() {
	underWay := notices{ids: map[admission.ReservationID]bool{}}
	for tick, events := time.Tick(retryAfter), t.decision.Events(); ; {
		_, added := events.After(0, 0)
		d := t.currentDomain()
		for _, id := range t.decision.Terminated() {
			if site := d.sites[id.Owner]; id.Owner == d.node {
				t.terminated(direction{d.node, id.To}, id.Call)
			} else if site != nil && underWay.add(id) {
				// Peers logs a failure, and the next tick tries again.
				q := &admission.Reservation{Call: id.Call, To: id.To, State: admission.WasTerminated}
				if t.peers.Send(site, q, func(admission.Outcome, error) { underWay.remove(id) }) != nil {
					underWay.remove(id)
				}
			}
		}
		select {
		case <-added:
		case <-tick:
		case <-t.ctx.Done():
			return
		}
	}
}

// notices are the terminations that are on their way to their owners.
type notices struct {
	mu  sync.Mutex
	ids map[admission.ReservationID]bool
}

// add reports whether a notice is new.
func (n *notices) add(id admission.ReservationID) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	known := n.ids[id]
	n.ids[id] = true
	return !known
}

func (n *notices) remove(id admission.ReservationID) {
	n.mu.Lock()
	defer n.mu.Unlock()
	delete(n.ids, id)
}
