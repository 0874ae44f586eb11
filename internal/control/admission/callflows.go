package admission

import (
	"slices"
	"time"
)

// Calls may share a flow: a gateway or a test tool may have one port for all, and a phone uses a port
// again though the end of its last call was lost. The flow then has the sum of their rates.

// rtcpPolicing is the least rate that RTCP is policed to, as its packets come in bunches.
const rtcpPolicing = 64_000

// addFlows finds or adds the slot of each flow, or else adds none.
func (c *Controller) addFlows(now time.Time, flows []CallFlow) (slots []int, refusal *Refusal) {
	var added []int
	for _, f := range flows {
		slot, known := c.ingress.Find(f.Key)
		if !known {
			if slot, refusal = c.add(now, f.Key); refusal != nil {
				for _, slot := range added {
					c.forget(slot)
				}
				return nil, refusal
			}
			c.setState(c.records.at(slot), blocked, 0) // so that the next one finds the table fuller
			added = append(added, slot)
		}
		slots = append(slots, slot)
	}
	return slots, nil
}

// hold gives a reservation the slots of its Flows, in place of those that it had.
func (c *Controller) hold(r *reservation, slots []int) {
	old := r.slots
	r.slots = slots
	for _, slot := range slots {
		if !slices.Contains(old, slot) {
			c.holders[slot] = append(c.holders[slot], r)
		}
		c.followHolders(slot)
	}
	for _, slot := range old {
		if !slices.Contains(slots, slot) {
			c.holders[slot] = slices.DeleteFunc(c.holders[slot], func(other *reservation) bool { return other == r })
			c.followHolders(slot)
		}
	}
}

func (r *reservation) flowIn(slot int) CallFlow { return r.Flows[slices.Index(r.slots, slot)] }

// followHolders makes a flow what its reservations add up to. One that has ended still counts for
// policing, as its phone sends until it is hung up.
func (c *Controller) followHolders(slot int) {
	if len(c.holders[slot]) == 0 {
		c.forget(slot)
		return
	}
	var open, all uint64
	record, rtcp := c.records.at(slot), true
	_ = c.saveEnd(slot) // if it was a flow of its own; at worst that is restored, and taken again
	for _, r := range c.holders[slot] {
		f := r.flowIn(slot)
		if all, rtcp, record.priority = all+f.Rate, rtcp && f.RTCP, r.Priority; r.State == Open {
			open += f.Rate
		}
	}
	c.account(record, -1)
	record.inCall, record.rtcp, record.implicit, record.journalled, record.dirty = true, rtcp, false, false, false
	c.account(record, 1)
	switch {
	case open == 0:
		c.ingress.Block(slot)
		c.setState(record, terminated, all)
		return
	case rtcp:
		all = max(all, rtcpPolicing)
	}
	c.admit(slot, all)
	c.setState(record, admitted, open)
}

// longestShared is how long the packets of a shared flow keep a reservation that its owner does not renew.
const longestShared = time.Hour

// renewHolders takes a flow's packets as a sign of life of its calls.
func (c *Controller) renewHolders(now time.Time, slot int) {
	for _, r := range c.holders[slot] {
		if r.sent = c.since(now); len(c.holders[slot]) == 1 || r.sent-r.asked < longestShared {
			r.expires = r.sent + seconds(r.LeaseSeconds)
		}
	}
}

// callRate is the average of a reservation's RTP and the most that it may send, in octets a second.
func (c *Controller) callRate(now time.Time, r *reservation) (rate, limit float32) {
	for i, f := range r.Flows {
		if slot := r.slots[i]; !f.RTCP {
			rate += c.sendingRate(now, slot) * float32(f.Rate) / float32(c.records.at(slot).rate)
			limit += float32(f.Rate) / 8
		}
	}
	return rate, limit
}

// holder is the newest reservation of a flow in a call.
func (c *Controller) holder(slot int) *reservation { return c.holders[slot][len(c.holders[slot])-1] }
