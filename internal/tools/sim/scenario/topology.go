package scenario

import (
	"errors"
	"slices"
	"time"

	"pcnd/internal/config"
	"pcnd/internal/config/schema"
	"pcnd/internal/config/tree"
)

type nodeSpec struct {
	schema.Located
	name, file string
	config     config.Spec
}

var nodeSchema = schema.Mapping(func(k *schema.Keys, n *nodeSpec) {
	k.Required("name", config.NameText.Into(&n.name), "the node's name, as aggregates give it for their egress")
	k.Optional("config", config.Schema.Into(&n.config), "its configuration")
	k.Optional("file", config.FilePath.Into(&n.file), "the file that holds its configuration")
})

// config returns a node's config, or nil if it is refused.
func (r *resolver) config(n *nodeSpec) (c *config.Config) {
	if n.Has("config") == n.Has("file") {
		r.Refuse(n.Node, "needs either config or file; give one of the two")
		return nil
	}
	var err error
	rep, spec := &tree.Report{File: r.File}, &n.config
	if n.Has("file") {
		rep.File = n.file
		r.ResolvePath(&rep.File)
		spec, err = read(r.files, rep, config.Schema)
	}
	if err == nil {
		c, err = spec.Resolve(rep, n.name)
	}
	if refused, ok := errors.AsType[*tree.Error](err); ok {
		for _, p := range refused.List {
			r.Errors.Add(p.Place, "%s", p.Message)
		}
		return nil
	}
	if c.Node != n.name {
		r.Refuse(n.At("name"), "its config says node: %s; use one name in both", tree.Quote(c.Node))
	}
	r.s.Warnings = append(r.s.Warnings, c.Warnings...)
	return c
}

func (r *resolver) nodes() {
	if len(r.spec.nodes) == 0 {
		r.Refuse(r.spec.At("nodes"), "is empty; add a node")
	}
	names := tree.Owners[string]{}
	for i := range r.spec.nodes {
		n := &r.spec.nodes[i]
		if first := names.Claim(n.name, n.At("name")); first != nil {
			r.Refuse(n.At("name"), "the same stands at %s; rename one", first.Mention())
		}
		r.s.Nodes = append(r.s.Nodes, r.config(n))
	}
}

func (r *resolver) warnOfAbsentEgresses() {
	for i, c := range r.s.Nodes {
		for _, a := range c.Ingress.Aggregates {
			if !slices.ContainsFunc(r.s.Nodes, func(other *config.Config) bool { return other.Node == a.Egress }) {
				r.Warn(r.spec.nodes[i].Node, "aggregate %s gets no reports, as no node is named %s; correct its egress", tree.Quote(a.Name), tree.Quote(a.Egress))
			}
		}
	}
}

func (r *resolver) findNode(at *tree.Node, name string) (int, bool) {
	var names []string
	for _, c := range r.s.Nodes {
		names = append(names, c.Node)
	}
	i := slices.Index(names, name)
	if i < 0 {
		r.Refuse(at, "%s", schema.NoSuch("node", name, names))
	}
	return i, i >= 0
}

// Port is a port of a scenario's node, by their indices.
type Port struct{ Node, Port int }

// PortName returns "node.port".
func (s *Scenario) PortName(p Port) string {
	return s.Nodes[p.Node].Node + "." + s.Nodes[p.Node].Ports[p.Port].Name
}

// findPort compares whole names, since those of nodes and ports may hold dots.
func (r *resolver) findPort(at *tree.Node, name string) (Port, bool) {
	var names []string
	for i, c := range r.s.Nodes {
		for j := range c.Ports {
			if names = append(names, r.s.PortName(Port{i, j})); names[len(names)-1] == name {
				return Port{i, j}, true
			}
		}
	}
	r.Refuse(at, "%s", schema.NoSuch("port", name, names))
	return Port{}, false
}

// Link joins two ports, in both directions.
type Link struct {
	Ends  [2]Port
	Delay time.Duration
}

type linkSpec struct {
	schema.Located
	from, to string
	delay    time.Duration
}

var linkSchema = schema.Mapping(func(k *schema.Keys, l *linkSpec) {
	k.Required("from", text.Into(&l.from), "one end, as node.port")
	k.Required("to", text.Into(&l.to), "the other end, as node.port")
	k.Default("delay", delay.Into(&l.delay), "1ms", "the delay in each direction")
})

func (r *resolver) links() {
	used := tree.Owners[Port]{}
	end := func(at *tree.Node, name string) Port {
		p, ok := r.findPort(at, name)
		if !ok {
			r.looseLink = true
			return p
		}
		if first := used.Claim(p, at); first != nil {
			r.Refuse(at, "the port has a link already, at %s; use another port", first.Mention())
		}
		return p
	}
	for _, l := range r.spec.links {
		r.s.Links = append(r.s.Links, Link{[2]Port{end(l.At("from"), l.from), end(l.At("to"), l.to)}, l.delay})
	}
}
