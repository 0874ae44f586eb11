package config

import (
	"net/netip"
	"time"

	"pcnd/internal/base/flow"
	"pcnd/internal/config/schema"
	"pcnd/internal/config/tree"
)

// Limits of the edges' tables.
const (
	MaxAggregates  = 1023 // of each role
	MaxTunnels     = 256
	MaxFilterKinds = 64 // combinations of prefix lengths and fields among standing flows
	MaxFlows       = 1 << 24
)

// ECNPolicy is what an ingress does with an admitted packet that is ECN-capable (RFC 6660 5.1).
type ECNPolicy uint8

// The policies.
const (
	ECNTunnel ECNPolicy = iota
	ECNDropCE
	ECNDrop
)

// Ingress holds what applies to packets from an outside port to an inside one.
type Ingress struct {
	ECNCapable     ECNPolicy
	DropUnadmitted bool // otherwise their DSCP becomes 0
	PoliceNotPCN   bool // a PCN DSCP needs admission even with ECN 00
	DropOverRate   bool // otherwise a packet over its flow's rate goes on as best effort
	Burst          time.Duration
	MaxFlows       int
	StateFile      string // empty if flows end with the daemon
	Flows          []Filter
	Implicit       *Implicit
	Aggregates     []IngressAggregate
}

type ingressSpec struct {
	schema.Located
	Ingress
	flows      []filterSpec
	aggregates []ingressAggregateSpec
}

var ingressSchema = schema.Mapping(func(k *schema.Keys, i *ingressSpec) {
	k.Default("ecn_capable", schema.Enum(ECNTunnel, "tunnel", "drop-ce", "drop").Into(&i.ECNCapable), "tunnel", "the policy for admitted packets that are ECN-capable")
	k.Default("unadmitted", schema.Either("remark", "drop").Into(&i.DropUnadmitted), "remark", "the policy for packets that would pass for PCN")
	k.Default("not_pcn", schema.Either("pass", "police").Into(&i.PoliceNotPCN), "pass", "the policy for unadmitted packets with a PCN DSCP and ECN 00")
	k.Default("over_rate", schema.Either("remark", "drop").Into(&i.DropOverRate), "drop", "the policy for packets above their flow's rate")
	k.Default("burst", schema.Duration(time.Millisecond, 10*time.Second).Into(&i.Burst), "200ms", "how far a flow may run ahead of its rate")
	k.Default("max_flows", schema.Integer[int](8, MaxFlows).Into(&i.MaxFlows), "65536", "the size of the table of signalled and implicit flows")
	k.Optional("state_file", FilePath.Into(&i.StateFile), "where those flows are kept, so that they outlast a restart")
	k.Optional("flows", schema.ListOf(filterSchema, 0).Into(&i.flows), "standing flows, which are always admitted")
	k.Optional("implicit", schema.PointerTo(implicitSchema).Into(&i.Implicit), "admits flows by their DSCP, without signalling")
	k.Optional("aggregates", schema.ListOf(ingressAggregateSchema, MaxAggregates).Into(&i.aggregates), "the traffic to each egress node")
})

// Filter is a standing flow. A zero field matches anything.
type Filter struct {
	Src, Dst         netip.Prefix
	Proto            uint8
	SrcPort, DstPort uint16
	Rate             uint64 // bits of IP a second; 0 is not policed
}

type filterSpec struct {
	schema.Located
	Filter
}

var filterSchema = schema.Mapping(func(k *schema.Keys, f *filterSpec) {
	k.Optional("src", HostOrPrefix.Into(&f.Src), "the source address or prefix")
	k.Optional("dst", HostOrPrefix.Into(&f.Dst), "the destination address or prefix")
	k.Optional("proto", protocol.Into(&f.Proto), "the IP protocol")
	k.Optional("src_port", portNumber.Into(&f.SrcPort), "the source port")
	k.Optional("dst_port", portNumber.Into(&f.DstPort), "the destination port")
	k.Optional("rate", BitRate.Into(&f.Rate), "polices all that matches to this rate of IP bytes")
})

// FilterKind is the part of a 5-tuple that a filter looks at.
type FilterKind struct {
	Family                  int // 4, 6, or 0 for both
	SrcBits, DstBits        int
	Proto, SrcPort, DstPort bool
}

