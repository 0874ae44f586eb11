package config

import (
	"slices"

	"pcnd/internal/config/tree"
)

// The warnings here span subjects. They are given only to a file without errors, so they can rely on
// what is resolved.

// warned is what the warnings about routes and labels carry from one entry to the next.
type warned struct {
	hasWire              bool
	pushPorts, swapPorts map[int]bool
	pushDomains          map[*Domain]bool
	swapWays             map[crossing]bool
}

func newWarned(c *Config) warned {
	hasWire := slices.ContainsFunc(c.Ports, func(p Port) bool { return p.Wire != NoPort })
	return warned{hasWire, map[int]bool{}, map[int]bool{}, map[*Domain]bool{}, map[crossing]bool{}}
}

// warnOfUnusedPorts is silent once an entry names a way out, as that serves what any port receives.
func (r *resolver) warnOfUnusedPorts() {
	if slices.ContainsFunc(r.c.Routes, func(e Route) bool { return e.NextHop.Port != NoPort }) ||
		slices.ContainsFunc(r.c.Labels, func(e Label) bool { return e.NextHop.Port != NoPort }) {
		return
	}
	for i := range r.c.Ports {
		if p := &r.c.Ports[i]; p.Wire == NoPort && !p.Routed() && p.Pseudowire == nil {
			r.Warn(r.spec.ports[i].Node, "nothing can enter or leave by port %s; give it wire, addresses or pseudowire, or name it in a route or label", tree.Quote(p.Name))
		}
	}
}

func (r *resolver) warnOfRoute(s *routeSpec, paths []resolvedPath) {
	if len(r.Errors.List) > 0 {
		return
	}
	r.warnOfLabelsWithoutPort(paths)
	if r.warned.hasWire && s.prefix.Addr().IsMulticast() && s.prefix.Bits() >= 4 {
		r.Warn(s.At("prefix"), "multicast crosses a wire unchanged, whatever its route; use a pseudowire to carry it under labels")
	}
	for _, p := range paths {
		if p.labelled() && s.llsp == nil {
			r.warnOfPush(p)
		}
	}
}

func (r *resolver) warnOfLabel(s *labelSpec, l *Label, paths []resolvedPath) {
	if len(r.Errors.List) > 0 {
		return
	}
	r.warnOfLabelsWithoutPort(paths)
	var penultimate, towardsInside bool
	for _, p := range paths {
		if !p.labelled() && p.NextHop.Via.IsValid() {
			penultimate, towardsInside = true, towardsInside || !r.c.Ports[p.NextHop.Port].Outside
		}
	}
	if penultimate && l.Payload == PayloadEthernet {
		r.Warn(s.At("payload"), "where this is the bottom label, packets are dropped as wrong_payload, since a bare Ethernet frame cannot go to via; "+
			"write pop: mpls if another label always follows, or else swap to a label that the egress pops")
	}
	if towardsInside && l.InnerECN == InnerE2E && len(r.c.PCN.DSCP) > 0 {
		r.Warn(s.At("inner_ecn"), "penultimate-hop popping with e2e loses the PCN mark before the egress sees it; swap to explicit-null instead")
	}
	for _, p := range paths {
		if p.labelled() && l.Payload != PayloadIP && l.LLSP == nil {
			r.warnOfSwap(p)
		}
	}
}

// warnOfLabelsWithoutPort finds labelled packets that would leave by a wire, on a node that has none.
func (r *resolver) warnOfLabelsWithoutPort(paths []resolvedPath) {
	for _, p := range paths {
		if !r.warned.hasWire && p.NextHop.Port == NoPort && p.labelled() {
			r.Warn(p.Node, "its packets are dropped, because it names no way out and no port is on a wire; add via or port")
		}
	}
}

func (r *resolver) warnOfIdleEdges() {
	for _, section := range []string{"ingress", "egress"} {
		if r.spec.Has(section) && !r.c.HasEdge() {
			r.Warn(r.spec.At(section), "has no effect; it needs pcn.dscp, and a port with side: outside")
		}
	}
}

// crossing is a way through the node, from one domain into another or the same.
type crossing struct{ from, to *Domain }

// crossings lists the ways to an exit port, or along the wires for NoPort.
func (c *Config) crossings(outPort int) []crossing {
	var ways []crossing
	for i := range c.Ports {
		in, out := &c.Ports[i], outPort
		if outPort == NoPort {
			out = in.Wire
		}
		if out != NoPort && in.Pseudowire == nil {
			ways = append(ways, crossing{&c.MPLS.Domains[in.Domain], &c.MPLS.Domains[c.Ports[out].Domain]})
		}
	}
	return ways
}

// warnOfPush warns once for each domain, at the first path that pushes into it.
func (r *resolver) warnOfPush(p resolvedPath) {
	if !once(r.warned.pushPorts, p.NextHop.Port) {
		return
	}
	for _, way := range r.c.crossings(p.NextHop.Port) {
		if once(r.warned.pushDomains, way.to) {
			for _, d := range r.c.PCN.DSCP {
				r.warnOfPlainPCN(p.At("push"), way.to, d)
			}
		}
	}
}

func (r *resolver) warnOfPseudowires() {
	for i := range r.c.Ports {
		if pw := r.c.Ports[i].Pseudowire; pw != nil && slices.Contains(r.c.PCN.DSCP, pw.DSCP) {
			r.warnOfPlainPCN(r.spec.ports[i].pseudowire.At("push"), &r.c.MPLS.Domains[r.c.Ports[pw.NextHop.Port].Domain], pw.DSCP)
		}
	}
}

func (r *resolver) warnOfPlainPCN(at *tree.Node, domain *Domain, dscp uint8) {
	if domain.classOf(dscp).Kind != ClassPCN {
		r.Warn(at, "PCN DSCP %d has no PCN class in domain %s, so its marks are lost under labels; add a class with nm and its marks", dscp, tree.Quote(domain.Name))
	}
}

// warnOfSwap finds a swap that cannot move a CM mark into the IP header when
// the next domain has no codepoint for it (RFC 5129 section 5).
func (r *resolver) warnOfSwap(p resolvedPath) {
	if !once(r.warned.swapPorts, p.NextHop.Port) {
		return
	}
	for _, way := range r.c.crossings(p.NextHop.Port) {
		if once(r.warned.swapWays, way) && way.losesECN() {
			r.Warn(p.At("swap"), "an ECN class of domain %s has no ECN counterpart in %s, so its CM packets will be dropped; add payload: ip, or the class",
				tree.Quote(way.from.Name), tree.Quote(way.to.Name))
		}
	}
}

func (w crossing) losesECN() bool {
	for _, class := range w.from.Classes {
		next := &w.to.Classes[len(w.to.Classes)-1]
		if len(class.DSCP) > 0 {
			next = w.to.classOf(class.DSCP[0])
		}
		if class.Kind == ClassECN && next.Kind != ClassECN {
			return true
		}
	}
	return false
}
