package calls

import (
	"encoding/json"
	"fmt"

	"pcnd/internal/control/admission"
)

const callKey = "call\n"

// Restore takes the calls of an earlier run, before Start, and has every later change written to the store.
// Each is renewed at once, and its silence is timed anew.
func (t *Table) Restore(store admission.Store) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.store = store
	for _, value := range store.TakeEntries(callKey) {
		var r record
		if err := json.Unmarshal(value, &r); err != nil {
			return fmt.Errorf("cannot restore a call: %w", err)
		}
		c := t.add(r.ID)
		if c.record, c.live, c.stored = r, true, true; c.Cause != "" {
			t.ended[c.ID] = c
		}
		c.needs = t.domain.needsOf(&r)
		for _, n := range c.needs {
			c.holding(n.direction).reached = true
		}
	}
	if len(t.calls) > 0 {
		t.log.Info().Int("calls", len(t.calls)).Msg("restored the state file's calls")
	}
	return nil
}

// save writes a call, or that it is gone. The caller holds the lock.
func (t *Table) save(c *call) (err error) {
	if t.store == nil || !c.live && !c.stored {
		c.dirty = false
		return nil
	}
	var value []byte
	if c.live {
		value, err = json.Marshal(&c.record)
	}
	if err == nil {
		err = t.store.PutEntry(callKey+c.ID, value, !c.stored)
	}
	if c.dirty = err != nil; !c.dirty {
		c.stored = c.live
	}
	return err
}
