package linux

import (
	"cmp"
	"fmt"
	"slices"
	"unique"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"pcnd/internal/config"
	"pcnd/internal/fastpath/fib"
	"pcnd/internal/fastpath/route"
)

// outcome is what the node makes of a target.
type outcome struct {
	end       route.End
	blackhole bool
	paths     []config.Path
	problem   string // why it is not all that Linux does

	digest unique.Handle[string] // of the rest
}

func (o outcome) sealed() *outcome {
	o.digest = unique.Make(fmt.Sprint(o.end, o.blackhole, o.paths, o.problem))
	return &o
}

// unfollowed keeps a route's traffic from any shorter one.
func unfollowed(format string, args ...any) *outcome {
	return outcome{end: route.Nowhere, problem: fmt.Sprintf(format, args...)}.sealed()
}

// resolver turns targets into outcomes. It remembers them, and what they depend on.
type resolver struct {
	links    links
	nexthops map[uint32]nexthop

	known     map[question]*outcome
	usedLinks map[int]bool // by a route or a nexthop object, since the routes were last read
}

type question struct {
	target  target
	isLabel bool
}

// mostKnown bounds the memory for targets that have come and gone.
const mostKnown = 1 << 16

// resolve returns nil if Linux passes the route over, as all its paths are dead.
func (r *resolver) resolve(q question) *outcome {
	o, ok := r.known[q]
	if !ok {
		if len(r.known) == mostKnown {
			clear(r.known)
		}
		o = r.work(q)
		r.known[q] = o
	}
	return o
}

func (r *resolver) work(q question) *outcome {
	t := []byte(q.target.Value())
	kind, hops := t[0], hopsOf(hop{weight: 1, dead: t[1] != 0}, t[4:])
	if object := objectOf(q.target); object != 0 {
		var blackhole bool
		// An IPv4 route's type says blackhole while its object is one, and no message need follow.
		if hops, blackhole = r.expand(object, 1); blackhole {
			kind = unix.RTN_BLACKHOLE
		}
	}
	for _, h := range hops {
		r.usedLinks[h.index] = true
	}
	switch kind {
	case unix.RTN_UNICAST:
		if hops = slices.DeleteFunc(hops, func(h hop) bool { return h.dead }); len(hops) == 0 {
			return nil
		}
		return r.forward(hops, q.isLabel)
	case unix.RTN_LOCAL, unix.RTN_BROADCAST, unix.RTN_ANYCAST:
		return outcome{end: route.ToHost}.sealed()
	case unix.RTN_BLACKHOLE:
		return outcome{blackhole: true}.sealed()
	case unix.RTN_UNREACHABLE, unix.RTN_PROHIBIT, unix.RTN_THROW:
		return outcome{end: route.Nowhere}.sealed()
	}
	return unfollowed("its type is %d, which pcnd does not know", kind)
}

func (r *resolver) expand(id uint32, weight int) (hops []hop, blackhole bool) {
	n, ok := r.nexthops[id]
	if !ok {
		return nil, false
	}
	if n.members == nil {
		n.weight = weight
		return []hop{n.hop}, n.blackhole
	}
	for _, m := range n.members { // Linux allows no group in a group
		one, isBlackhole := r.expand(m.id, m.weight)
		hops, blackhole = append(hops, one...), blackhole || isBlackhole
	}
	return hops, blackhole
}

// forward uses those of the hops that it can.
func (r *resolver) forward(hops []hop, isLabel bool) *outcome {
	if h := hops[0]; isLabel && len(hops) == 1 && r.links[h.index].loopback && h.labels == nil {
		return outcome{paths: []config.Path{{NextHop: config.NextHop{Port: config.NoPort}}}}.sealed()
	}
	var o outcome
	heaviest := slices.MaxFunc(hops, func(a, b hop) int { return cmp.Compare(a.weight, b.weight) }).weight
	for _, h := range hops {
		h.labels = slices.DeleteFunc(slices.Clone(h.labels), func(label uint32) bool { return label == implicitNull })
		if problem := r.refuse(h, isLabel, len(o.paths)); problem != "" {
			o.problem = cmp.Or(o.problem, problem)
			continue
		}
		if heaviest > config.MaxWeight {
			h.weight = max(1, h.weight*config.MaxWeight/heaviest)
		}
		l := r.links[h.index]
		o.paths = append(o.paths, config.Path{Labels: h.labels, NextHop: config.NextHop{Port: l.port, VLAN: l.vlan, Via: h.via}, Weight: uint16(h.weight)})
	}
	if o.paths == nil {
		o.end = route.Nowhere
	}
	return o.sealed()
}

const implicitNull = 3

// refuse says why a hop cannot join so many paths, or returns "".
func (r *resolver) refuse(h hop, isLabel bool, paths int) string {
	l, ours := r.links.ours(h.index)
	switch {
	case !ours:
		return fmt.Sprintf("it leads to %s, which is not a port's host interface or a VLAN on one", cmp.Or(l.name, "an interface that has gone"))
	case h.encap != nl.LWTUNNEL_ENCAP_NONE && h.encap != nl.LWTUNNEL_ENCAP_MPLS:
		return "its encapsulation is not MPLS"
	case len(h.labels) > config.MaxPush:
		return fmt.Sprintf("it has %d labels, and pcnd writes at most %d", len(h.labels), config.MaxPush)
	case !h.via.IsValid() && (isLabel || len(h.labels) > 0):
		return "it is labelled, and has no next hop's address"
	case paths == config.MaxPaths:
		return fmt.Sprintf("it has more than %d paths", config.MaxPaths)
	}
	return ""
}

// change returns the operation that gives a key an outcome, which may be nil.
func (o *outcome) change(k fib.Key) route.Change {
	c := route.Change{Op: route.Delete, Learnt: true}
	first, paths, blackhole := config.Path{NextHop: config.NextHop{Port: config.NoPort}}, []config.Path(nil), false
	if o != nil {
		c.Op, c.End, blackhole = route.Replace, o.end, o.blackhole
		if len(o.paths) > 0 {
			first = o.paths[0]
		}
		if len(o.paths) > 1 {
			paths = o.paths
		}
	}
	if label, ok := k.Label(); ok {
		// Linux too takes what lies under the last label for IP.
		c.Label = &config.Label{In: label, Swap: first.Labels, NextHop: first.NextHop, Paths: paths, Payload: config.PayloadIP}
	} else {
		c.Route = &config.Route{Prefix: k.Prefix(), Push: first.Labels, NextHop: first.NextHop, Paths: paths, Blackhole: blackhole}
	}
	return c
}
