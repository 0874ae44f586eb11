package scenario

import (
	"cmp"
	"net/netip"
	"time"

	"pcnd/internal/config"
	"pcnd/internal/config/schema"
)

// maxCallSources bounds a scenario's calls list, as each item has its own range of UDP ports.
const maxCallSources = 256

// Calls is a source of like calls at an outside port.
type Calls struct {
	Name           string
	At             Port
	Src, Dst       netip.Prefix
	Size           int // IP bytes
	Period, Jitter time.Duration
	On, Off        time.Duration // means; zero for a constant rate
	Arrivals       float64       // a second, from Start to Stop
	Start, Stop    time.Duration
	Length         time.Duration // the mean; zero if calls never end
	Initial        int
	Priority       int
	Implicit       bool
	Ring           time.Duration
	WayBack        bool // of the calls of the source before this one
}

type callsSpec struct {
	schema.Located
	Calls
	port, twoWay string
}

var callsSchema = schema.Mapping(func(k *schema.Keys, c *callsSpec) {
	k.Optional("name", text.Into(&c.Name), "what the results call the source")
	k.Required("port", text.Into(&c.port), "the outside port that they enter by, as node.port")
	k.Required("src", config.HostOrPrefix.Into(&c.Src), "the callers' prefix")
	k.Required("dst", config.HostOrPrefix.Into(&c.Dst), "the prefix that they call")
	k.Default("size", schema.Integer[int](52, config.MaxMTU).Into(&c.Size), "200", "a packet's IP bytes")
	k.Default("period", schema.Duration(time.Microsecond, 10*time.Second).Into(&c.Period), "20ms", "the time between a call's packets")
	k.Default("jitter", schema.Duration(0, 10*time.Second).Into(&c.Jitter), "1ms", "the most that a packet is late")
	k.Optional("on", span.Into(&c.On), "the mean length of a talkspurt")
	k.Optional("off", span.Into(&c.Off), "the mean length of a silence")
	k.Default("arrivals", schema.Decimal(0, 1e6).Into(&c.Arrivals), "0", "new calls a second")
	k.Default("start", instant.Into(&c.Start), "0s", "when arrivals begin")
	k.Default("stop", instant.Into(&c.Stop), "24h", "when they end")
	k.Optional("length", span.Into(&c.Length), "the mean length of a call")
	k.Default("initial", schema.Integer[int](0, config.MaxFlows).Into(&c.Initial), "0", "calls that are in progress at the start")
	k.Default("priority", schema.Integer[int](0, 255).Into(&c.Priority), "0", "the lowest is terminated first")
	k.Default("admission", schema.Either("signalled", "implicit").Into(&c.Implicit), "signalled", "how a call asks to be admitted")
	k.Optional("two_way", text.Into(&c.twoWay), "the outside port that the called phones' packets enter by, as node.port")
	k.Default("ring", instant.Into(&c.Ring), "0s", "how long a two-way call rings before it sends")
})

func (r *resolver) calls() {
	for _, c := range r.spec.calls {
		var ok bool
		if c.At, ok = r.findPort(c.Node.At("port"), c.port); !ok {
			continue
		}
		c.Name = cmp.Or(c.Name, c.port+" to "+c.Dst.String())
		if !c.Has("jitter") {
			c.Jitter = min(c.Jitter, c.Period)
		}
		switch cfg := r.s.Nodes[c.At.Node]; {
		case !cfg.HasEdge() || !cfg.Ports[c.At.Port].Outside:
			r.Refuse(c.Node.At("port"), "calls enter at a PCN ingress; name a port with side: outside, on a node with pcn.dscp")
		case c.Src.Addr().Is4() != c.Dst.Addr().Is4():
			r.Refuse(c.Node.At("dst"), "src and dst are of different families; correct one")
		case c.Has("on") != c.Has("off"):
			r.Refuse(c.Node, "on and off go together; give both, or neither for a constant rate")
		case c.Jitter > c.Period:
			r.Refuse(c.Node.At("jitter"), "is more than the period of %s; shorten it", c.Period)
		case c.Stop <= c.Start:
			r.Refuse(c.Node.At("stop"), "is not after start; correct one")
		case c.Initial == 0 && c.Arrivals == 0:
			r.Refuse(c.Node, "makes no calls; add arrivals or initial")
		case c.Initial > cfg.Ingress.MaxFlows:
			r.Refuse(c.Node.At("initial"), "is more than the node's ingress.max_flows of %d; raise that", cfg.Ingress.MaxFlows)
		case c.Implicit && cfg.Ingress.Implicit == nil:
			r.Refuse(c.Node.At("admission"), "the node admits no implicit flows; add ingress.implicit to its config")
		case c.Implicit && c.Has("priority"):
			r.Refuse(c.Node.At("priority"), "an implicit call cannot ask for one; set the node's ingress.implicit.priority")
		case c.Ring > 0 && !c.Has("two_way"):
			r.Refuse(c.Node.At("ring"), "only a two-way call rings; add two_way")
		}
		if r.s.Calls = append(r.s.Calls, c.Calls); c.Has("two_way") {
			r.wayBack(&c)
		}
	}
	if len(r.s.Calls) > maxCallSources {
		r.Refuse(r.spec.At("calls"), "has more than %d sources, as a two-way one counts twice; remove some", maxCallSources)
	}
}

