package reference

import (
	"slices"

	"pcnd/internal/config"
)

func (n *Node) pcnDSCP(d ds) bool { return slices.Contains(n.cfg.PCN.DSCP, d.dscp) }
func (n *Node) isPCN(d ds) bool   { return n.pcnDSCP(d) && d.ecn != notPCN }
func (n *Node) isCM(d ds) bool    { return !n.pcnDSCP(d) && d.ecn == ce }

// severity ranks PCN states. The baseline encoding's EXP is no mark.
func (n *Node) severity(d ds) int {
	switch {
	case d.ecn == etm:
		return 2
	case d.ecn == thm && n.cfg.PCN.Encoding == config.ThreeInOne:
		return 1
	default:
		return 0
	}
}

// domain is the meaning of TCs on a port.
type domain struct {
	*Node
	index int
}

func (n *Node) domain(port int) domain { return domain{n, n.cfg.Ports[port].Domain} }

func (n domain) classes() []config.Class { return n.cfg.MPLS.Domains[n.index].Classes }

func (n domain) catchAll() *config.Class { return &n.classes()[len(n.classes())-1] }

func (n domain) classOf(dscp uint8) *config.Class {
	for i, c := range n.classes() {
		if slices.Contains(c.DSCP, dscp) {
			return &n.classes()[i]
		}
	}
	return n.catchAll()
}

// meaning returns the IP codepoints that say what a TC says. The catch-all class, which has
// every TC that no class names, stands for the lowest DSCP that is otherwise unused.
func (n domain) meaning(tc uint8) ds {
	var spare ds
	for n.pcnDSCP(spare) || n.classOf(spare.dscp) != n.catchAll() {
		spare.dscp++
	}
	for _, c := range n.classes() {
		dscp := slices.Concat(c.DSCP, []uint8{spare.dscp})[0]
		switch int8(tc) {
		case c.TC, c.NotPCN:
			return ds{dscp, notECT}
		case c.NotCM, c.NM:
			return ds{dscp, ect0}
		case c.ThM:
			return ds{dscp, thm}
		case c.CM, c.ETM:
			return ds{dscp, ce}
		}
	}
	return spare
}

// tc is RFC 5129 4.1 and A.1. A mark that the class lacks becomes the one that it has.
func (n domain) tc(d ds) uint8 {
	c := n.classOf(d.dscp)
	if c.Kind == config.ClassPCN {
		choices := [][]int8{{c.NM}, {c.ThM, c.ETM}, {c.ETM, c.ThM}}[n.severity(d)]
		if d.ecn == notPCN {
			choices = []int8{c.NotPCN}
		}
		for _, tc := range choices {
			if tc != config.NoTC {
				return uint8(tc)
			}
		}
		c = n.catchAll()
	}
	switch {
	case c.Kind == config.ClassPlain:
		return uint8(c.TC)
	case n.isCM(d):
		return uint8(c.CM)
	default:
		return uint8(c.NotCM)
	}
}

// transfer returns an exposed header's state by RFC 5129 A.4 and A.5, and logs the anomalies
// of 4.5 and 4.6. What is not PCN never becomes PCN.
func (n *Node) transfer(p *packet, outer, inner ds) ds {
	switch {
	case !n.isPCN(outer):
		if outer.ecn == ect0 && n.isCM(inner) {
			n.alarm("pop_anomaly")
		}
	case !n.isPCN(inner):
		p.markLost = p.markLost || n.severity(outer) > 0
	case n.severity(outer) > n.severity(inner):
		inner.ecn = outer.ecn
	case n.severity(outer) < n.severity(inner):
		n.alarm("pop_anomaly")
	}
	return inner
}

// inherit is the uniform model (RFC 3270 2.6.3): an exposed header takes the popped label's class,
// unless it has that class or its ECN field would change its meaning (RFC 5129 4.7).
func (n domain) inherit(outer, inner ds) ds {
	moved := ds{outer.dscp, inner.ecn}
	if n.tc(moved) == n.tc(inner) || n.isPCN(moved) != n.isPCN(inner) {
		return inner
	}
	n.Cases["a class inherited"]++
	return moved
}
