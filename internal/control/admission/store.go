package admission

import (
	"encoding/json"
	"fmt"
	"time"
)

// Store keeps values for the next run, as a *state.File does.
type Store interface {
	TakeEntries(prefix string) [][]byte
	PutEntry(key string, value []byte, fresh bool) error
}

const reservationKey = "reservation\n"

// keptReservation is what the state file holds of a reservation. One without flows is not kept, as
// its owner says what it was granted.
type keptReservation struct {
	Owner string    `json:"owner"`
	Since time.Time `json:"since"` // its first flows
	Reservation
}

// RestoreReservations follows Restore. Each gets a new lease, as its packets had been renewing the old.
func (c *Controller) RestoreReservations(now time.Time, store Store) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ingress == nil {
		c.entries = store
		return nil
	}
	all := store.TakeEntries(reservationKey)
	for _, value := range all {
		var kept keptReservation
		if err := json.Unmarshal(value, &kept); err != nil {
			return fmt.Errorf("cannot restore a reservation: %w", err)
		}
		r, standing := &reservation{keptReservation: keptReservation{Owner: kept.Owner}, stored: true}, kept.State
		kept.State = Open
		if refusal := c.fill(now, r, &kept.Reservation); refusal != nil {
			return fmt.Errorf("cannot restore the flows of %d calls: %w", len(all), refusal)
		}
		r.Since = kept.Since
		for _, slot := range r.slots {
			c.records.at(slot).admitted = c.since(now) + min(kept.Since.Sub(now), 0)
		}
		c.stop(r, standing)
	}
	c.entries, c.admitted = store, 0
	return nil
}

// store writes a reservation's change. A full disk ends no call, so after a failure the sweep tries again.
func (c *Controller) store(r *reservation) {
	if c.entries == nil || len(r.Flows) == 0 && !r.stored {
		return
	}
	var value []byte
	if len(r.Flows) > 0 {
		value, _ = json.Marshal(&r.keptReservation) // its numbers were checked
	}
	key := reservationKey + r.Owner + "\n" + r.To + "\n" + r.Call
	if r.dirty = c.entries.PutEntry(key, value, !r.stored) != nil; !r.dirty {
		r.stored = value != nil
		delete(c.unerased, key)
	} else if value == nil {
		c.unerased[key] = true
	}
}
