package sim

import (
	"math"
	"time"
)

// Windows are in packets, and may hold a fraction of one.
const (
	initialWindow = 10 // RFC 6928
	minWindow     = 2

	alphaGain = 1.0 / 16 // DCTCP's g
	// A scalable flow with a shorter round trip acts as if it had this one (RFC 9332 C.2).
	typicalRTT = 25 * time.Millisecond
)

// congestion is a congestion control. It knows only what acknowledgements tell it.
type congestion struct {
	scalable       bool
	cwnd, ssthresh float64
	srtt, rttvar   time.Duration // zero before the first acknowledgement

	// One response a round: news of packets sent before these times is old.
	halved, trimmed time.Duration

	alpha         float64 // the moving average of the share that is marked
	acked, marked int     // in this round
	roundEnds     time.Duration
}

func newCongestion(scalable bool) congestion {
	return congestion{scalable: scalable, cwnd: initialWindow, ssthresh: math.Inf(1), alpha: 1}
}

// measure follows RFC 6298 2.
func (c *congestion) measure(rtt time.Duration) {
	if c.srtt == 0 {
		c.srtt, c.rttvar = rtt, rtt/2
		return
	}
	c.rttvar += ((c.srtt - rtt).Abs() - c.rttvar) / 4
	c.srtt += (rtt - c.srtt) / 8
}

// rto is the retransmission timeout, with Linux's floor of 200 ms on the margin.
func (c *congestion) rto() time.Duration {
	if c.srtt == 0 {
		return time.Second
	}
	return c.srtt + max(4*c.rttvar, 200*time.Millisecond)
}

// gap is the time to leave after a packet. Reno is clocked by acknowledgements alone.
func (c *congestion) gap() time.Duration {
	switch {
	case !c.scalable:
		return 0
	case c.cwnd < c.ssthresh:
		return time.Duration(float64(c.srtt) / (2 * c.cwnd))
	}
	return time.Duration(float64(c.srtt) / c.cwnd)
}

func (c *congestion) acknowledge(now, sent time.Duration, ce bool) {
	c.measure(now - sent)
	round := c.srtt
	if c.scalable {
		round = max(round, typicalRTT)
		c.average(now, round, ce)
	}
	switch {
	case sent < c.halved:
	case ce && !c.scalable: // RFC 3168 6.1.2
		c.lose(now, sent)
	case ce:
		if sent >= c.trimmed {
			c.shrink(1 - c.alpha/2)
			c.trimmed = now + round - c.srtt
		}
	case c.cwnd < c.ssthresh:
		c.cwnd++
	default:
		// The rate grows as that of a flow whose round trip is round: by 1/round in each.
		scale := float64(c.srtt) / float64(round)
		c.cwnd += scale * scale / c.cwnd
	}
}

func (c *congestion) average(now, round time.Duration, ce bool) {
	if c.acked++; ce {
		c.marked++
	}
	if now >= c.roundEnds {
		c.alpha += alphaGain * (float64(c.marked)/float64(c.acked) - c.alpha)
		c.acked, c.marked, c.roundEnds = 0, 0, now+round
	}
}

// lose is Reno's response, which a scalable flow must share (RFC 9331 4.3).
func (c *congestion) lose(now, sent time.Duration) {
	if sent >= c.halved {
		c.shrink(0.5)
		c.halved = now
	}
}

func (c *congestion) timeOut(now time.Duration) {
	c.shrink(0.5)
	c.cwnd, c.halved = 1, now
}

func (c *congestion) shrink(factor float64) {
	c.cwnd = max(c.cwnd*factor, minWindow)
	c.ssthresh = c.cwnd
}
