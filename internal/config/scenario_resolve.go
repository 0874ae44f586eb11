package config

import (
	"cmp"
	"errors"
	"path/filepath"
	"slices"
	"strings"
)

const maxSamples = 1_000_000

// LoadScenario reads a scenario and its nodes' configs. PCND_ variables apply to neither,
// so that a run can be repeated anywhere. Any error is an *Error.
func LoadScenario(path string) (*Scenario, error) { return loadScenario(readFile, path) }

type fileReader func(path string) ([]byte, error)

func loadScenario(read fileReader, path string) (*Scenario, error) {
	var spec scenarioSpec
	rep, err := readPlain(read, path, scenarioSchema, &spec)
	if err != nil {
		return nil, err
	}
	r := &scenarioResolver{report: rep, read: read, spec: &spec, s: &spec.Scenario}
	r.s.Name = cmp.Or(r.s.Name, filepath.Base(path))
	r.times()
	// The rest refers to the nodes and their ports.
	if r.nodes(); !slices.Contains(r.s.Nodes, nil) && len(r.s.Nodes) > 0 {
		r.links()
		r.calls()
		r.senders()
		r.events()
	}
	if err := r.errors.err(); err != nil {
		return nil, err
	}
	r.warnOfAbsentEgresses()
	r.s.Warnings = append(r.s.Warnings, lines(r.warnings.sorted(), r.warnings.omitted, "warnings")...)
	return r.s, nil
}

// readPlain reads a file by a schema, without the environment.
func readPlain[T any](read fileReader, path string, schema reader[T], into *T) (*report, error) {
	format := &codec{}
	data, err := read(path)
	if err == nil {
		_, err = format.Decoder(formatOf(path))
	}
	if err == nil {
		err = format.Decode(data, nil)
	}
	if err != nil {
		return nil, unread(path, err)
	}
	r := &report{file: path}
	schema.reset(into)
	schema.read(r, format.root, into)
	return r, r.errors.err()
}

type scenarioResolver struct {
	*report
	read fileReader
	spec *scenarioSpec
	s    *Scenario

	looseLink bool // a link names no port, so another may wrongly seem to have none
}

func (r *scenarioResolver) times() {
	if r.s.Warmup >= r.s.Duration {
		r.refuse(r.spec.at("warmup"), "leaves nothing of the duration to measure; shorten it")
	}
	if n := r.s.Duration / r.s.Sample; n < 1 || n > maxSamples {
		r.refuse(r.spec.at("duration"), "is %d samples of %s; change duration or sample, to make from 1 to %d", n, r.s.Sample, maxSamples)
	}
}

// config returns a node's config, or nil if it is refused.
func (r *scenarioResolver) config(n *simNodeSpec) (c *Config) {
	if n.has("config") == n.has("file") {
		r.refuse(n.node, "needs either config or file; give one of the two")
		return nil
	}
	var err error
	rep := &report{file: r.file}
	if n.has("file") {
		if !filepath.IsAbs(n.file) {
			n.file = filepath.Join(filepath.Dir(r.file), n.file)
		}
		rep, err = readPlain(r.read, n.file, fileSchema, &n.config)
	}
	if err == nil {
		n.config.name = cmp.Or(n.config.name, n.name)
		c, err = resolve(rep, &n.config)
	}
	if refused, ok := errors.AsType[*Error](err); ok {
		for _, p := range refused.Problems {
			r.errors.add(p)
		}
		return nil
	}
	if c.Node != n.name {
		r.refuse(n.at("name"), "its config says node: %s; use one name in both", quote(c.Node))
	}
	r.s.Warnings = append(r.s.Warnings, c.Warnings...)
	return c
}

