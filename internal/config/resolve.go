package config

import "slices"

// resolver applies the rules that span keys, and turns names into indices.
type resolver struct {
	*report
	spec  *fileSpec
	c     *Config
	links links
	llsps map[string]*Class // equal classes share one pointer

	tunnelIndex map[string]int
}

// origin is what a Config remembers of its file, for later messages and changes.
type origin struct {
	source   source
	ports    []portOrigin
	warnings findings // all but the meters', which WithRate derives again
}

type portOrigin struct {
	place, queueRate  Place
	threshold, excess bucketOrigin
}

func resolve(rep *report, spec *fileSpec) (*Config, error) {
	c := &Config{Node: spec.name, Decision: spec.decision, Monitor: spec.monitor, DPDK: spec.dpdk, API: spec.api, PCN: spec.pcn.PCN, ICMP: spec.icmp}
	c.PCN.Competing = SetOf(spec.pcn.competing)
	if c.API.SocketSet = c.API.Socket != ""; !c.API.SocketSet {
		c.API.Socket = DefaultSocket()
	}
	r := &resolver{report: rep, spec: spec, c: c, llsps: map[string]*Class{}, tunnelIndex: map[string]int{}}
	r.nodeName()
	r.listener()
	r.tunnels()
	r.domains()
	r.ports()
	r.pseudowires()
	r.neighbours()
	r.icmpSources()
	r.routes()
	r.labels()
	r.ingress()
	r.egress()
	if err := r.errors.err(); err != nil {
		return nil, err
	}
	r.warnOfUnusedPorts()
	r.warnOfMissingExits()
	r.warnOfMulticastRoutes()
	r.warnOfStrandedFrames()
	r.warnOfLostMarks()
	r.warnOfIdleEdges()
	c.origin.source, c.origin.warnings = pack(spec.node), r.warnings
	c.listWarnings()
	return c, nil
}

// listWarnings sets Warnings from those of the file and those of the meters as they stand.
func (c *Config) listWarnings() {
	all := c.origin.warnings
	all.list = slices.Clone(all.list)
	for i := range c.Ports {
		c.warnOfMeter(&all, i)
		c.warnOfQueue(&all, i)
	}
	c.Warnings = lines(all.sorted(), all.omitted, "warnings")
}

// PortIndex finds a port by its name.
func (c *Config) PortIndex(name string) (int, bool) {
	for i := range c.Ports {
		if c.Ports[i].Name == name {
			return i, true
		}
	}
	return NoPort, false
}

func (r *resolver) icmpSources() {
	if !r.spec.get("icmp").ok("source") {
		return
	}
	items := r.spec.get("icmp").get("source").items()
	first := map[bool]int{}
	for i, a := range r.c.ICMP.Sources {
		if j, taken := first[a.Is4()]; taken {
			r.refuse(items[i], "%s is of the same family as %s; keep one IPv4 and one IPv6 address", a, r.c.ICMP.Sources[j])
			continue
		}
		first[a.Is4()] = i
	}
}
