package config

import (
	"math"
	"time"

	"pcnd/internal/config/schema"
	"pcnd/internal/config/tree"
)

// MaxQueuePackets bounds Queue.Packets.
const MaxQueuePackets = 1 << 22

// Queue makes a port a managed bottleneck: a shaper, behind the DualPI2 AQM of RFC 9332.
type Queue struct {
	Rate      uint64 // bits per second
	FIFO      bool
	Buffer    uint64 // bytes, for L and Classic together
	PCNBuffer uint64
	Packets   int // the most buffers that each of those two holds; 0 follows the rate at start-up
	Overhead  int
	Burst     time.Duration

	L4S          bool
	L4SDSCP      DSCPSet
	FlowAwareCE  bool
	Target       time.Duration
	RTTMax       time.Duration
	Coupling     float64
	ClassicShare float64
	MinTh, Range time.Duration

	buffer, pcnBuffer amount // as written, since a time follows the rate
}

type queueSpec struct {
	schema.Located
	Queue
}

var queueSchema = schema.Mapping(func(k *schema.Keys, q *queueSpec) {
	k.Required("rate", BitRate.Into(&q.Rate), "the shaper's rate")
	k.Default("aqm", schema.Either("dualpi2", "fifo").Into(&q.FIFO), "dualpi2", "the queue management")
	k.Default("buffer", bytesOrTime.Into(&q.buffer), "250ms", "the buffer that the L and Classic queues share")
	k.Default("pcn_buffer", bytesOrTime.Into(&q.pcnBuffer), "10ms", "the buffer of PCN traffic")
	k.Optional("packets", schema.Integer[int](16, MaxQueuePackets).Into(&q.Packets), "the most packets in each of the two buffers")
	k.Optional("overhead", schema.Integer[int](0, MaxOverhead).Into(&q.Overhead), "bytes added to each frame; meter.overhead by default")
	k.Default("burst", schema.Duration(time.Microsecond, time.Second).Into(&q.Burst), "2ms", "how much link time a late worker may make up")
	k.Default("l4s", schema.Boolean.Into(&q.L4S), "true", "whether ECT(1) and CE choose the L queue")
	k.Optional("l4s_dscp", dscpSet.Into(&q.L4SDSCP), "further DSCPs for the L queue")
	k.Default("flow_aware_ce", schema.Boolean.Into(&q.FlowAwareCE), "false", "whether CE stays Classic in a flow that has only sent ECT(0)")
	k.Default("target", schema.Duration(100*time.Microsecond, time.Second).Into(&q.Target), "15ms", "the Classic queue's target delay")
	k.Default("rtt_max", schema.Duration(time.Millisecond, 10*time.Second).Into(&q.RTTMax), "100ms", "the longest round trip that is expected")
	k.Default("coupling", schema.Decimal(0.1, 16).Into(&q.Coupling), "2", "the coupling factor, k")
	k.Default("classic_share", schema.Decimal(0.001, 0.5).Into(&q.ClassicShare), "0.0625", "the share of the link that L traffic cannot take from Classic")
	k.Default("l4s_threshold", schema.Duration(0, time.Second).Into(&q.MinTh), "800us", "the L queue's delay at which marking starts")
	k.Default("l4s_range", schema.Duration(0, time.Second).Into(&q.Range), "400us", "the further delay at which all is marked")
})

func (r *resolver) queue(port int) {
	s, p := r.spec.ports[port].queue, &r.c.Ports[port]
	if s == nil || s.Bad {
		return
	}
	q := s.Queue
	if !s.Has("overhead") {
		q.Overhead = p.Meter.Overhead
	}
	if !q.L4S && q.L4SDSCP != 0 {
		r.Refuse(s.At("l4s_dscp"), "there is no L queue with l4s: false; remove one of the two")
	}
	p.Queue = q.atRate(q.Rate, p)
	r.c.origin.ports[port].queueRate = r.Place(s.At("rate"))
}

// ControlDSCP returns the DSCPs of the control queue: CS6 and CS7, unless l4s_dscp claims them.
func (q *Queue) ControlDSCP() DSCPSet {
	const cs6, cs7 = 48, 56
	return SetOf([]uint8{cs6, cs7}) &^ q.L4SDSCP
}

// The bounds of ReservedShare.
const leastReserved, mostReserved = 0.01, 0.05

// ReservedShare is the share of a port's queue that PCN traffic must leave to control traffic, and
// again to the L and Classic queues. Each has a third of what the meters' rates leave. The last third
// lets PCN traffic exceed those rates, without which it would be dropped and never marked.
func (p *Port) ReservedShare() float64 {
	spare := 1 - float64(max(p.Meter.Threshold.Rate, p.Meter.Excess.Rate))/float64(p.Queue.Rate)
	return min(max(spare/3, leastReserved), mostReserved)
}

func (c *Config) warnOfQueue(warnings *tree.Problems, port int) {
	p, at := &c.Ports[port], c.originOf(port).queueRate
	if p.Queue == nil {
		return
	}
	for _, meter := range []string{"excess", "threshold"} {
		rate, most := p.Rate(meter), uint64(math.Round(float64(p.Queue.Rate)*(1-3*leastReserved)))
		if rate <= most {
			continue
		}
		fault := "is not above the %s rate of %s, so PCN packets are dropped before they are marked"
		if rate < p.Queue.Rate {
			fault = "is barely above the %s rate of %s, so PCN packets may be dropped before they are marked, as other traffic keeps a share"
		}
		warnings.Add(at, "%s "+fault+"; raise it, or lower that to %s or less", FormatRate(p.Queue.Rate), meter, FormatRate(rate), FormatRate(most))
	}
}

// atRate returns a copy at a rate. A buffer given as a time holds at least two full frames. That of
// PCN traffic holds three, as a frame of data and one of control may both go ahead of it.
func (q Queue) atRate(rate uint64, p *Port) *Queue {
	size := func(a amount, frames uint64) uint64 {
		if a.seconds == nil {
			return a.bytes
		}
		return max(a.at(rate), frames*p.fullFrame())
	}
	q.Rate, q.Buffer, q.PCNBuffer = rate, size(q.buffer, 2), size(q.pcnBuffer, 3)
	return &q
}
