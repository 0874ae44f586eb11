package config

import (
	"slices"

	"pcnd/internal/config/tree"
)

// The warnings here span subjects. They are given only to a file without errors, so entries and
// their specs correspond one to one.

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

// warnOfStrandedFrames finds pops that would send a bare Ethernet frame to an IP next hop.
func (r *resolver) warnOfStrandedFrames() {
	for i := range r.c.Labels {
		if l := &r.c.Labels[i]; len(l.Swap) == 0 && l.Payload == PayloadEthernet && l.NextHop.Via.IsValid() {
			r.Warn(r.spec.labels[i].At("payload"), "where this is the bottom label, packets are dropped as wrong_payload, since a bare Ethernet frame cannot go to via; "+
				"write pop: mpls if another label always follows, or else swap to a label that the egress pops")
		}
	}
}

// warnOfLabelsWithoutPort finds labelled packets that would leave by a wire, on a node that has none.
func (r *resolver) warnOfLabelsWithoutPort() {
	if slices.ContainsFunc(r.c.Ports, func(p Port) bool { return p.Wire != NoPort }) {
		return
	}
	const message = "its packets are dropped, because it names no way out and no port is on a wire; add via or port"
	for i := range r.c.Routes {
		if e := &r.c.Routes[i]; e.NextHop.Port == NoPort && len(e.Push) > 0 {
			r.Warn(r.spec.routes[i].Node, message)
		}
	}
	for i := range r.c.Labels {
		if e := &r.c.Labels[i]; e.NextHop.Port == NoPort && len(e.Swap) > 0 {
			r.Warn(r.spec.labels[i].Node, message)
		}
	}
}

// warnOfMulticastRoutes finds routes that neither a wire nor a routed port applies.
func (r *resolver) warnOfMulticastRoutes() {
	if !slices.ContainsFunc(r.c.Ports, func(p Port) bool { return p.Wire != NoPort }) {
		return
	}
	for i := range r.c.Routes {
		if p := r.c.Routes[i].Prefix; p.Addr().IsMulticast() && p.Bits() >= 4 {
			r.Warn(r.spec.routes[i].At("prefix"), "multicast crosses a wire unchanged, whatever its route; use a pseudowire to carry it under labels")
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

// warnOfPushes warns once for each domain, at the first route that pushes into it.
func (r *resolver) warnOfPushes() {
	outPorts, domains := map[int]bool{}, map[*Domain]bool{}
	for i := range r.c.Routes {
		route := &r.c.Routes[i]
		if len(route.Push) == 0 || route.LLSP != nil || !once(outPorts, route.NextHop.Port) {
			continue
		}
		for _, way := range r.c.crossings(route.NextHop.Port) {
			if !once(domains, way.to) {
				continue
			}
			for _, d := range r.c.PCN.DSCP {
				r.warnOfPlainPCN(r.spec.routes[i].At("push"), way.to, d)
			}
		}
	}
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

func (r *resolver) warnOfPenultimatePops() {
	if len(r.c.PCN.DSCP) == 0 {
		return
	}
	for i := range r.c.Labels {
		if l := &r.c.Labels[i]; len(l.Swap) == 0 && l.NextHop.Via.IsValid() && !r.c.Ports[l.NextHop.Port].Outside && l.InnerECN == InnerE2E {
			r.Warn(r.spec.labels[i].At("inner_ecn"), "penultimate-hop popping with e2e loses the PCN mark before the egress sees it; swap to explicit-null instead")
		}
	}
}

// warnOfSwaps finds swaps that cannot move a CM mark into the IP header when
// the next domain has no codepoint for it (RFC 5129 section 5).
func (r *resolver) warnOfSwaps() {
	outPorts, ways := map[int]bool{}, map[crossing]bool{}
	for i := range r.c.Labels {
		l := &r.c.Labels[i]
		if len(l.Swap) == 0 || l.Payload == PayloadIP || l.LLSP != nil || !once(outPorts, l.NextHop.Port) {
			continue
		}
		for _, way := range r.c.crossings(l.NextHop.Port) {
			if once(ways, way) && way.losesECN() {
				r.Warn(r.spec.labels[i].At("swap"), "an ECN class of domain %s has no ECN counterpart in %s, so its CM packets will be dropped; add payload: ip, or the class",
					tree.Quote(way.from.Name), tree.Quote(way.to.Name))
			}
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
