package config

import (
	"cmp"
	"net/netip"
	"os"
	"path/filepath"

	"pcnd/internal/base/flow"
)

func (r *resolver) nodeName() {
	if r.c.Node == "" {
		r.c.Node, _ = os.Hostname()
	}
}

// anchor makes a relative path start from the config's folder.
func (r *resolver) anchor(path *string) {
	if *path != "" && !filepath.IsAbs(*path) {
		*path = filepath.Join(filepath.Dir(r.file), *path)
	}
}

// listener keeps the TCP listener from being open to the network.
func (r *resolver) listener() {
	api, at := &r.c.API, r.spec.get("api")
	for _, path := range []*string{&api.TokenFile, &api.TLS.Cert, &api.TLS.Key, &api.TLS.ClientCA, &api.TLS.CA} {
		r.anchor(path)
	}
	exposed := api.Listen.IsValid() && !api.Listen.Addr().IsLoopback()
	switch {
	case (api.TLS.Cert == "") != (api.TLS.Key == ""):
		r.refuse(at.at("tls"), "cert and key go together; give both")
	case api.TLS.ClientCA != "" && api.TLS.Cert == "":
		r.refuse(at.at("tls"), "client certificates need TLS; add cert and key")
	case exposed && api.TLS.Cert == "":
		r.refuse(at.at("listen"), "off loopback the API needs TLS; add api.tls.cert and api.tls.key")
	case exposed && api.TokenFile == "" && api.TLS.ClientCA == "":
		r.refuse(at.at("listen"), "off loopback the API must know its clients; add api.token_file or api.tls.client_ca")
	}
}

// unique refuses a value that an earlier node has.
func unique[K comparable](r *resolver, users map[K]*node, value K, n *node) {
	if first := claim(users, value, n); first != nil {
		r.refuse(n, "the same stands at %s; keep only one", first.mention())
	}
}

// uniqueItems does so for each item of a list that was read without fault.
func uniqueItems[K comparable](r *resolver, users map[K]*node, values []K, owner *node, key string) {
	if owner.ok(key) {
		for i, item := range owner.get(key).items()[:len(values)] {
			unique(r, users, values[i], item)
		}
	}
}

func (r *resolver) tunnels() {
	names, ends := map[string]*node{}, map[[2]netip.Addr]*node{}
	for i, s := range r.spec.tunnels {
		r.tunnelIndex[s.Name] = i
		r.c.Tunnels = append(r.c.Tunnels, s.Tunnel)
		if s.bad {
			continue
		}
		unique(r, names, s.Name, s.at("name"))
		unique(r, ends, [2]netip.Addr{s.Local, s.Remote}, s.node)
		if s.Local.Is4() != s.Remote.Is4() || s.Local == s.Remote {
			r.refuse(s.at("remote"), "must differ from local, and be of its family; correct one of the two")
		}
	}
}

func (r *resolver) tunnel(n *node, name string) (int, bool) {
	i, ok := r.tunnelIndex[name]
	switch {
	case ok:
	case len(r.c.Tunnels) == 0 || r.errors.full(): // a suggestion is costly
		r.refuse(n, "there is no tunnel %s; add it to tunnels", quote(name))
	default:
		var names []string
		for _, t := range r.c.Tunnels {
			names = append(names, t.Name)
		}
		r.refuse(n, "%s", noSuch("tunnel", name, names))
	}
	return i, ok
}

func (r *resolver) routeTunnel(s *routeSpec) *Tunnel {
	if !s.ok("tunnel") {
		return nil
	}
	if s.has("push") {
		r.refuse(s.at("tunnel"), "a route cannot have both tunnel and push; remove one")
	}
	if i, ok := r.tunnel(s.at("tunnel"), s.tunnel); ok {
		return &r.c.Tunnels[i]
	}
	return nil
}

func (r *resolver) ingress() {
	s := &r.spec.ingress
	r.c.Ingress = s.Ingress
	r.anchor(&r.c.Ingress.StateFile)
	r.standingFlows()
	names, prefixes := map[string]*node{}, map[netip.Prefix]*node{}
	for _, a := range s.aggregates {
		if a.ok("name") {
			unique(r, names, a.Name, a.at("name"))
		}
		uniqueItems(r, prefixes, a.Prefixes, a.node, "prefixes")
		r.c.Ingress.Aggregates = append(r.c.Ingress.Aggregates, a.IngressAggregate)
	}

	if r.c.HasEdge() && SetOf(r.c.PCN.DSCP).Has(0) {
		r.refuse(r.spec.pcn.at("dscp"), "an ingress sends unadmitted packets on with DSCP 0, so that cannot be a PCN DSCP; remove it")
	}
	r.decision()
	if s.Implicit != nil && len(s.aggregates) == 0 && r.c.Decision.Admission {
		r.warn(s.at("implicit"), "no flow can be admitted without an aggregate to judge by; add ingress.aggregates, or set decision.admission to false")
	}
}

