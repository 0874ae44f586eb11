package config

import (
	"slices"

	"pcnd/internal/config/schema"
	"pcnd/internal/config/tree"
)

// Path is one of the ways out among which a route or label shares its flows.
type Path struct {
	Labels  []uint32 // the push or the swap: outermost first; implicit nulls removed
	NextHop NextHop  // always with a port
	Weight  uint16   // from 1 to MaxWeight
}

// pathSpec is an item of paths, or the same keys in the entry itself.
type pathSpec struct {
	schema.Located
	hop    hopSpec
	labels []uint32
	weight uint16
}

// pathList reads paths whose labels stand under labelsKey.
func pathList(labelsKey, doc string) schema.Reader[[]pathSpec] {
	return schema.ListOf(schema.Mapping(func(k *schema.Keys, p *pathSpec) {
		k.Optional(labelsKey, labelStack.Into(&p.labels), doc)
		p.hop.declare(k)
		k.Default("weight", schema.Integer[uint16](1, MaxWeight).Into(&p.weight), "1", "its share of the flows, against the other paths' weights")
	}), MaxPaths)
}

// pathSpecs returns an entry's paths, or else its own keys as the only one.
func (r *resolver) pathSpecs(own pathSpec, listed []pathSpec, labelsKey string) []pathSpec {
	if !own.Has("paths") {
		return []pathSpec{own}
	}
	for _, key := range []string{labelsKey, "port", "via", "vlan"} {
		if own.Has(key) {
			r.Refuse(own.At(key), "an entry cannot have both paths and %s; move it into each path", key)
		}
	}
	if len(listed) == 0 {
		r.Refuse(own.At("paths"), "is empty; list the paths, each with via or port, or remove it")
		return []pathSpec{{Located: schema.Located{Node: &tree.Node{Bad: true}}}}
	}
	for _, s := range listed {
		if !s.Has("via") && !s.Has("port") {
			r.Refuse(s.Node, "the path names no way out; add via or port")
		}
	}
	return listed
}

// paths resolves an entry's paths. With encapsulated, those without labels need a next hop's address too.
func (r *resolver) paths(specs []pathSpec, encapsulated bool) []Path {
	paths := make([]Path, len(specs))
	for i, s := range specs {
		p := Path{Labels: dropImplicitNulls(slices.Clone(s.labels)), Weight: s.weight}
		p.NextHop = r.entryHop(s.Node, s.hop, encapsulated || len(p.Labels) > 0)
		same := slices.IndexFunc(paths[:i], func(q Path) bool { return q.NextHop == p.NextHop && slices.Equal(q.Labels, p.Labels) })
		if same >= 0 && p.NextHop.Port != NoPort && !specs[same].Bad {
			r.Refuse(s.Node, "has the next hop and labels of %s; keep only one, and raise its weight", specs[same].Mention())
		}
		paths[i] = p
	}
	return paths
}

// several returns what an entry keeps of its paths, beside the first.
func several(paths []Path) []Path {
	if len(paths) < 2 {
		return nil
	}
	return paths
}

func (p Path) labelled() bool { return len(p.Labels) > 0 }
