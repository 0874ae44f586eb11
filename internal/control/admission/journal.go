package admission

import (
	"fmt"
	"time"

	"pcnd/internal/config"
	"pcnd/internal/control/state"
)

// Journal keeps flows for the next run, as a *state.File does.
type Journal interface {
	Add(state.Flow) error
	Update(state.Flow) error
}

// implicitSaves is how many implicit flows may enter the journal in a second, as anyone can invent them.
const implicitSaves = 2000

// Restore enters the flows of an earlier run in an empty table, whatever their aggregates'
// state, and has every later change written to the journal.
func (c *Controller) Restore(now time.Time, journal Journal, flows []state.Flow) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.journal = journal
	if c.ingress == nil && len(flows) > 0 {
		c.log.Warn().Int("flows", len(flows)).Msg("the state file's flows are not restored, as this node is no PCN ingress")
		return nil
	}
	for _, f := range flows {
		slot, refusal := c.add(now, f.Key)
		if refusal != nil {
			return fmt.Errorf("cannot restore %d flows: %w", len(flows), refusal)
		}
		left := min(f.Expires.Sub(now), config.MaxLease) // the clock may have been set back
		if f.Implicit {
			if left = 0; c.cfg.Implicit != nil {
				left = c.cfg.Implicit.Idle
			}
		}
		r := c.records.at(slot)
		r.admitted, r.expires = c.since(now)+min(f.Since.Sub(now), 0), c.since(now)+left
		r.priority, r.implicit, r.journalled = f.Priority, f.Implicit, true
		if c.setState(r, f.Standing, f.Rate); r.state == admitted {
			c.ingress.Admit(slot, f.Rate)
		} else {
			c.ingress.Block(slot)
		}
	}
	c.log.Info().Int("flows", len(flows)).Msg("restored the state file's flows")
	return nil
}

// save writes what a slot's record is, or is about to become.
func (c *Controller) save(now time.Time, slot int, next record) error {
	if c.journal == nil {
		return nil
	}
	r, write := c.records.at(slot), c.journal.Add
	if r.journalled {
		write = c.journal.Update
	}
	// Times count from now, not from the epoch, as the wall clock may have been set since.
	err := write(state.Flow{
		Key: c.ingress.Key(slot), Standing: next.state, Implicit: next.implicit, Priority: next.priority, Rate: next.rate,
		Since: now.Add(next.admitted - c.since(now)), Expires: now.Add(next.expires - c.since(now)),
	})
	if err == nil {
		r.journalled, r.dirty = true, false
	}
	return err
}

// saveEnd writes that a flow is gone, if the journal knows of it.
func (c *Controller) saveEnd(slot int) error {
	if !c.records.at(slot).journalled {
		return nil
	}
	return c.journal.Update(state.Flow{Key: c.ingress.Key(slot), Standing: state.Gone})
}

// saveChange writes a change that could not be refused. After a failure the sweep tries again.
func (c *Controller) saveChange(now time.Time, slot int) {
	if r := c.records.at(slot); r.journalled {
		r.dirty = c.save(now, slot, *r) != nil
	}
}

// saveImplicit enters an implicit flow that is still sending, if a token is left.
func (c *Controller) saveImplicit(now time.Time, slot int) {
	if r := c.records.at(slot); !r.journalled && c.saveTokens >= 1 {
		c.saveTokens--
		_ = c.save(now, slot, *r) // the journal raises the alarm, and the next sweep tries again
	}
}

func journalRefusal(err error) *Refusal {
	return &Refusal{StateFile, fmt.Sprintf("the change cannot be kept in ingress.state_file: %v; free some space there, or check the disk", err)}
}
