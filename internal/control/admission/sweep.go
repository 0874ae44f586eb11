package admission

import (
	"time"

	"pcnd/internal/base/stats"
)

func (c *Controller) millis(now time.Time) uint16 { return uint16(c.since(now).Milliseconds()) }

// sweep ends leases, and looks at what each flow has sent. It goes through the whole table once a second.
func (c *Controller) sweep(now time.Time) {
	share := min(1, now.Sub(c.swept).Seconds())
	c.saveTokens = min(implicitSaves, c.saveTokens+share*implicitSaves)
	to := c.sweepFrom + int(share*float64(c.records.len())) + 1
	if share == 1 {
		c.sweepFrom, to = 0, c.records.len()
	}
	for slot, r := range c.records.between(c.sweepFrom, to) {
		total := uint32(c.ingress.Octets(slot))
		octets, in := uint64(total-r.octets), time.Duration(c.millis(now)-r.swept)*time.Millisecond
		r.octets, r.swept = total, c.millis(now)
		c.checkRate(now, slot, octets, in)
		switch implicit := c.cfg.Implicit; {
		case r.inCall:
			if octets > 0 {
				c.renewHolders(now, slot)
			}
		case r.implicit && c.hidesCall(slot):
			_ = c.saveEnd(slot) // at worst it is restored, and removed again
			c.remove(slot)
		case r.implicit && implicit != nil && octets > 0:
			r.expires = c.since(now) + implicit.Idle
			c.sweepImplicit(now, slot, octets, in)
		case c.since(now) >= r.expires:
			if r.implicit {
				_ = c.saveEnd(slot) // at worst it is restored, and falls silent again
			} else if r.state == admitted {
				c.addEvent(now, EventExpired, slot)
			}
			c.remove(slot)
		}
		if r.state != free && r.dirty {
			c.saveChange(now, slot)
		}
	}
	if c.swept, c.sweepFrom = now, to; to >= c.records.len() {
		c.sweepFrom = 0
	}
	if now.Sub(c.sweptCalls) >= time.Second {
		c.sweptCalls = now
		c.sweepReservations(now)
	}
}

// hidesCall reports whether a flow takes the packets of a call, which began to send before it was answered.
func (c *Controller) hidesCall(slot int) bool {
	if len(c.holders) == 0 {
		return false
	}
	wider, ok := c.ingress.Find(c.ingress.Key(slot).FromAnyPort())
	return ok && c.records.at(wider).inCall
}

// AlarmOverRate is raised by a flow that is policed for long.
const AlarmOverRate = "over_rate"

// overRateSweeps is how many sweeps in a row must find a flow more than overRateMargin above its rate.
const overRateSweeps, overRateMargin = 3, 1.01

// OverRateAlarms counts the times that a flow has come to raise AlarmOverRate.
func (c *Controller) OverRateAlarms() uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.overRates
}

// checkRate raises the alarm for a flow that keeps sending more than it was granted.
func (c *Controller) checkRate(now time.Time, slot int, octets uint64, in time.Duration) {
	r := c.records.at(slot)
	if r.state != admitted || r.rtcp || in == 0 || 8*float64(octets) <= overRateMargin*in.Seconds()*float64(r.rate) {
		r.overRate = 0
		return
	}
	if r.overRate = min(r.overRate+1, overRateSweeps+1); r.overRate == overRateSweeps {
		c.overRates++
	}
	if r.overRate < overRateSweeps || !c.overRateLog.Allow(now) {
		return
	}
	remedy := "request it again at the rate that it sends, with its IP headers"
	if r.implicit {
		remedy = "raise ingress.implicit.rate to that of the fastest codec, with its IP headers"
	}
	if r.inCall {
		remedy = "have the phone give its real codec, ptime and bandwidth in its SDP"
	}
	offered := uint64(8 * float64(octets) / in.Seconds())
	c.log.Warn().Str("alarm", AlarmOverRate).Stringer("flow", c.ingress.Key(slot)).Uint64("offered_rate", offered).Uint64("granted_rate", r.rate).
		Msgf("a flow keeps sending %s but was granted %s, so it is policed and its sound or picture suffers; %s", stats.Rate(offered), stats.Rate(r.rate), remedy)
}
