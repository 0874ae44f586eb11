package config

import (
	"slices"

	"pcnd/internal/config/schema"
	"pcnd/internal/config/tree"
)

// Reserved labels, RFC 3032 section 2.1.
const (
	explicitNull4   = 0
	explicitNull6   = 2
	implicitNull    = 3
	firstUnreserved = 16
)

var labelStack = schema.ListOf(schema.Named(
	map[string]uint32{"explicit-null": explicitNull4, "ipv6-explicit-null": explicitNull6, "implicit-null": implicitNull},
	MaxLabel,
	func(n int) bool {
		return n >= firstUnreserved || n == explicitNull4 || n == explicitNull6 || n == implicitNull
	},
	"a label from 16 to 1048575, explicit-null (0), ipv6-explicit-null (2) or implicit-null (3)"), MaxPush)

// dropImplicitNulls drops implicit nulls, which are never sent (RFC 3032 section 2.1).
func dropImplicitNulls(stack []uint32) []uint32 {
	stack = slices.DeleteFunc(stack, func(label uint32) bool { return label == implicitNull })
	if len(stack) == 0 {
		return nil
	}
	return stack
}

// TTLModel is a tunnel model of RFC 3443.
type TTLModel uint8

// The TTL models.
const (
	TTLUniform TTLModel = iota
	TTLPipe
)

// DiffservModel is a tunnel model of RFC 3270 section 2.6.
type DiffservModel uint8

// The Diffserv models.
const (
	DiffservPipe DiffservModel = iota
	DiffservShortPipe
	DiffservUniform
)

var (
	ttlModel      = schema.Enum(TTLUniform, "uniform", "pipe")
	diffservModel = schema.Enum(DiffservPipe, "pipe", "short-pipe", "uniform")
)

// MPLS holds the node's label settings. TTL, Diffserv and CopyECN are already
// folded into each Route and Label; here they serve the reserved labels.
type MPLS struct {
	TTL      TTLModel
	Diffserv DiffservModel
	CopyECN  bool
	Domains  []Domain // never empty: the first is mpls.classes
}

type mplsSpec struct {
	schema.Located
	MPLS
	ecn     bool
	classes []classSpec
	domains []domainSpec
}

var mplsSchema = schema.Mapping(func(k *schema.Keys, m *mplsSpec) {
	k.Default("ttl", ttlModel.Into(&m.TTL), "uniform", "the TTL model of RFC 3443")
	k.Default("diffserv", diffservModel.Into(&m.Diffserv), "pipe", "the tunnel model of RFC 3270")
	k.Default("copy_ecn", schema.Boolean.Into(&m.CopyECN), "true", "whether a CM label sets CE in the header it exposes")
	k.Default("ecn", schema.Boolean.Into(&m.ecn), "true", "whether the default domain may have ECN classes")
	k.Optional("classes", schema.ListOf(classSchema, 0).Into(&m.classes), "the default domain's classes")
	k.Optional("domains", schema.ListOf(domainSchema, MaxTCMaps-1).Into(&m.domains), "further domains, which ports name")
})

// Domain is a Diffserv domain's use of the TC field.
type Domain struct {
	Name    string
	Classes []Class // the last is the catch-all, {tc: 0} unless the config gives one
}

const defaultDomain = "default"

type domainSpec struct {
	schema.Located
	name    string
	ecn     bool
	classes []classSpec
}

var domainSchema = schema.Mapping(func(k *schema.Keys, d *domainSpec) {
	k.Required("name", NameText.Into(&d.name), "what ports call the domain")
	k.Default("ecn", schema.Boolean.Into(&d.ecn), "true", "whether it may have ECN classes")
	k.Optional("classes", schema.ListOf(classSchema, 0).Into(&d.classes), "its classes")
})

// classOf returns the class that carries a DSCP.
func (d *Domain) classOf(dscp uint8) *Class {
	if i := slices.IndexFunc(d.Classes, func(c Class) bool { return slices.Contains(c.DSCP, dscp) }); i >= 0 {
		return &d.Classes[i]
	}
	return &d.Classes[len(d.Classes)-1]
}

func (r *resolver) domains() {
	m := &r.spec.mpls
	r.c.MPLS = m.MPLS
	r.c.MPLS.Domains = []Domain{{defaultDomain, r.classes(m.classes, m.ecn)}}
	names := tree.Owners[string]{}
	for _, d := range m.domains {
		if d.name == defaultDomain {
			r.Refuse(d.At("name"), "%q is the domain of mpls.classes; choose another name", defaultDomain)
		} else if first := names.Claim(d.name, d.Node); first != nil {
			r.Refuse(d.At("name"), "%s is also the name of %s; give each domain its own", tree.Quote(d.name), first.Mention())
		}
		r.c.MPLS.Domains = append(r.c.MPLS.Domains, Domain{d.name, r.classes(d.classes, d.ecn)})
	}
}

func (r *resolver) domainIndex(s *portSpec) int {
	var names []string
	for i, d := range r.c.MPLS.Domains {
		if d.Name == s.domain {
			return i
		}
		names = append(names, d.Name)
	}
	if !slices.Contains(names, "") {
		r.Refuse(s.At("domain"), "%s", schema.NoSuch("domain", s.domain, names))
	}
	return 0
}
