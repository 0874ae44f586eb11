package config

import (
	"cmp"
	"net/netip"
	"time"

	"pcnd/internal/config/schema"
	"pcnd/internal/config/tree"
)

// Egress holds what applies to packets from an inside port to an outside one.
type Egress struct {
	TMeas              time.Duration
	Suppress           bool
	ReportingThreshold float64
	TMaxSuppress       time.Duration
	RecordFlows        bool
	Aggregates         []EgressAggregate
}

type egressSpec struct {
	schema.Located
	Egress
	aggregates []egressAggregateSpec
}

var egressSchema = schema.Mapping(func(k *schema.Keys, e *egressSpec) {
	k.Default("t_meas", schema.Duration(10*time.Millisecond, 10*time.Second).Into(&e.TMeas), "100ms", "the measurement interval")
	k.Default("report_suppression", schema.Boolean.Into(&e.Suppress), "false", "whether to report seldom while nothing is marked")
	k.Default("cle_reporting_threshold", schema.Decimal(0, 1).Into(&e.ReportingThreshold), "0", "the marked share up to which reports are suppressed")
	k.Default("t_maxsuppress", schema.Duration(10*time.Millisecond, time.Hour).Into(&e.TMaxSuppress), "3s", "the longest that reports are suppressed")
	k.Default("record_flows", schema.Boolean.Into(&e.RecordFlows), "true", "whether reports name flows that were excess-marked")
	k.Optional("aggregates", schema.ListOf(egressAggregateSchema, MaxAggregates).Into(&e.aggregates), "the traffic from each ingress node")
})

// EgressAggregate is the traffic from one ingress node.
type EgressAggregate struct {
	Name     string // the same as at that node
	Labels   []uint32
	Tunnels  []int          // indices into Config.Tunnels
	Prefixes []netip.Prefix // sources
	ReportTo string         // the decision point's http, https or unix URL; empty for none
}

type egressAggregateSpec struct {
	schema.Located
	EgressAggregate
	tunnels []string
}

var egressAggregateSchema = schema.Mapping(func(k *schema.Keys, a *egressAggregateSpec) {
	k.Required("name", NameText.Into(&a.Name), "what both ends call the aggregate")
	k.Optional("labels", schema.ListOf(schema.Integer[uint32](firstUnreserved, MaxLabel), 0).Into(&a.Labels), "the labels that it arrives with")
	k.Optional("tunnels", schema.ListOf(NameText, MaxTunnels).Into(&a.tunnels), "the tunnels that it arrives by")
	k.Optional("prefixes", schema.ListOf(HostOrPrefix, 0).Into(&a.Prefixes), "the sources behind the ingress node")
	k.Optional("report_to", reportURL.Into(&a.ReportTo), "the API of the ingress node")
})

func (r *resolver) egress() {
	s := &r.spec.egress
	r.c.Egress = s.Egress
	names, prefixes := tree.Owners[string]{}, tree.Owners[netip.Prefix]{}
	labels, tunnels := tree.Owners[uint32]{}, tree.Owners[string]{}
	for _, a := range s.aggregates {
		if a.Bad {
			continue
		}
		unique(r, names, a.Name, a.At("name"))
		uniqueItems(r, prefixes, a.Prefixes, a.Node, "prefixes")
		uniqueItems(r, labels, a.Labels, a.Node, "labels")
		uniqueItems(r, tunnels, a.tunnels, a.Node, "tunnels")
		for _, name := range a.tunnels {
			if i, ok := r.tunnel(a.At("tunnels"), name); ok {
				a.Tunnels = append(a.Tunnels, i)
			}
		}
		if len(a.Prefixes)+len(a.Labels)+len(a.tunnels) == 0 {
			r.Refuse(a.Node, "nothing tells this aggregate's packets; add labels, tunnels or prefixes")
		}
		r.c.Egress.Aggregates = append(r.c.Egress.Aggregates, a.EgressAggregate)
	}
	for i := range r.c.Labels {
		delete(labels, r.c.Labels[i].In)
	}
	if AnyHost(r.c.Ports) { // Linux may give the entries
		clear(labels)
	}
	for label, n := range labels {
		r.Refuse(n, "label %d has no entry; add one to labels", label)
	}
	if s.Suppress && s.ReportingThreshold >= cmp.Or(r.c.Decision.CLELimit, rfcCLELimit) {
		r.Warn(s.At("cle_reporting_threshold"), "is not below decision.cle_limit, so a decision point with that limit would hear too late; lower it")
	}
}
