package calls

import (
	"context"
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
	c := &call{record: record{ID: id}, turn: make(chan struct{}, 1), holdings: map[direction]*holding{}, heard: time.Now()}
	t.calls[id] = c
	return c
}

// takeTurn waits for a joined call's turn. The context ends if the call does.
func (t *Table) takeTurn(c *call) context.Context {
	c.turn <- struct{}{}
	t.mu.Lock()
	defer t.mu.Unlock()
	ctx, cancel := context.WithCancel(t.ctx)
	c.interrupt = cancel
	return ctx
}

// finishTurn tells the nodes what they have yet to hear of a call, in the background, and then passes its turn on.
func (t *Table) finishTurn(c *call) {
	go func() {
		t.reconcile(c, false)
		t.leave(c)
	}()
}

func (t *Table) leave(c *call) {
	t.mu.Lock()
	defer t.mu.Unlock()
	c.interrupt()
	if c.users--; c.users == 0 && !c.live && !c.dirty && len(c.holdings) == 0 {
		delete(t.calls, c.ID)
	}
	<-c.turn
	t.running.Done()
}

// renewNow cuts short any request that waits, and has the nodes hear of the call. The caller holds the lock.
func (t *Table) renewNow(c *call) {
	if c.interrupt != nil {
		c.interrupt()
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
		t.takeTurn(c)
		t.reconcile(c, true)
		t.leave(c)
	}()
}
