package config

import (
	"net/netip"
	"slices"
	"strings"
	"time"

	"pcnd/internal/config/schema"
	"pcnd/internal/config/tree"
)

// Site is an edge node of the domain, and the addresses behind it.
type Site struct {
	Name     string
	Prefixes []netip.Prefix
	API      string // an http, https or unix URL
}

type siteSpec struct {
	schema.Located
	Site
}

// A site's name is at most half as long as an aggregate's, which holds two.
var siteSchema = schema.Mapping(func(k *schema.Keys, s *siteSpec) {
	k.Required("name", FreeText(63, "=").Into(&s.Name), "the name of the site's edge node")
	k.Required("prefixes", schema.ListOf(HostOrPrefix, 0).Into(&s.Prefixes), "the addresses behind that node")
	k.Required("api", reportURL.Into(&s.API), "where the other nodes reach its API")
})

// Calls holds the timers of the calls that a proxy tells this node of.
type Calls struct {
	RingTime time.Duration
	Silence  time.Duration
}

var callsSchema = schema.Mapping(func(k *schema.Keys, c *Calls) {
	k.Default("ring_time", schema.Duration(time.Second, time.Hour).Into(&c.RingTime), "3m", "how long an offer keeps its room without an answer")
	k.Default("silence", schema.Duration(3*time.Second, time.Hour).Into(&c.Silence), "1m", "how long a call may send nothing, unless it is on hold")
})

// sites adds the two aggregates that this node has with each other site.
func (r *resolver) sites() {
	c, at, names := r.c, r.spec.At("sites"), tree.Owners[string]{}
	var list []string
	for _, s := range r.spec.sites {
		if s.Bad {
			return
		}
		if unique(r, names, s.Name, s.At("name")); len(s.Prefixes) == 0 {
			r.Refuse(s.At("prefixes"), "is empty; list the addresses behind the site's node")
		}
		c.Sites, list = append(c.Sites, s.Site), append(list, s.Name)
	}
	r.refuseOverlaps()
	own := slices.Index(list, c.Node)
	switch {
	case len(list) == 0:
		return
	case own < 0 && c.HasEdge():
		r.Refuse(at, "this node is not in the list: %s; add it, or set node to its site's name", schema.NoSuch("site", c.Node, list))
		return
	case own < 0: // an interior node may share the list
		c.Sites = nil
		return
	case !c.HasEdge():
		r.Warn(at, "names this node, which is no edge; it needs pcn.dscp, and a port with side: outside")
	case !c.API.Listen.IsValid() && !strings.HasPrefix(c.Sites[own].API, "unix:"):
		r.Warn(r.spec.sites[own].At("api"), "the other sites will report here, but nothing listens; set api.listen")
	}
	for _, s := range r.spec.sites {
		if s.Name != c.Node {
			r.addAggregates(&s)
		}
	}
	if max(len(c.Ingress.Aggregates), len(c.Egress.Aggregates)) > MaxAggregates {
		r.Refuse(at, "with those that are written out, the node has more than %d aggregates of one role; remove some", MaxAggregates)
	}
}

func (r *resolver) addAggregates(s *siteSpec) {
	c := r.c
	out, in := c.Node+"-"+s.Name, s.Name+"-"+c.Node
	clash := func(written *schema.Located, name, derived string, prefixes []netip.Prefix) {
		if name == derived || slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return slices.Contains(s.Prefixes, p) }) {
			r.Refuse(written.Node, "the site at %s gives the aggregate %s, which has this name or one of these prefixes; remove this one", s.Mention(), tree.Quote(derived))
		}
	}
	for _, a := range r.spec.ingress.aggregates {
		clash(&a.Located, a.Name, out, a.Prefixes)
	}
	for _, a := range r.spec.egress.aggregates {
		clash(&a.Located, a.Name, in, a.Prefixes)
	}
	c.Ingress.Aggregates = append(c.Ingress.Aggregates, IngressAggregate{Name: out, Egress: s.Name, Prefixes: s.Prefixes})
	c.Egress.Aggregates = append(c.Egress.Aggregates, EgressAggregate{Name: in, Prefixes: s.Prefixes, ReportTo: s.API})
}

// refuseOverlaps keeps each address to one site. In order, a prefix follows any that holds it.
func (r *resolver) refuseOverlaps() {
	type owned struct {
		netip.Prefix
		site *siteSpec
	}
	var all []owned
	for i, s := range r.spec.sites {
		for _, p := range s.Prefixes {
			all = append(all, owned{p, &r.spec.sites[i]})
		}
	}
	slices.SortStableFunc(all, func(a, b owned) int { return a.Compare(b.Prefix) })
	var wide owned
	for _, p := range all {
		if !wide.Overlaps(p.Prefix) {
			wide = p
		} else if wide.site != p.site {
			r.Refuse(p.site.At("prefixes"), "%s overlaps %s of site %s, at %s; give each address to one site",
				p.Prefix, wide.Prefix, tree.Quote(wide.site.Name), wide.site.Mention())
		}
	}
}