// rfcCLELimit is the limit that RFC 6661 and 6662 suggest.
const rfcCLELimit = 0.05

func (r *resolver) decision() {
	d, pcn, at := &r.c.Decision, &r.c.PCN, r.spec.get("decision")
	d.SingleMarking = pcn.Marking == MarkExcess
	if pcn.Marking == MarkThreshold || pcn.Marking == MarkBoth && pcn.Encoding == Baseline {
		if d.Termination && at.has("termination") {
			r.refuse(at.at("termination"), "needs a mark that only the excess meter makes; use the 3-in-1 encoding with both markings, or pcn.marking: excess")
		}
		d.Termination = false
	}
	// Whoever tunes a rule gets that rule alone.
	if !at.has("cle_limit") && (d.RFCRules || at.has("smoothing")) {
		d.CLELimit = rfcCLELimit
	}
	if !at.has("pacing") && (d.RFCRules || at.has("ramp_rate") || at.has("ramp_share")) {
		d.Pacing = false
	}
	if d.CLELimit == 0 && d.Smoothing < 1 {
		r.warn(at.at("smoothing"), "has no effect on admission while cle_limit is 0, as any mark then blocks; raise cle_limit, or remove this")
	}
}

func (r *resolver) standingFlows() {
	seen, kinds := map[Filter]*node{}, map[FilterKind]bool{}
	for _, f := range r.spec.ingress.flows {
		r.c.Ingress.Flows = append(r.c.Ingress.Flows, f.Filter)
		match := f.Filter
		match.Rate = 0
		switch {
		case f.bad:
		case f.Src.IsValid() && f.Dst.IsValid() && f.Src.Addr().Is4() != f.Dst.Addr().Is4():
			r.refuse(f.at("dst"), "src and dst are of different families; write one flow for each")
		case (f.SrcPort != 0 || f.DstPort != 0) && f.Proto != 0 && !flow.HasPorts(f.Proto):
			r.refuse(f.at("proto"), "protocol %d has no ports; remove them", f.Proto)
		case once(kinds, f.Kind()) && len(kinds) == MaxFilterKinds+1:
			r.refuse(f.node, "the flows use more than %d combinations of fields and prefix lengths; make them more alike", MaxFilterKinds)
		default:
			unique(r, seen, match, f.node)
		}
	}
}

func (r *resolver) egress() {
	s := &r.spec.egress
	r.c.Egress = s.Egress
	names, prefixes := map[string]*node{}, map[netip.Prefix]*node{}
	labels, tunnels := map[uint32]*node{}, map[string]*node{}
	for _, a := range s.aggregates {
		if a.bad {
			continue
		}
		unique(r, names, a.Name, a.at("name"))
		uniqueItems(r, prefixes, a.Prefixes, a.node, "prefixes")
		uniqueItems(r, labels, a.Labels, a.node, "labels")
		uniqueItems(r, tunnels, a.tunnels, a.node, "tunnels")
		for _, name := range a.tunnels {
			if i, ok := r.tunnel(a.at("tunnels"), name); ok {
				a.Tunnels = append(a.Tunnels, i)
			}
		}
		if len(a.Prefixes)+len(a.Labels)+len(a.tunnels) == 0 {
			r.refuse(a.node, "nothing tells this aggregate's packets; add labels, tunnels or prefixes")
		}
		r.c.Egress.Aggregates = append(r.c.Egress.Aggregates, a.EgressAggregate)
	}
	for i := range r.c.Labels {
		delete(labels, r.c.Labels[i].In)
	}
	for label, n := range labels {
		r.refuse(n, "label %d has no entry; add one to labels", label)
	}
	if s.Suppress && s.ReportingThreshold >= cmp.Or(r.c.Decision.CLELimit, rfcCLELimit) {
		r.warn(s.at("cle_reporting_threshold"), "is not below decision.cle_limit, so a decision point with that limit would hear too late; lower it")
	}
}

func (r *resolver) warnOfIdleEdges() {
	for _, section := range []string{"ingress", "egress"} {
		if r.spec.has(section) && !r.c.HasEdge() {
			r.warn(r.spec.at(section), "has no effect; it needs pcn.dscp, and a port with side: outside")
		}
	}
}
