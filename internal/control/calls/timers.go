package calls

import (
	"slices"
	"time"
)

const (
	sweepInterval = 250 * time.Millisecond
	// longestQuiet is how long a call is kept whose silence says nothing: one that is on hold, needs no
	// admission, or waits to be hung up.
	longestQuiet = 4 * time.Hour
)

// Start runs the table's timers in the background, until Close.
func (t *Table) Start() {
	t.running.Go(t.tellOwners)
	t.running.Go(func() {
		for tick := time.Tick(sweepInterval); ; {
			select {
			case <-tick:
				t.sweep()
			case <-t.ctx.Done():
				return
			}
		}
	})
}

func (t *Table) sweep() {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := time.Now()
	for _, c := range t.calls {
		if c.dirty {
			_ = t.save(c) // the file has raised the alarm
		}
		switch expired := c.live && c.Cause == "" && now.After(c.Expires); {
		case c.users > 0:
		case expired && !c.PickedUp:
			t.forget(c, Unanswered)
		case expired && c.Dialogs[0].Pending != nil:
			c.Dialogs = slices.Clone(c.Dialogs)
			c.Dialogs[0].Pending = nil
			t.renew(c)
		case c.live && now.Sub(c.heard) > longestQuiet:
			t.forget(c, Silent)
		case now.After(c.due):
			t.renew(c)
		}
	}
}
