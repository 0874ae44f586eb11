package reference

import (
	"fmt"
	"net/netip"
	"slices"

	"pcnd/internal/config"
	"pcnd/internal/control/slowpath"
)

// RFC 1812 5.3.7, RFC 3927 2.7 and RFC 4291 2.5.
var martians = prefixes("0.0.0.0/8", "127.0.0.0/8", "169.254.0.0/16", "224.0.0.0/3", "::/127", "fe80::/10", "ff00::/8")

type prefixList []netip.Prefix

func prefixes(texts ...string) (list prefixList) {
	for _, text := range texts {
		list = append(list, netip.MustParsePrefix(text))
	}
	return list
}

func (l prefixList) holdsEither(src, dst netip.Addr) bool {
	return slices.ContainsFunc(l, func(p netip.Prefix) bool { return p.Contains(src) || p.Contains(dst) })
}

// match is a route, written or implied by an address.
type match struct {
	config.Route
	implied, local bool
}

func (n *Node) longestMatch(dst netip.Addr) (best *match) {
	offer := func(m match) {
		if m.Prefix.Contains(dst) && (best == nil || m.Prefix.Bits() > best.Prefix.Bits()) {
			best = &match{m.Route, m.implied, m.local}
		}
	}
	for i, port := range n.cfg.Ports {
		for _, a := range port.Addresses {
			// RFC 2644: a directed broadcast is not forwarded.
			broadcast := dst.Is4() && a.Prefix.Bits() < 31 && a.Prefix.Contains(dst) && !a.Prefix.Contains(dst.Next())
			if dst == a.Prefix.Addr() || broadcast {
				return &match{implied: true, local: true}
			}
			offer(match{Route: config.Route{Prefix: a.Prefix, NextHop: config.NextHop{Port: i, VLAN: a.VLAN}}, implied: true})
		}
	}
	for _, r := range n.cfg.Routes {
		offer(match{Route: r})
	}
	return best
}

// lookUp gives an IP packet its route. On a wire it may have none.
func (n *Node) lookUp(p *packet) drop {
	src, dst := addresses(p.body)
	best := n.longestMatch(dst)
	switch {
	case !n.routed(p.in):
		if best == nil || best.implied || p.session != unknown || p.linkScoped() {
			return kept
		}
	case !ipLengthFits(p.body):
		n.Cases["a wrong IP length"]++
		return "malformed"
	case !checksumIsRight(p.body):
		n.Cases["a wrong checksum"]++
		return "malformed"
	case best != nil && best.local, dst.Is6() && !dst.Is4In6() && dst.IsLinkLocalUnicast():
		return n.punt(p, slowpath.Punt{Kind: slowpath.KindLocal})
	case martians.holdsEither(src, dst):
		return "martian"
	case best == nil || !best.Blackhole && best.NextHop.Port == config.NoPort:
		return n.punt(p, slowpath.Punt{Kind: slowpath.KindNoRoute})
	}
	if best.Blackhole {
		return "blackhole"
	}
	if best.Paths != nil {
		n.Cases["a route's paths"]++
		path := n.choose(best.Paths, flowOfIP(p.body))
		best.Push, best.NextHop = path.Labels, path.NextHop
	}
	n.note("a connected route", best.implied)
	p.route = &best.Route
	p.steer(best.NextHop)
	return kept
}

// push takes a routed packet over its hop, and gives it its route's labels (RFC 3443 3.5 and 3.6).
func (n *Node) push(p *packet) drop {
	if p.route == nil {
		return kept
	}
	if ipTTL(p.body) <= 1 {
		return n.expire(p)
	}
	labels := p.route.Push
	if why := n.fit(p, 4*len(labels), config.PayloadIP); why != kept {
		return why
	}
	n.note(fmt.Sprint("a push of ", len(labels)), n.routed(p.in))
	n.note("routed with options", n.routed(p.in) && ipKind(p.body) == ipv4 && ipHeaderLen(p.body) > 20)
	ttl := ipTTL(p.body) - 1
	setTTL(p.body, ttl)
	if len(labels) == 0 {
		return kept
	}
	if p.route.TTL == config.TTLPipe {
		n.Cases["a push into a pipe"]++
		ttl = 255
	}
	d := ipDS(p.body)
	if p.e2e && n.pcnDSCP(d) {
		d.ecn = notPCN
	}
	p.body, p.popped = prepend(labels, n.domain(p.hop.Port).tc(d), ttl, true, p.body), nil
	p.setType(labelled)
	return kept
}

func (n *Node) expire(p *packet) drop { return n.punt(p, slowpath.Punt{Kind: slowpath.KindExpired}) }