// Kind returns what the filter looks at.
func (f *Filter) Kind() FilterKind {
	k := FilterKind{
		SrcBits: max(0, f.Src.Bits()), DstBits: max(0, f.Dst.Bits()),
		Proto: f.Proto != 0, SrcPort: f.SrcPort != 0, DstPort: f.DstPort != 0,
	}
	switch {
	case f.Src.Addr().Is4() || f.Dst.Addr().Is4():
		k.Family = 4
	case f.Src.IsValid() || f.Dst.IsValid():
		k.Family = 6
	}
	return k
}

// Implicit is what is assumed of a flow that announces itself by its DSCP alone.
type Implicit struct {
	Rate     uint64
	Priority int
	Idle     time.Duration
}

var implicitSchema = schema.Mapping(func(k *schema.Keys, i *Implicit) {
	k.Required("rate", BitRate.Into(&i.Rate), "the rate that each such flow is granted and policed to")
	k.Default("priority", schema.Integer[int](0, 255).Into(&i.Priority), "0", "its priority; the lowest is terminated first")
	k.Default("idle", schema.Duration(time.Second, MaxLease).Into(&i.Idle), "10s", "how long a silent flow is remembered")
})

// IngressAggregate is the traffic to one egress node.
type IngressAggregate struct {
	Name     string
	Egress   string         // that node's name
	Prefixes []netip.Prefix // destinations
}

type ingressAggregateSpec struct {
	schema.Located
	IngressAggregate
}

var ingressAggregateSchema = schema.Mapping(func(k *schema.Keys, a *ingressAggregateSpec) {
	k.Required("name", NameText.Into(&a.Name), "what both ends call the aggregate")
	k.Required("egress", NameText.Into(&a.Egress), "the name of the node that reports on it")
	k.Required("prefixes", schema.ListOf(HostOrPrefix, 0).Into(&a.Prefixes), "the destinations behind that node")
})

func (r *resolver) ingress() {
	s := &r.spec.ingress
	r.c.Ingress = s.Ingress
	r.ResolvePath(&r.c.Ingress.StateFile)
	r.standingFlows()
	names, prefixes := tree.Owners[string]{}, tree.Owners[netip.Prefix]{}
	for _, a := range s.aggregates {
		if a.Valid("name") {
			unique(r, names, a.Name, a.At("name"))
		}
		uniqueItems(r, prefixes, a.Prefixes, a.Node, "prefixes")
		r.c.Ingress.Aggregates = append(r.c.Ingress.Aggregates, a.IngressAggregate)
	}

	if r.c.HasEdge() && SetOf(r.c.PCN.DSCP).Has(0) {
		r.Refuse(r.spec.pcn.At("dscp"), "an ingress sends unadmitted packets on with DSCP 0, so that cannot be a PCN DSCP; remove it")
	}
	r.decision()
	if s.Implicit != nil && len(s.aggregates)+len(r.spec.sites) == 0 && r.c.Decision.Admission {
		r.Warn(s.At("implicit"), "no flow can be admitted without an aggregate to judge by; add ingress.aggregates, or set decision.admission to false")
	}
}

func (r *resolver) standingFlows() {
	seen, kinds := tree.Owners[Filter]{}, map[FilterKind]bool{}
	for _, f := range r.spec.ingress.flows {
		r.c.Ingress.Flows = append(r.c.Ingress.Flows, f.Filter)
		f.Rate = 0 // no part of what it matches
		switch {
		case f.Bad:
		case f.Src.IsValid() && f.Dst.IsValid() && f.Src.Addr().Is4() != f.Dst.Addr().Is4():
			r.Refuse(f.At("dst"), "src and dst are of different families; write one flow for each")
		case (f.SrcPort != 0 || f.DstPort != 0) && f.Proto != 0 && !flow.HasPorts(f.Proto):
			r.Refuse(f.At("proto"), "protocol %d has no ports; remove them", f.Proto)
		case once(kinds, f.Kind()) && len(kinds) == MaxFilterKinds+1:
			r.Refuse(f.Node, "the flows use more than %d combinations of fields and prefix lengths; make them more alike", MaxFilterKinds)
		default:
			unique(r, seen, f.Filter, f.Node)
		}
	}
}
