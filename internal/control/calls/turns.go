package calls

import (
	"strings"
	"time"

	"pcnd/internal/control/admission"
)

// join returns a call that stays in the table until finishTurn, and its count of ends.
func (t *Table) join(id string, creates, urgent bool) (_ *call, ends int, _ error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	c := t.calls[id]
	switch {
	case t.ctx.Err() != nil:
		return nil, 0, ErrClosed
	case c != nil:
	case !creates:
		return nil, 0, unknown(id)
	case len(t.calls) >= t.domain.maxCalls && !urgent:
		return nil, 0, refuse(admission.TableFull, "the node has %d calls; raise ingress.max_flows and restart", len(t.calls))
	default:
		c = t.add(id)
	}
	c.users++
	t.running.Add(1)
	return c, c.ends, nil
}

func (t *Table) add(id string) *call {
	id = strings.Clone(id) // or the call would keep its whole request
	c := &call{record: record{ID: id}, turn: make(chan struct{}, 1), holdings: make([]holding, 0, 2), heard: time.Now()}
	t.calls[id] = c
	return c
}

// takeTurn waits for a joined call's turn.
func (c *call) takeTurn() { c.turn <- struct{}{} }

// finishTurn tells the nodes what they have yet to hear of a call, in the background, and then passes its turn on.
func (t *Table) finishTurn(c *call) {
	if n := t.planRenewal(c, false); len(n.requests) == 0 {
		t.runRenewal(c, n)
	} else {
		go t.runRenewal(c, n)
	}
}

func (t *Table) leave(c *call) {
	t.mu.Lock()
	defer t.mu.Unlock()
	c.interrupt = nil
	if c.users--; c.users == 0 && !c.live && !c.dirty && len(c.holdings) == 0 {
		delete(t.calls, c.ID)
	}
	<-c.turn
	t.running.Done()
}

// renewNow cuts short any request that waits, and has the nodes hear of the call. The caller holds the lock.
func (t *Table) renewNow(c *call) {
	if c.interrupt != nil {
		close(c.interrupt)
		c.interrupt = nil
	}
	t.renew(c)
}

// renew has each of a call's reservations asked for again, in the background. The caller holds the lock.
func (t *Table) renew(c *call) {
	if t.ctx.Err() != nil {
		return
	}
	c.users++
	t.running.Add(1)
	go func() {
		c.takeTurn()
		t.runRenewal(c, t.planRenewal(c, true))
	}()
}
