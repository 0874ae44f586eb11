package config

import (
	"net/netip"
	"slices"

	"pcnd/internal/config/schema"
	"pcnd/internal/config/tree"
)

// Route is a prefix and what to do with packets for it.
type Route struct {
	Prefix    netip.Prefix
	Push      []uint32 // outermost first; implicit nulls removed
	Tunnel    *Tunnel  // in Config.Tunnels; never with Push or Paths
	NextHop   NextHop
	Paths     []Path // nil, or 2 to MaxPaths; Push and NextHop repeat the first
	LLSP      *Class // the class of an L-LSP, on the paths that have labels; nil for an E-LSP
	TTL       TTLModel
	Entropy   bool // an entropy-label pair goes under the outermost label, on the paths that have one
	Blackhole bool // its packets are dropped; it has no labels, tunnel or next hop
}

type routeSpec struct {
	pathSpec
	paths     []pathSpec
	prefix    netip.Prefix
	tunnel    string
	llsp      *classSpec
	ttl       TTLModel
	entropy   bool
	blackhole bool
}

var routeSchema = schema.Mapping(func(k *schema.Keys, r *routeSpec) {
	const push = "labels to push, outermost first"
	k.Required("prefix", networkPrefix.Into(&r.prefix), "the destinations, such as 198.51.100.0/24")
	k.Optional("push", labelStack.Into(&r.labels), push)
	k.Optional("tunnel", NameText.Into(&r.tunnel), "the IP-in-IP tunnel to enter")
	r.hop.declare(k)
	k.Optional("paths", pathList("push", push).Into(&r.paths), "several ways out, in place of push, port, via and vlan")
	k.Optional("blackhole", schema.Boolean.Into(&r.blackhole), "whether to drop its packets silently")
	k.Optional("ttl", ttlModel.Into(&r.ttl), "overrides mpls.ttl")
	k.Default("entropy", schema.Boolean.Into(&r.entropy), "false", "whether to add an entropy-label pair")
	k.Optional("l_lsp", schema.PointerTo(classSchema).Into(&r.llsp), "the one class of an L-LSP")
})

func (r *resolver) routes() {
	count := r.spec.routes.Len()
	seen := tree.NewItemOwners(count, func(i int) netip.Prefix { return r.c.Routes[i].Prefix })
	r.c.Routes = slices.Grow(r.c.Routes, count)
	for s := range r.spec.routes.Read(r.Report) {
		if first := seen.Claim(s.prefix, s.Node); first != nil {
			r.Refuse(s.At("prefix"), "%s is also the prefix of %s; keep only one", s.prefix, first.Mention())
		} else if connected, ok := r.links.subnets[s.prefix]; ok {
			r.Refuse(s.At("prefix"), "%s is the connected subnet of %s, which is routed already; remove this route", s.prefix, connected.from.Mention())
		}
		r.c.Routes = append(r.c.Routes, r.route(s))
	}
}

func (r *resolver) route(s *routeSpec) Route {
	route := Route{Prefix: s.prefix, NextHop: NextHop{Port: NoPort}, TTL: r.c.MPLS.TTL, Entropy: s.entropy, Blackhole: s.blackhole}
	if s.blackhole {
		r.checkBlackhole(s)
		r.warnOfRoute(s, nil)
		return route
	}
	if s.Has("ttl") {
		route.TTL = s.ttl
	}
	route.Tunnel = r.routeTunnel(s)
	paths := r.paths(&s.pathSpec, s.paths, "push", route.Tunnel != nil && !s.Has("paths"))
	route.Push, route.NextHop, route.Paths = r.pathLists.keep(paths)
	route.LLSP = r.llsp(s.llsp, paths)
	if !s.Bad {
		r.checkPush(s, paths)
	}
	r.warnOfRoute(s, paths)
	return route
}

// checkBlackhole allows entropy: false, which a printed file has on every route.
func (r *resolver) checkBlackhole(s *routeSpec) {
	for _, key := range []string{"push", "tunnel", "port", "via", "vlan", "paths", "ttl", "entropy", "l_lsp"} {
		if s.Has(key) && (key != "entropy" || s.entropy) {
			r.Refuse(s.At(key), "a blackhole route sends nothing on; remove %s or blackhole", key)
		}
	}
}

// entropyPair is the indicator and the entropy label of RFC 6790.
const entropyPair = 2

func (r *resolver) checkPush(s *routeSpec, paths []resolvedPath) {
	for _, p := range paths {
		if s.entropy && len(p.Labels)+entropyPair > MaxPush {
			r.Refuse(p.At("push"), "%d labels and an entropy pair are more than %d; push at most %d", len(p.Labels), MaxPush, MaxPush-entropyPair)
		}
	}
	if slices.ContainsFunc(paths, resolvedPath.labelled) {
		return
	}
	if s.entropy {
		r.Refuse(s.At("entropy"), "needs a label to go under; add push, or remove it")
	}
	if s.llsp != nil {
		r.Refuse(s.At("l_lsp"), "needs a label to apply to; add push, or remove it")
	}
}

func (r *resolver) routeTunnel(s *routeSpec) *Tunnel {
	if !s.Valid("tunnel") {
		return nil
	}
	for _, key := range []string{"push", "paths"} {
		if s.Has(key) {
			r.Refuse(s.At("tunnel"), "a route cannot have both tunnel and %s; remove one", key)
		}
	}
	if i, ok := r.tunnel(s.At("tunnel"), s.tunnel); ok {
		return &r.c.Tunnels[i]
	}
	return nil
}
