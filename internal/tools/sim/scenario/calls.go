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
}

type callsSpec struct {
	schema.Located
	Calls
	port string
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
		}
		r.s.Calls = append(r.s.Calls, c.Calls)
	}
}