// wayBack adds the source of a two-way call's other direction, which starts and ends no call itself.
func (r *resolver) wayBack(c *callsSpec) {
	back, ok := c.Calls, false
	if back.At, ok = r.findPort(c.Node.At("two_way"), c.twoWay); !ok {
		return
	}
	switch cfg := r.s.Nodes[back.At.Node]; {
	case back.At.Node == c.At.Node || !cfg.HasEdge() || !cfg.Ports[back.At.Port].Outside:
		r.Refuse(c.Node.At("two_way"), "the way back enters at another PCN ingress; name a port with side: outside, on another node with pcn.dscp")
	case c.Implicit:
		r.Refuse(c.Node.At("admission"), "nothing joins an implicit call's directions; remove this, or two_way")
	}
	back.Src, back.Dst, back.Arrivals, back.Length, back.WayBack = c.Dst, c.Src, 0, 0, true
	r.s.Calls = append(r.s.Calls, back)
}

// maxSenders bounds a scenario's senders list, as one byte of a packet names its sender.
const maxSenders = 256

// Control is a sender's congestion control.
type Control uint8

// The congestion controls.
const (
	Scalable Control = iota // ECT(1), like Prague
	Reno                    // Not-ECT
	RenoECN                 // ECT(0)
)

var controlNames = []string{"scalable", "reno", "reno-ecn"}

func (c Control) String() string { return controlNames[c] }

// Sender is a flow that always has data, and finds its own rate.
type Sender struct {
	Name        string
	Control     Control
	At, To      Port
	Src, Dst    netip.Addr
	RTT         time.Duration // without queues, and without the links from At to To
	Size        int           // IP bytes
	Start, Stop time.Duration
}

type senderSpec struct {
	schema.Located
	Sender
	port, to string
	src, dst netip.Prefix
}

var senderSchema = schema.Mapping(func(k *schema.Keys, s *senderSpec) {
	k.Optional("name", text.Into(&s.Name), "what the results call the sender")
	k.Required("control", schema.Enum(Scalable, controlNames...).Into(&s.Control), "its congestion control: "+schema.OneOf(controlNames))
	k.Required("port", text.Into(&s.port), "the port that its packets enter by, as node.port")
	k.Required("to", text.Into(&s.to), "the port that they leave by, as node.port")
	k.Default("src", config.HostOrPrefix.Into(&s.src), "192.0.2.1", "the sender's address")
	k.Default("dst", config.HostOrPrefix.Into(&s.dst), "198.51.100.1", "the receiver's address")
	k.Default("rtt", delay.Into(&s.RTT), "20ms", "the base round trip, to which the links on the way out add")
	k.Default("size", schema.Integer[int](100, config.MaxMTU).Into(&s.Size), "1500", "a packet's IP bytes")
	k.Default("start", instant.Into(&s.Start), "0s", "when it begins")
	k.Default("stop", instant.Into(&s.Stop), "24h", "when it ends")
})

func (r *resolver) senders() {
	for _, s := range r.spec.senders {
		s.Name = cmp.Or(s.Name, s.Control.String()+" at "+s.port)
		s.Src, s.Dst = s.src.Addr(), s.dst.Addr()
		s.At, _ = r.findPort(s.Node.At("port"), s.port)
		s.To, _ = r.findPort(s.Node.At("to"), s.to)
		switch {
		case !s.src.IsSingleIP() || !s.dst.IsSingleIP():
			r.Refuse(s.Node, "a sender is one flow; give addresses for src and dst, not prefixes")
		case s.Src.Is4() != s.Dst.Is4():
			r.Refuse(s.Node, "src and dst are of different families; correct one")
		case s.Start >= r.s.Duration:
			r.Refuse(s.Node.At("start"), "is not before the end, at %s; make it earlier, or lengthen duration", r.s.Duration)
		case s.Stop <= s.Start:
			r.Refuse(s.Node.At("stop"), "is not after start; correct one")
		}
		r.s.Senders = append(r.s.Senders, s.Sender)
	}
}