func (r *scenarioResolver) nodes() {
	if len(r.spec.nodes) == 0 {
		r.refuse(r.spec.at("nodes"), "is empty; add a node")
	}
	names := map[string]*node{}
	for i := range r.spec.nodes {
		n := &r.spec.nodes[i]
		if first := claim(names, n.name, n.at("name")); first != nil {
			r.refuse(n.at("name"), "the same stands at %s; rename one", first.mention())
		}
		r.s.Nodes = append(r.s.Nodes, r.config(n))
	}
}

func (r *scenarioResolver) warnOfAbsentEgresses() {
	for i, c := range r.s.Nodes {
		for _, a := range c.Ingress.Aggregates {
			if !slices.ContainsFunc(r.s.Nodes, func(other *Config) bool { return other.Node == a.Egress }) {
				r.warn(r.spec.nodes[i].node, "aggregate %s gets no reports, as no node is named %s; correct its egress", quote(a.Name), quote(a.Egress))
			}
		}
	}
}

func (r *scenarioResolver) findNode(at *node, name string) (int, bool) {
	var names []string
	for _, c := range r.s.Nodes {
		names = append(names, c.Node)
	}
	i := slices.Index(names, name)
	if i < 0 {
		r.refuse(at, "%s", noSuch("node", name, names))
	}
	return i, i >= 0
}

// findPort compares whole names, since those of nodes and ports may hold dots.
func (r *scenarioResolver) findPort(at *node, name string) (SimPort, bool) {
	var names []string
	for i, c := range r.s.Nodes {
		for j := range c.Ports {
			if names = append(names, r.s.PortName(SimPort{i, j})); names[len(names)-1] == name {
				return SimPort{i, j}, true
			}
		}
	}
	r.refuse(at, "%s", noSuch("port", name, names))
	return SimPort{}, false
}

func (r *scenarioResolver) links() {
	used := map[SimPort]*node{}
	end := func(at *node, name string) SimPort {
		p, ok := r.findPort(at, name)
		if !ok {
			r.looseLink = true
			return p
		}
		if first := claim(used, p, at); first != nil {
			r.refuse(at, "the port has a link already, at %s; use another port", first.mention())
		}
		return p
	}
	for _, l := range r.spec.links {
		r.s.Links = append(r.s.Links, SimLink{[2]SimPort{end(l.at("from"), l.from), end(l.at("to"), l.to)}, l.delay})
	}
}

func (r *scenarioResolver) calls() {
	for _, c := range r.spec.calls {
		var ok bool
		if c.At, ok = r.findPort(c.at("port"), c.port); !ok {
			continue
		}
		c.Name = cmp.Or(c.Name, c.port+" to "+c.Dst.String())
		if !c.has("jitter") {
			c.Jitter = min(c.Jitter, c.Period)
		}
		switch cfg := r.s.Nodes[c.At.Node]; {
		case !cfg.HasEdge() || !cfg.Ports[c.At.Port].Outside:
			r.refuse(c.at("port"), "calls enter at a PCN ingress; name a port with side: outside, on a node with pcn.dscp")
		case c.Src.Addr().Is4() != c.Dst.Addr().Is4():
			r.refuse(c.at("dst"), "src and dst are of different families; correct one")
		case c.has("on") != c.has("off"):
			r.refuse(c.node, "on and off go together; give both, or neither for a constant rate")
		case c.Jitter > c.Period:
			r.refuse(c.at("jitter"), "is more than the period of %s; shorten it", c.Period)
		case c.Stop <= c.Start:
			r.refuse(c.at("stop"), "is not after start; correct one")
		case c.Initial == 0 && c.Arrivals == 0:
			r.refuse(c.node, "makes no calls; add arrivals or initial")
		case c.Initial > cfg.Ingress.MaxFlows:
			r.refuse(c.at("initial"), "is more than the node's ingress.max_flows of %d; raise that", cfg.Ingress.MaxFlows)
		case c.Implicit && cfg.Ingress.Implicit == nil:
			r.refuse(c.at("admission"), "the node admits no implicit flows; add ingress.implicit to its config")
		case c.Implicit && c.has("priority"):
			r.refuse(c.at("priority"), "an implicit call cannot ask for one; set the node's ingress.implicit.priority")
		}
		r.s.Calls = append(r.s.Calls, c.Calls)
	}
}

