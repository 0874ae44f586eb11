package config

import (
	"fmt"
	"slices"

	"pcnd/internal/config/schema"
	"pcnd/internal/config/tree"
)

// ClassKind says which codepoints a class has.
type ClassKind uint8

// The kinds of class.
const (
	ClassPlain ClassKind = iota // TC
	ClassECN                    // NotCM and CM
	ClassPCN                    // NM, and any of NotPCN, ThM and ETM
)

// NoTC stands where a class lacks a codepoint.
const NoTC = -1

// Class maps some DSCPs to TC codepoints. The baseline encoding's pm is in ETM.
type Class struct {
	Kind                 ClassKind
	DSCP                 []uint8 // in the order written; empty for the catch-all
	TC                   int8
	NotCM, CM            int8
	L4SNotCM, L4SCM      int8 // of an ECN class: a pair of their own for ECT(1) and CE
	NotPCN, NM, ThM, ETM int8
}

type classSpec struct {
	schema.Located
	Class
}

// codepointKeys lists the keys of a class, with the kind that each implies.
var codepointKeys = []struct {
	name  string
	kind  ClassKind
	doc   string
	field func(*Class) *int8
}{
	{"tc", ClassPlain, "the one codepoint of a plain class", func(c *Class) *int8 { return &c.TC }},
	{"not_cm", ClassECN, "ECN: not congestion marked", func(c *Class) *int8 { return &c.NotCM }},
	{"cm", ClassECN, "ECN: congestion marked", func(c *Class) *int8 { return &c.CM }},
	{"l4s_not_cm", ClassECN, "ECN: ECT(1), for the L queue", func(c *Class) *int8 { return &c.L4SNotCM }},
	{"l4s_cm", ClassECN, "ECN: congestion marked, for the L queue", func(c *Class) *int8 { return &c.L4SCM }},
	{"not_pcn", ClassPCN, "PCN: not-PCN packets under a PCN DSCP", func(c *Class) *int8 { return &c.NotPCN }},
	{"nm", ClassPCN, "PCN: not marked", func(c *Class) *int8 { return &c.NM }},
	{"thm", ClassPCN, "3-in-1: threshold-marked", func(c *Class) *int8 { return &c.ThM }},
	{"etm", ClassPCN, "3-in-1: excess-traffic-marked", func(c *Class) *int8 { return &c.ETM }},
	{"pm", ClassPCN, "baseline: PCN-marked", func(c *Class) *int8 { return &c.ETM }},
}

var classSchema = schema.Mapping(func(k *schema.Keys, c *classSpec) {
	k.Optional("dscp", dscpList.Into(&c.DSCP), "the class's DSCPs; absent in the catch-all")
	for _, key := range codepointKeys {
		k.Optional(key.name, schema.Integer[int8](0, 7).Into(key.field(&c.Class)), key.doc)
	}
})

func emptyClass() Class {
	return Class{TC: NoTC, NotCM: NoTC, CM: NoTC, L4SNotCM: NoTC, L4SCM: NoTC, NotPCN: NoTC, NM: NoTC, ThM: NoTC, ETM: NoTC}
}

// classes checks one domain's use of the TC field, and puts its catch-all last.
func (r *resolver) classes(specs []classSpec, ecn bool) []Class {
	var classes []Class
	var catchAllAt *tree.Node
	catchAll := emptyClass()
	catchAll.TC = 0
	tcs, dscps, sure := tree.Owners[int8]{}, tree.Owners[uint8]{}, true
	for i := range specs {
		s := &specs[i]
		class := r.class(s, ecn, tcs)
		switch {
		case s.Bad:
			sure = false
		case s.Has("dscp"):
			for _, d := range class.DSCP {
				if first := dscps.Claim(d, s.Node); first != nil {
					r.Refuse(s.At("dscp"), "DSCP %d is also in %s; keep it in one class", d, first.Mention())
				}
			}
			classes = append(classes, class)
		case class.Kind == ClassPCN:
			r.Refuse(s.Node, "a PCN class cannot be the catch-all; add dscp")
		case catchAllAt != nil:
			r.Refuse(s.Node, "a second catch-all, after %s; add dscp to one of them", catchAllAt.Mention())
		default:
			catchAll, catchAllAt = class, s.Node
		}
	}
	if user := tcs[0]; user != nil && catchAllAt == nil && sure {
		r.Refuse(user, "TC 0 is also that of the implicit catch-all class; add a catch-all, {tc: N}, with a TC that is free")
	}
	return append(classes, catchAll)
}

