package config

import (
	"slices"

	"pcnd/internal/config/schema"
	"pcnd/internal/config/tree"
)

// Payload is what lies under the bottom label.
type Payload uint8

// The payloads. PayloadUnknown is never looked into, and cannot be exposed.
const (
	PayloadUnknown Payload = iota
	PayloadIP
	PayloadEthernet
)

var popPayload = schema.Choice([]string{"ip", "ethernet", "mpls"}, func(i int) Payload {
	return [...]Payload{PayloadIP, PayloadEthernet, PayloadUnknown}[i]
})

// InnerECN says whose ECN field lies under the last label of a PCN class.
type InnerECN uint8

// InnerAuto is InnerE2E towards an outside port, else InnerPCN.
const (
	InnerAuto InnerECN = iota
	InnerPCN
	InnerE2E
)

// Label is an incoming label's entry.
type Label struct {
	In          uint32
	Swap        []uint32 // outermost first; implicit nulls removed; empty for a pop
	Payload     Payload
	ControlWord bool
	NextHop     NextHop
	Paths       []Path // nil, or 2 to MaxPaths; Swap and NextHop repeat the first; one without labels pops
	TTL         TTLModel
	Diffserv    DiffservModel
	InnerECN    InnerECN
	CopyECN     bool // a CM label sets CE in the IP header it exposes
	LLSP        *Class
}

type labelSpec struct {
	pathSpec
	Label
	paths []pathSpec
	llsp  *classSpec
}

var labelSchema = schema.Mapping(func(k *schema.Keys, l *labelSpec) {
	const swap = "labels that replace it, outermost first"
	k.Required("in", schema.Integer[uint32](firstUnreserved, MaxLabel).Into(&l.In), "the incoming label")
	k.Optional("swap", labelStack.Into(&l.labels), swap)
	k.Optional("pop", popPayload.Into(&l.Payload), "removes it, and says what lies under the bottom label")
	k.Optional("payload", schema.Enum(PayloadIP, "ip", "ethernet").Into(&l.Payload), "what lies under the bottom label of a swap")
	k.Default("control_word", schema.Boolean.Into(&l.ControlWord), "false", "whether a control word precedes the Ethernet payload")
	l.hop.declare(k)
	k.Optional("paths", pathList("swap", swap).Into(&l.paths), "several ways out, in place of swap, port, via and vlan")
	k.Optional("ttl", ttlModel.Into(&l.TTL), "overrides mpls.ttl")
	k.Optional("diffserv", diffservModel.Into(&l.Diffserv), "overrides mpls.diffserv")
	k.Optional("inner_ecn", schema.Enum(InnerPCN, "pcn", "e2e").Into(&l.InnerECN), "whose ECN field lies under a PCN class's last label")
	k.Optional("copy_ecn", schema.Boolean.Into(&l.CopyECN), "overrides mpls.copy_ecn")
	k.Optional("l_lsp", schema.PointerTo(classSchema).Into(&l.llsp), "the one class of an L-LSP")
})

func (r *resolver) labels() {
	count := r.spec.labels.Len()
	seen := tree.NewItemOwners(count, func(i int) uint32 { return r.c.Labels[i].In })
	r.c.HasLabels = r.spec.Has("labels")
	r.c.Labels = slices.Grow(r.c.Labels, count)
	for s := range r.spec.labels.Read(r.Report) {
		if first := seen.Claim(s.In, s.Node); first != nil {
			r.Refuse(s.At("in"), "label %d is also that of %s; keep only one", s.In, first.Mention())
		}
		r.c.Labels = append(r.c.Labels, r.label(s))
	}
}

func (r *resolver) label(s *labelSpec) Label {
	l := s.Label
	if !s.Has("ttl") {
		l.TTL = r.c.MPLS.TTL
	}
	if !s.Has("diffserv") {
		l.Diffserv = r.c.MPLS.Diffserv
	}
	if !s.Has("copy_ecn") {
		l.CopyECN = r.c.MPLS.CopyECN
	}
	paths := r.paths(&s.pathSpec, s.paths, "swap", s.Has("pop") && l.Payload == PayloadUnknown)
	l.Swap, l.NextHop, l.Paths = r.pathLists.keep(paths)
	for _, p := range paths {
		if p.Has("swap") && !p.labelled() && !s.Has("payload") {
			l.Payload = PayloadIP
		}
	}
	l.LLSP = r.llsp(s.llsp, paths)
	if !s.Bad {
		r.checkLabel(s, &l, paths)
	}
	r.warnOfLabel(s, &l, paths)
	return l
}

// checkLabel reports an entry's first fault, as later ones may follow from it.
func (r *resolver) checkLabel(s *labelSpec, l *Label, paths []resolvedPath) {
	pop := s.Has("pop")
	for _, p := range paths {
		switch swap := p.Has("swap"); {
		case p.Bad:
		case swap && pop && s.Has("paths"):
			r.Refuse(p.At("swap"), "an entry cannot have both swap and pop; remove pop, and write swap: [implicit-null] in the paths that pop")
		case swap && pop:
			r.Refuse(s.At("pop"), "an entry cannot have both swap and pop; remove one")
		case !swap && !pop && s.Has("paths"):
			r.Refuse(p.Node, "the path does nothing; add swap to it, or pop to the entry")
		case !swap && !pop:
			r.Refuse(s.Node, "the entry does nothing; add swap or pop")
		case swap && p.Get("swap").Len() == 0:
			r.Refuse(p.At("swap"), "is empty; list the outgoing labels, or use pop")
		default:
			continue
		}
		return
	}
	switch {
	case pop && s.Has("payload"):
		r.Refuse(s.At("payload"), "belongs to swap, since pop names the payload itself; remove it")
	case l.ControlWord && l.Payload != PayloadEthernet:
		r.Refuse(s.At("control_word"), "precedes an Ethernet payload only; write pop: ethernet or payload: ethernet, or remove it")
	case l.Payload == PayloadEthernet:
		for _, p := range paths {
			switch {
			case p.labelled():
			case pop && p.Has("via"):
				r.Refuse(p.At("via"), "pop: ethernet sends the inner frame as it is; remove via")
			case !p.Has("via") && r.routed(p.NextHop.Port):
				r.Refuse(p.At("port"), "the inner Ethernet frame leaves as it is, so %s cannot be a routed port; name one without addresses", tree.Quote(r.c.Ports[p.NextHop.Port].Name))
			}
		}
	}
}