func (r *scenarioResolver) events() {
	slices.SortStableFunc(r.spec.events, func(a, b simEventSpec) int { return cmp.Compare(a.time, b.time) })
	running := slices.Clone(r.s.Nodes)
	for i := range r.spec.events {
		spec := &r.spec.events[i]
		actions := []string{"set", "reload", "fail", "restore", "silence", "resume"}
		given := slices.DeleteFunc(slices.Clone(actions), func(k string) bool { return !spec.has(k) })
		if len(given) != 1 {
			r.refuse(spec.node, "an event does one thing; give one of %s", oneOf(actions))
			continue
		}
		if spec.time >= r.s.Duration {
			r.refuse(spec.at("at"), "is not before the end, at %s; make it earlier, or lengthen duration", r.s.Duration)
		}
		e := r.event(spec, given[0], running)
		if e.Config != nil {
			running[e.Node] = e.Config
		}
		e.At, e.Name = spec.time, cmp.Or(spec.name, e.Name)
		r.s.Events = append(r.s.Events, e)
	}
}

func (r *scenarioResolver) event(spec *simEventSpec, action string, running []*Config) (e SimEvent) {
	at := spec.at(action)
	e.Name = action + " " + strings.TrimSpace(at.text)
	e.Action = map[string]SimAction{"fail": SimFail, "restore": SimRestore, "silence": SimSilence, "resume": SimResume}[action]
	switch action {
	case "set":
		return r.setRates(&spec.set, running)
	case "reload":
		var ok bool
		e.Name = "reload " + spec.reload.name
		if e.Node, ok = r.findNode(at.at("name"), spec.reload.name); !ok {
			return e
		}
		if e.Config = r.config(&spec.reload); e.Config != nil {
			r.refuseFor(at, running[e.Node].CheckLive(e.Config))
		}
	case "fail", "restore":
		p, ok := r.findPort(at, cmp.Or(spec.fail, spec.restore))
		e.Link = slices.IndexFunc(r.s.Links, func(l SimLink) bool { return l.Ends[0] == p || l.Ends[1] == p })
		if ok && e.Link < 0 && !r.looseLink {
			r.refuse(at, "the port has no link; name an end of one in links")
		}
	default:
		e.Node, _ = r.findNode(at, cmp.Or(spec.silence, spec.resume))
	}
	return e
}

func (r *scenarioResolver) setRates(spec *simRatesSpec, running []*Config) SimEvent {
	p, ok := r.findPort(spec.at("port"), spec.port)
	if !ok {
		return SimEvent{}
	}
	if spec.threshold == 0 && spec.excess == 0 && spec.queue == 0 {
		r.refuse(spec.node, "changes nothing; add threshold, excess or queue")
	}
	e := SimEvent{Name: "set " + spec.port, Node: p.Node, Config: running[p.Node]}
	set := func(meter string, rate uint64) {
		if rate == 0 {
			return
		}
		next, err := e.Config.WithRate(r.s.Nodes[p.Node].Ports[p.Port].Name, meter, rate)
		r.refuseFor(spec.at(meter), err)
		e.Name, e.Config = e.Name+" "+meter+" "+FormatRate(rate), cmp.Or(next, e.Config)
	}
	set("threshold", spec.threshold)
	set("excess", spec.excess)
	set("queue", spec.queue)
	return e
}

// refuseFor blames an event for the problems of the config that it leads to.
func (r *scenarioResolver) refuseFor(at *node, err error) {
	if refused, ok := errors.AsType[*Error](err); ok {
		for _, p := range refused.Problems {
			r.refuse(at, "%s: %s", p.Key, p.Message)
		}
	}
}
