package admission

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"pcnd/internal/base/flow"
)

// Seen decides on a flow that announced itself by sending with a PCN DSCP. Until it is admitted
// or blocked, each of its packets asks again.
func (c *Controller) Seen(now time.Time, key flow.Key) {
	c.mu.Lock()
	defer c.mu.Unlock()
	implicit, p := c.cfg.Implicit, c.undecided[key]
	if c.ingress == nil || implicit == nil || p != nil && now.Before(p.Retry) {
		return
	}
	// Anyone can invent flows, so they never take the last quarter of the table from signalled ones.
	if _, known := c.match(key); known || c.used() >= c.cfg.MaxFlows*3/4 {
		if !known {
			c.refused[string(TableFull)]++
		}
		return
	}
	slot, refusal := c.add(now, key)
	if refusal != nil {
		c.refused[string(refusal.Reason)]++
		return
	}
	r := c.records.at(slot)
	r.priority, r.implicit, r.expires = uint8(implicit.Priority), true, c.since(now)+implicit.Idle
	if call, ok := c.callOf(key); ok && (p == nil || !p.isCall) {
		c.followCall(slot, call)
		c.rtcpChecks = append(c.rtcpChecks, rtcpCheck{key, now})
		return
	}
	if p == nil {
		p = newUndecided(now, key, false)
	}
	p.Retry = time.Time{}
	refusal = c.grant(now, c.aggregateOf(r), implicit.Rate, &p.Pending)
	switch {
	case refusal == nil:
		delete(c.undecided, key)
		c.admit(slot, implicit.Rate)
	case refusal.Reason != Ramp:
		delete(c.undecided, key)
		c.refused[string(refusal.Reason)]++
		c.ingress.Block(slot)
		c.setState(r, blocked, implicit.Rate)
	case p.Retry.IsZero(): // nothing is known against it, so it starts afresh
		c.remove(slot)
		*p = *newUndecided(now, key, p.isCall)
	default:
		if c.remove(slot); len(c.undecided) < c.cfg.MaxFlows/4 {
			c.undecided[key] = p
		}
	}
}

// undecided is an implicit flow that waits for its turn or for probes.
type undecided struct {
	Pending
	isCall bool // though its port is that of RTCP
}

func newUndecided(now time.Time, key flow.Key, isCall bool) *undecided {
	return &undecided{Pending{Request: Request{Key: key}, Retry: now, implicit: true}, isCall}
}

// forgetUndecided is how long such a flow may be silent.
const forgetUndecided = 10 * time.Second

const (
	// RTCP takes a twentieth of its call's rate (RFC 3550 6.2). A flow that sends a quarter is no RTCP.
	rtcpShare, notRTCP = 20, 4
	// rtcpCheckTime is how soon that is first looked at, so that no call passes for RTCP long enough to end others.
	rtcpCheckTime = 150 * time.Millisecond
	// rtcpBurst is the octets that it may send at once all the same.
	rtcpBurst = 600
)

// rtcpCheck is a flow that was lately taken for RTCP.
type rtcpCheck struct {
	key   flow.Key
	began time.Time
}

// callOf returns the call whose RTCP a flow would be: RTP has an even port, and RTCP the next (RFC 3550 11).
func (c *Controller) callOf(key flow.Key) (*record, bool) {
	if key.Proto != flow.UDP || key.Dst.Port()%2 == 0 {
		return nil, false
	}
	key.Dst = netip.AddrPortFrom(key.Dst.Addr(), key.Dst.Port()-1)
	for _, port := range []uint16{key.Src.Port() - 1, key.Src.Port()} {
		key.Src = netip.AddrPortFrom(key.Src.Addr(), port)
		if slot, ok := c.ingress.Find(key); ok {
			return c.records.at(slot), true
		}
	}
	return nil, false
}

// followCall gives RTCP its call's fate. It is policed as a call, since its packets come in bunches.
func (c *Controller) followCall(slot int, call *record) {
	r, rate := c.records.at(slot), c.cfg.Implicit.Rate
	if c.setRTCP(r, true); call.state == admitted {
		c.admit(slot, rate)
	} else {
		c.ingress.Block(slot)
	}
	c.setState(r, call.state, max(rate/rtcpShare, 1))
}

func (c *Controller) exceedsRTCP(octets uint64, in time.Duration) bool {
	return float64(octets) > rtcpBurst+in.Seconds()*float64(c.cfg.Implicit.Rate)/8/notRTCP
}

// sweepImplicit looks at an implicit flow that has sent some octets since the last sweep.
func (c *Controller) sweepImplicit(now time.Time, slot int, octets uint64, in time.Duration) {
	r := c.records.at(slot)
	switch call, ok := c.callOf(c.ingress.Key(slot)); {
	case r.state == terminated && !r.rtcp:
		c.saveImplicit(now, slot)
	case r.rtcp && c.exceedsRTCP(octets, in):
		c.decideAgain(now, slot)
	case ok && (r.rtcp || in >= time.Second/2 && !c.exceedsRTCP(octets, in)): // RTCP may have come first
		if c.saveEnd(slot) == nil { // after a restart it is seen anew
			r.journalled, r.dirty = false, false
			c.followCall(slot, call)
		}
	case r.rtcp: // its call is on hold
	case r.state == blocked && c.admits(now, c.aggregateOf(r), c.cfg.Implicit.Rate):
		c.decideAgain(now, slot)
	default:
		c.saveImplicit(now, slot)
	}
}

func (c *Controller) admits(now time.Time, a *aggregate, rate uint64) bool {
	return !c.cfg.Admission || a != nil && c.blocking(now, a, rate) == nil
}

// decideAgain forgets a flow, so that its next packet asks for it as a call.
func (c *Controller) decideAgain(now time.Time, slot int) {
	key := c.ingress.Key(slot)
	c.undecided[key] = newUndecided(now, key, true)
	_ = c.saveEnd(slot) // at worst it is restored, and judged once more
	c.remove(slot)
}

// tickImplicit makes the checks of RTCP that are due, and forgets waiting flows that have fallen silent.
func (c *Controller) tickImplicit(now time.Time) {
	c.rtcpChecks = slices.DeleteFunc(c.rtcpChecks, func(t rtcpCheck) bool {
		age := now.Sub(t.began)
		if slot, ok := c.ingress.Find(t.key); ok && age >= rtcpCheckTime && c.cfg.Implicit != nil &&
			c.records.at(slot).rtcp && !c.records.at(slot).inCall && c.exceedsRTCP(c.ingress.Octets(slot), age) {
			c.decideAgain(now, slot)
		}
		return age >= rtcpCheckTime
	})
	maps.DeleteFunc(c.undecided, func(_ flow.Key, p *undecided) bool { return now.Sub(p.Retry) > forgetUndecided })
}
