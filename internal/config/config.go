// Package config holds pcnd's settings. Each subject has a file with its types, its keys, and the
// rules that span those keys.
//
// A Config is complete: defaults are filled in, names are resolved to indices
// and units to numbers. It is never changed once returned, so it can be shared.
package config

import (
	"cmp"
	"slices"

	"pcnd/internal/config/schema"
	"pcnd/internal/config/tree"
)

// Limits that the dataplane's tables are laid out for.
const (
	MaxPorts     = 64
	MaxWorkers   = 64
	MaxBurst     = 256
	MaxPush      = 8   // labels that one entry adds, an entropy pair included
	MaxPaths     = 16  // of one route or label
	MaxWeight    = 256 // of a path, as in Linux
	MaxTCMaps    = 255 // domains plus distinct L-LSP classes
	MaxPortVLANs = 64
	MaxMTU       = 16000
	MaxOverhead  = 1024
	MaxLabel     = 1<<20 - 1
)

// Config is one node's validated configuration.
type Config struct {
	Node       string // the name in reports and logs
	DPDK       DPDK
	API        API
	Monitor    Monitor
	PCN        PCN
	Ports      []Port
	MPLS       MPLS
	Routes     []Route // as written; connected routes follow from Port.Addresses
	Labels     []Label
	HasLabels  bool // a labels list is present, even an empty one
	Neighbours []Neighbour
	ICMP       ICMP
	Tunnels    []Tunnel
	Ingress    Ingress
	Decision   Decision
	Egress     Egress
	Sites      []Site // this node's among them; their aggregates are in Ingress and Egress
	Calls      Calls
	Warnings   []string // each names its file, line and key

	origin origin
}

// origin is what a Config remembers of its file, for later messages and changes.
type origin struct {
	packed   schema.Packed // with its variables applied
	ports    []portOrigin
	warnings tree.Problems // all but the meters', which WithRate derives again
}

// Spec is a configuration as written. Like the other specs, it reads straight into the fields that need no resolving.
type Spec struct {
	schema.Located
	c          Config
	pcn        pcnSpec
	ports      []portSpec
	neighbours []neighbourSpec
	mpls       mplsSpec
	routes     schema.Table[routeSpec]
	labels     schema.Table[labelSpec]
	tunnels    []tunnelSpec
	ingress    ingressSpec
	egress     egressSpec
	sites      []siteSpec
}

// Schema reads a configuration.
var Schema = schema.Mapping(func(k *schema.Keys, f *Spec) {
	k.Optional("node", NameText.Into(&f.c.Node), "the node's name in reports and logs")
	k.Optional("dpdk", dpdkSchema.Into(&f.c.DPDK), "settings that are fixed while the daemon runs")
	k.Optional("api", apiSchema.Into(&f.c.API), "where the daemon listens")
	k.Optional("monitor", monitorSchema.Into(&f.c.Monitor), "the read-only page, metrics and probes")
	k.Optional("pcn", pcnSchema.Into(&f.pcn), "what every node of the PCN domain shares")
	k.Required("ports", schema.ListOf(portSchema, MaxPorts).Into(&f.ports), "the list of ports, each with a name")
	k.Optional("neighbours", schema.ListOf(neighbourSchema, 0).Into(&f.neighbours), "static ARP and neighbour discovery entries")
	k.Optional("icmp", icmpSchema.Into(&f.c.ICMP), "the slow path")
	k.Optional("mpls", mplsSchema.Into(&f.mpls), "tunnel models and the use of the TC field")
	k.Optional("routes", schema.TableOf(routeSchema).Into(&f.routes), "what to do with IP packets, by longest prefix")
	k.Optional("labels", schema.TableOf(labelSchema).Into(&f.labels), "what to do with labelled packets, by top label")
	k.Optional("tunnels", schema.ListOf(tunnelSchema, MaxTunnels).Into(&f.tunnels), "IP-in-IP tunnels that end here")
	k.Optional("ingress", ingressSchema.Into(&f.ingress), "what enters the PCN domain")
	k.Optional("decision", decisionSchema.Into(&f.c.Decision), "admission control and flow termination")
	k.Optional("egress", egressSchema.Into(&f.egress), "what leaves the PCN domain")
	k.Optional("sites", schema.ListOf(siteSchema, MaxAggregates+1).Into(&f.sites), "the domain's edge nodes, from which each works out its aggregates")
	k.Optional("calls", callsSchema.Into(&f.c.Calls), "the calls that a SIP proxy tells this node of")
})

// resolver applies the rules that span keys, and turns names into indices.
type resolver struct {
	*tree.Report
	spec  *Spec
	c     *Config
	links links
	llsps map[string]*Class // equal classes share one pointer

	tunnelIndex map[string]int
	pathLists   pathLists
	warned      warned
}

// Resolve returns the Config of a spec that was read with rep. The node has defaultName, unless the spec names it.
func (s *Spec) Resolve(rep *tree.Report, defaultName string) (*Config, error) {
	c := new(s.c)
	c.Node, c.PCN = cmp.Or(c.Node, defaultName), s.pcn.PCN
	r := &resolver{Report: rep, spec: s, c: c, llsps: map[string]*Class{}, tunnelIndex: map[string]int{}}
	r.pathLists.byHash = map[uint64][]Path{}
	r.api()
	r.tunnels()
	r.domains()
	r.ports()
	r.pseudowires()
	r.neighbours()
	r.icmpSources()
	r.warned = newWarned(c)
	r.routes()
	r.labels()
	r.ingress()
	r.egress()
	r.sites()
	if err := r.Errors.Err(); err != nil {
		return nil, err
	}
	r.warnOfUnusedPorts()
	r.warnOfPseudowires()
	r.warnOfIdleEdges()
	c.origin.packed, c.origin.warnings = Schema.Pack(s.Node), r.Warnings
	c.listWarnings()
	return c, nil
}

// listWarnings sets Warnings from those of the file and those of the meters as they stand.
func (c *Config) listWarnings() {
	all := c.origin.warnings
	all.List = slices.Clone(all.List)
	for i := range c.Ports {
		c.warnOfMeter(&all, i)
		c.warnOfQueue(&all, i)
	}
	c.Warnings = all.Lines("warnings")
}

// unique refuses a value that an earlier node has.
func unique[K comparable](r *resolver, users tree.Owners[K], value K, n *tree.Node) {
	if first := users.Claim(value, n); first != nil {
		r.Refuse(n, "the same stands at %s; keep only one", first.Mention())
	}
}

// uniqueItems does so for each item of a list that was read without fault.
func uniqueItems[K comparable](r *resolver, users tree.Owners[K], values []K, owner *tree.Node, key string) {
	if owner.Valid(key) {
		for i, item := range owner.Get(key).Items()[:len(values)] {
			unique(r, users, values[i], item)
		}
	}
}

// once reports whether k is new to seen.
func once[K comparable](seen map[K]bool, k K) bool {
	if seen[k] {
		return false
	}
	seen[k] = true
	return true
}
