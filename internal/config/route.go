package config

import (
	"net/netip"
	"slices"

	"pcnd/internal/config/schema"
	"pcnd/internal/config/tree"
)

// Route is a prefix and what to do with packets for it.
type Route struct {
	Prefix  netip.Prefix
	Push    []uint32 // outermost first; implicit nulls removed
	Tunnel  *Tunnel  // in Config.Tunnels; never with Push
	NextHop NextHop
	TTL     TTLModel
	Entropy bool   // an entropy-label pair goes under the outermost label
	LLSP    *Class // the class of an L-LSP; nil for an E-LSP
}

type routeSpec struct {
	schema.Located
	hop     hopSpec
	prefix  netip.Prefix
	push    []uint32
	tunnel  string
	llsp    *classSpec
	ttl     TTLModel
	entropy bool
}

var routeSchema = schema.Mapping(func(k *schema.Keys, r *routeSpec) {
	k.Required("prefix", networkPrefix.Into(&r.prefix), "the destinations, such as 198.51.100.0/24")
	k.Optional("push", labelStack.Into(&r.push), "labels to push, outermost first")
	k.Optional("tunnel", NameText.Into(&r.tunnel), "the IP-in-IP tunnel to enter")
	k.Optional("port", NameText.Into(&r.hop.port), "the port to leave by")
	k.Optional("via", hostAddress.Into(&r.hop.via), "the next hop")
	k.Optional("vlan", vlanID.Into(&r.hop.vlan), "the VLAN to leave on")
	k.Optional("ttl", ttlModel.Into(&r.ttl), "overrides mpls.ttl")
	k.Default("entropy", schema.Boolean.Into(&r.entropy), "false", "whether to add an entropy-label pair")
	k.Optional("l_lsp", schema.PointerTo(classSchema).Into(&r.llsp), "the one class of an L-LSP")
})

func (r *resolver) routes() {
	specs := r.spec.routes
	seen := make(tree.Owners[netip.Prefix], len(specs))
	r.c.Routes = slices.Grow(r.c.Routes, len(specs))
	for i := range specs {
		s := &specs[i]
		route := Route{Prefix: s.prefix, Push: dropImplicitNulls(s.push), TTL: r.c.MPLS.TTL, Entropy: s.entropy}
		if s.Has("ttl") {
			route.TTL = s.ttl
		}
		if first := seen.Claim(s.prefix, s.Node); first != nil {
			r.Refuse(s.At("prefix"), "%s is also the prefix of %s; keep only one", s.prefix, first.Mention())
		} else if connected, ok := r.links.subnets[s.prefix]; ok {
			r.Refuse(s.At("prefix"), "%s is the connected subnet of %s, which is routed already; remove this route", s.prefix, connected.from.Mention())
		}
		route.Tunnel = r.routeTunnel(s)
		route.NextHop = r.entryHop(s.Node, s.hop, len(route.Push) > 0 || route.Tunnel != nil)
		route.LLSP = r.llsp(s.llsp, route.NextHop.Port)
		if !s.Bad {
			r.checkPush(s, len(route.Push))
		}
		r.c.Routes = append(r.c.Routes, route)
	}
}

// entropyPair is the indicator and the entropy label of RFC 6790.
const entropyPair = 2

func (r *resolver) checkPush(s *routeSpec, labels int) {
	switch {
	case s.entropy && labels == 0:
		r.Refuse(s.At("entropy"), "needs a label to go under; add push, or remove it")
	case s.entropy && labels+entropyPair > MaxPush:
		r.Refuse(s.At("push"), "%d labels and an entropy pair are more than %d; push at most %d", labels, MaxPush, MaxPush-entropyPair)
	}
	if s.llsp != nil && labels == 0 {
		r.Refuse(s.At("l_lsp"), "needs a label to apply to; add push, or remove it")
	}
}

func (r *resolver) routeTunnel(s *routeSpec) *Tunnel {
	if !s.Valid("tunnel") {
		return nil
	}
	if s.Has("push") {
		r.Refuse(s.At("tunnel"), "a route cannot have both tunnel and push; remove one")
	}
	if i, ok := r.tunnel(s.At("tunnel"), s.tunnel); ok {
		return &r.c.Tunnels[i]
	}
	return nil
}