// class checks one class, and claims its codepoints in tcs.
func (r *resolver) class(s *classSpec, ecn bool, tcs tree.Owners[int8]) Class {
	class, firstKey := emptyClass(), ""
	class.DSCP = s.DSCP
	for _, k := range codepointKeys {
		if !s.Valid(k.name) {
			continue
		}
		if firstKey == "" {
			class.Kind, firstKey = k.kind, k.name
		} else if k.kind != class.Kind {
			r.Refuse(s.At(k.name), "a class cannot have both %s and %s; it is plain (tc), ECN (not_cm, cm) or PCN (nm and its marks)", firstKey, k.name)
			return class
		}
		tc := *k.field(&s.Class)
		*k.field(&class) = tc
		if k.name == "pm" && s.Has("etm") {
			continue // they share a field, and one of them is refused below
		}
		if first := tcs.Claim(tc, s.Get(k.name)); first != nil {
			r.Refuse(s.At(k.name), "TC %d is also %s; give each codepoint its own TC", tc, first.Mention())
		}
	}
	if s.Has("dscp") && len(s.DSCP) == 0 {
		r.Refuse(s.At("dscp"), "is empty; list the class's DSCPs, or remove the key to make it the catch-all")
	}
	switch {
	case firstKey == "":
		r.Refuse(s.Node, "the class has no codepoint; add tc, or not_cm and cm, or nm and its marks")
	case class.Kind == ClassECN:
		r.needs(s, "an ECN class", "not_cm", "cm")
		if s.Has("l4s_not_cm") || s.Has("l4s_cm") {
			r.needs(s, "an L4S pair", "l4s_not_cm", "l4s_cm")
		}
		if !ecn {
			r.Refuse(s.Node, "an ECN class in a domain with ecn: false (RFC 5129 section 5); use tc, or set ecn: true")
		}
		if d, found := r.firstDSCP(s, true); found {
			r.Refuse(s.At("dscp"), "DSCP %d is in pcn.dscp, so its ECN field holds PCN marks; give it a PCN class, with nm", d)
		}
	case class.Kind == ClassPCN:
		r.pcnClass(s)
	}
	return class
}

// firstDSCP finds a DSCP of the class that is, or is not, a PCN DSCP.
func (r *resolver) firstDSCP(s *classSpec, pcn bool) (uint8, bool) {
	set := SetOf(r.c.PCN.DSCP)
	i := slices.IndexFunc(s.DSCP, func(d uint8) bool { return set.Has(d) == pcn })
	if i < 0 || r.unsureOfPCN("dscp") {
		return 0, false
	}
	return s.DSCP[i], true
}

func (r *resolver) pcnClass(s *classSpec) {
	if d, found := r.firstDSCP(s, false); found {
		r.Refuse(s.At("dscp"), "DSCP %d is in a PCN class but not in pcn.dscp; add it there, or give it another class", d)
	}
	if r.unsureOfPCN("encoding") || r.unsureOfPCN("marking") {
		return
	}
	switch pcn := r.c.PCN; {
	case pcn.Encoding == Baseline && (s.Has("thm") || s.Has("etm")):
		r.Refuse(s.Node, "thm and etm belong to the 3-in-1 encoding; with pcn.encoding baseline, write nm and pm")
	case pcn.Encoding == Baseline:
		r.needs(s, "the baseline encoding", "nm", "pm")
	case s.Has("pm"):
		r.Refuse(s.At("pm"), "belongs to the baseline encoding; with pcn.encoding 3-in-1, write thm and etm")
	case pcn.Marking == MarkThreshold:
		r.needs(s, "pcn.marking threshold", "nm", "thm")
	case pcn.Marking == MarkExcess:
		r.needs(s, "pcn.marking excess", "nm", "etm")
	default:
		r.needs(s, "pcn.marking both", "nm", "thm", "etm")
	}
}

func (r *resolver) needs(s *classSpec, who string, keys ...string) {
	for _, k := range keys {
		if !s.Has(k) {
			r.Refuse(s.Node, "%s is missing, which %s needs; add it, with a TC from 0 to 7", k, who)
		}
	}
}

// llsp checks the class of an L-LSP that leaves by paths. It must suit the domain of each.
func (r *resolver) llsp(s *classSpec, paths []resolvedPath) *Class {
	if s == nil {
		return nil
	}
	ecn := !slices.ContainsFunc(paths, func(p resolvedPath) bool {
		if port := p.NextHop.Port; port != NoPort && r.c.Ports[port].Domain > 0 {
			return !r.spec.mpls.domains[r.c.Ports[port].Domain-1].ecn
		}
		return !r.spec.mpls.ecn
	})
	class := r.class(s, ecn, tree.Owners[int8]{})
	if !s.Has("dscp") {
		r.Refuse(s.Node, "dscp is missing; add the DSCPs that the L-LSP carries")
	}
	if class.Kind == ClassPCN {
		r.needs(s, "an L-LSP, having no catch-all class,", "not_pcn")
	}
	id := fmt.Sprint(class)
	if r.llsps[id] == nil {
		r.llsps[id] = &class
		if len(r.llsps)+len(r.c.MPLS.Domains) == MaxTCMaps+1 {
			r.Refuse(s.Node, "more than %d domains and distinct L-LSP classes; let L-LSPs share their codepoints", MaxTCMaps)
		}
	}
	return r.llsps[id]
}
