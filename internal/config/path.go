package config

import (
	"hash/maphash"
	"slices"

	"pcnd/internal/config/schema"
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

// resolvedPath is a path, and the mapping that it was read from.
type resolvedPath struct {
	Path
	schema.Located
}

func (p resolvedPath) labelled() bool { return len(p.Labels) > 0 }

func (p Path) sameWay(q Path) bool { return p.NextHop == q.NextHop && slices.Equal(p.Labels, q.Labels) }

// paths resolves an entry's listed paths, or else its own keys as the only one. With encapsulated, a path
// without labels needs a next hop's address too. The result lasts until the next call.
func (r *resolver) paths(own *pathSpec, listed []pathSpec, labelsKey string, encapsulated bool) []resolvedPath {
	paths := r.pathLists.current[:0]
	if !own.Has("paths") {
		return append(paths, r.path(own, encapsulated))
	}
	for _, key := range []string{labelsKey, "port", "via", "vlan"} {
		if own.Valid(key) {
			r.Unreadable(own.At(key), "an entry cannot have both paths and %s; move it into each path", key)
		}
	}
	if len(listed) == 0 {
		r.Unreadable(own.At("paths"), "is empty; list the paths, each with via or port, or remove it")
		return append(paths, resolvedPath{Path{NextHop: NextHop{Port: NoPort}}, own.Located})
	}
	for i := range listed {
		p := r.path(&listed[i], encapsulated)
		same := slices.IndexFunc(paths, func(q resolvedPath) bool { return !q.Bad && q.sameWay(p.Path) })
		if !p.Has("via") && !p.Has("port") {
			r.Refuse(p.Node, "the path names no way out; add via or port")
		} else if same >= 0 && p.NextHop.Port != NoPort {
			r.Refuse(p.Node, "has the next hop and labels of %s; keep only one, and raise its weight", paths[same].Mention())
		}
		paths = append(paths, p)
	}
	return paths
}

func (r *resolver) path(s *pathSpec, encapsulated bool) resolvedPath {
	labels := dropImplicitNulls(s.labels)
	return resolvedPath{Path{labels, r.entryHop(s.Node, s.hop, encapsulated || len(labels) > 0), s.weight}, s.Located}
}

// pathLists lets entries with equal paths share them: a large table has far fewer lists than entries.
type pathLists struct {
	current [MaxPaths]resolvedPath
	hash    maphash.Hash
	byHash  map[uint64][]Path
}

// keep returns the fields of an entry that has paths.
func (l *pathLists) keep(paths []resolvedPath) (labels []uint32, hop NextHop, list []Path) {
	if len(paths) == 1 {
		return paths[0].Labels, paths[0].NextHop, nil
	}
	l.hash.Reset()
	for _, p := range paths {
		var stack [MaxPush]uint32
		copy(stack[:], p.Labels)
		maphash.WriteComparable(&l.hash, stack)
		maphash.WriteComparable(&l.hash, p.NextHop)
		maphash.WriteComparable(&l.hash, p.Weight)
	}
	sum := l.hash.Sum64()
	list = l.byHash[sum]
	if !slices.EqualFunc(list, paths, func(p Path, q resolvedPath) bool { return p.sameWay(q.Path) && p.Weight == q.Weight }) {
		list = make([]Path, len(paths))
		for i, p := range paths {
			list[i] = p.Path
		}
		l.byHash[sum] = list
	}
	return list[0].Labels, list[0].NextHop, list
}
