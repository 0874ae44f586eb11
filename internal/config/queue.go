package config

import (
	"math"
	"time"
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
	written
	Queue
	l4sDSCP []uint8
}

var queueSchema = mapping(
	key("rate", bitRate, required, "the shaper's rate", func(q *queueSpec) *uint64 { return &q.Rate }),
	key("aqm", either("dualpi2", "fifo"), "dualpi2", "the queue management", func(q *queueSpec) *bool { return &q.FIFO }),
	key("buffer", bytesOrTime, "250ms", "the buffer that the L and Classic queues share", func(q *queueSpec) *amount { return &q.buffer }),
	key("pcn_buffer", bytesOrTime, "10ms", "the buffer of PCN traffic", func(q *queueSpec) *amount { return &q.pcnBuffer }),
	key("packets", integer[int](16, MaxQueuePackets), optional, "the most packets in each of the two buffers", func(q *queueSpec) *int { return &q.Packets }),
	key("overhead", integer[int](0, MaxOverhead), optional, "bytes added to each frame; meter.overhead by default", func(q *queueSpec) *int { return &q.Overhead }),
	key("burst", duration(time.Microsecond, time.Second), "2ms", "how much link time a late worker may make up", func(q *queueSpec) *time.Duration { return &q.Burst }),
	key("l4s", boolean, "true", "whether ECT(1) and CE choose the L queue", func(q *queueSpec) *bool { return &q.L4S }),
	key("l4s_dscp", dscpList, optional, "further DSCPs for the L queue", func(q *queueSpec) *[]uint8 { return &q.l4sDSCP }),
	key("flow_aware_ce", boolean, "false", "whether CE stays Classic in a flow that has only sent ECT(0)", func(q *queueSpec) *bool { return &q.FlowAwareCE }),
	key("target", duration(100*time.Microsecond, time.Second), "15ms", "the Classic queue's target delay", func(q *queueSpec) *time.Duration { return &q.Target }),
	key("rtt_max", duration(time.Millisecond, 10*time.Second), "100ms", "the longest round trip that is expected", func(q *queueSpec) *time.Duration { return &q.RTTMax }),
	key("coupling", decimal(0.1, 16), "2", "the coupling factor, k", func(q *queueSpec) *float64 { return &q.Coupling }),
	key("classic_share", decimal(0.001, 0.5), "0.0625", "the share of the link that L traffic cannot take from Classic", func(q *queueSpec) *float64 { return &q.ClassicShare }),
	key("l4s_threshold", duration(0, time.Second), "800us", "the L queue's delay at which marking starts", func(q *queueSpec) *time.Duration { return &q.MinTh }),
	key("l4s_range", duration(0, time.Second), "400us", "the further delay at which all is marked", func(q *queueSpec) *time.Duration { return &q.Range }),
)

func (r *resolver) queue(port int) {
	s, p := r.spec.ports[port].queue, &r.c.Ports[port]
	if s == nil || s.bad {
		return
	}
	q := s.Queue
	q.L4SDSCP = SetOf(s.l4sDSCP)
	if !s.has("overhead") {
		q.Overhead = p.Meter.Overhead
	}
	if !q.L4S && q.L4SDSCP != 0 {
		r.refuse(s.at("l4s_dscp"), "there is no L queue with l4s: false; remove one of the two")
	}
	p.Queue = q.atRate(q.Rate, p)
	r.c.origin.ports[port].queueRate = s.at("rate").place(r.file)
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

func (c *Config) warnOfQueue(warnings *findings, port int) {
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
		warnings.add(at.problem("%s "+fault+"; raise it, or lower that to %s or less", FormatRate(p.Queue.Rate), meter, FormatRate(rate), FormatRate(most)))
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

// RateNames are what WithRate and Rate take.
var RateNames = []string{"threshold", "excess", "queue"}

// Rate returns one of the port's rates, or 0 if it has no such meter or queue.
func (p *Port) Rate(name string) uint64 {
	switch {
	case name == "threshold":
		return p.Meter.Threshold.Rate
	case name == "excess":
		return p.Meter.Excess.Rate
	case p.Queue != nil:
		return p.Queue.Rate
	}
	return 0
}
