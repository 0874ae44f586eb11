package config

import (
	"fmt"
	"slices"
	"strings"
)

// shape describes what a setting accepts, apart from where it is stored.
type shape struct {
	kind     nodeKind
	expects  string    // for messages: "a whole number from 0 to 7"
	words    []string  // the names that a scalar may be
	integer  bool      // a scalar may be a number from min to max
	min, max int       // for a list, max bounds its length, unless 0
	decimal  bool      // a scalar may be any number
	freeText bool      // a scalar may hold commas
	item     *shape    // of a list
	keys     []keyInfo // of a mapping

	accepts func(string) bool // of a scalar
}

// keyInfo describes one key of a mapping.
type keyInfo struct {
	name     string
	fallback string // the default as a file would spell it, or required, or optional
	doc      string
	shape    *shape
}

// What a key has in place of a default.
const (
	required = "(required)"
	optional = ""
)

func (s *shape) names() []string {
	names := make([]string, len(s.keys))
	for i, k := range s.keys {
		names[i] = k.name
	}
	return names
}

// reader stores settings of one shape in a V.
type reader[V any] struct {
	*shape
	read  func(r *report, n *node, into *V)
	reset func(into *V) // fills in a mapping's defaults; nil for other shapes
}

// binding ties a key to a field of T.
type binding[T any] struct {
	keyInfo
	read  func(r *report, n *node, into *T)
	reset func(into *T)
}

// key declares one key of a mapping that is read into a T.
func key[T, V any](name string, as reader[V], fallback, doc string, field func(*T) *V) binding[T] {
	b := binding[T]{
		keyInfo: keyInfo{name, fallback, doc, as.shape},
		read:    func(r *report, n *node, into *T) { as.read(r, n, field(into)) },
	}
	if as.reset != nil {
		b.reset = func(into *T) { as.reset(field(into)) }
	}
	if fallback != required && fallback != optional {
		var value V
		var r report
		as.read(&r, &node{kind: scalarNode, text: fallback}, &value)
		if err := r.errors.err(); err != nil {
			panic(fmt.Sprintf("config: default of %s: %v", name, err))
		}
		b.reset = func(into *T) { *field(into) = value }
	}
	return b
}

// written is embedded in a struct that needs to know where it was read from.
// Its node is nil if the file lacks that mapping.
type written struct{ *node }

func (w *written) readFrom(n *node) { w.node = n }

type located interface{ readFrom(n *node) }

// mapping reads a mapping that has the given keys and no others.
func mapping[T any](keys ...binding[T]) reader[T] {
	s := &shape{kind: mapNode}
	for _, k := range keys {
		s.keys = append(s.keys, k.keyInfo)
	}
	names := s.names()
	s.expects = "a mapping of " + oneOf(names)
	reset := func(into *T) {
		for i := range keys {
			if keys[i].reset != nil {
				keys[i].reset(into)
			}
		}
	}
	read := func(r *report, n *node, into *T) {
		if l, ok := any(into).(located); ok {
			l.readFrom(n)
		}
		if n.kind != mapNode {
			s.misshapen(r, n)
			return
		}
		r.within = append(r.within, opened{s, n})
		var seen, excused uint64 // a bit for each key
		for _, kid := range n.kids {
			i := slices.Index(names, kid.key)
			switch {
			case i < 0:
				if meant := s.unknownKey(r, kid); meant >= 0 {
					excused |= 1 << meant
				}
				continue
			case seen>>i&1 == 1:
				repeatedKey(r, kid)
			case kid.kind != nullNode:
				keys[i].read(r, kid, into)
			case kid.text == "" && keys[i].shape.kind == scalarNode:
				r.unreadable(kid, "has no value; write %s, or remove the key", keys[i].shape.expects)
				excused |= 1 << i
			case kid.text == "" && len(keys[i].shape.requiredKeys()) > 0:
				r.warn(kid, "is empty, so it has no effect; indent %s under it, or remove it", keys[i].shape.requiredKeys()[0])
			}
			seen |= 1 << i
		}
		r.within = r.within[:len(r.within)-1]
		for i := range keys {
			if k := &keys[i]; k.fallback == required && excused>>i&1 == 0 && !n.has(k.name) {
				r.unreadable(n, "%s is missing; add it: %s", k.name, k.doc)
			}
		}
	}
	return reader[T]{s, read, reset}
}

func repeatedKey(r *report, n *node) {
	first := n
	if !r.errors.full() {
		first = n.parent.kids[slices.IndexFunc(n.parent.kids, func(kid *node) bool { return kid.key == n.key })]
	}
	r.unreadable(n, "repeated key, first on line %d; keep only one", first.line)
}

// listOf reads a list of up to most items (0 for any number). One item needs no brackets.
func listOf[V any](item reader[V], most int) reader[[]V] {
	s := &shape{kind: listNode, item: item.shape, max: most, expects: "a list, each item " + item.expects}
	return reader[[]V]{shape: s, read: func(r *report, n *node, into *[]V) {
		if item.keyedByName(n) {
			r.unreadable(n, `is a list; start each item with its name, as in "- name: %s"`, clip(n.kids[0].key))
			return
		}
		items := n.items()
		if most > 0 && len(items) > most {
			r.unreadable(n, "has %d items; keep at most %d", len(items), most)
			items = items[:most]
		}
		if len(items) == 0 {
			return
		}
		*into = make([]V, len(items))
		for i, kid := range items {
			if item.reset != nil {
				item.reset(&(*into)[i])
			}
			if item.several(kid) {
				r.unreadable(kid, "%s is several values; list each in [brackets], with commas between", quote(kid.text))
				item.read(new(report), kid, &(*into)[i]) // only so that a mapping knows its node
				continue
			}
			item.read(r, kid, &(*into)[i])
		}
	}}
}

// pointerTo reads a mapping that few entries have, so that it takes no room in the others.
func pointerTo[V any](as reader[V]) reader[*V] {
	return reader[*V]{shape: as.shape, read: func(r *report, n *node, into **V) {
		*into = new(V)
		as.reset(*into)
		as.read(r, n, *into)
	}}
}

// shorthand lets a scalar stand for a mapping that has only its first key.
func shorthand[V any](as reader[V]) reader[V] {
	long := as.read
	as.accepts = as.keys[0].shape.accepts
	as.read = func(r *report, n *node, into *V) {
		if n.kind == scalarNode {
			n.kind = mapNode
			n.add(&node{kind: scalarNode, key: as.keys[0].name, text: n.text, line: n.line})
		}
		long(r, n, into)
	}
	return as
}

// scalar reads one value. An error from parse gives the cause and the remedy.
func scalar[V any](s shape, parse func(string) (V, error)) reader[V] {
	s.kind = scalarNode
	s.accepts = func(text string) bool {
		_, err := parse(strings.TrimSpace(text))
		return err == nil
	}
	return reader[V]{shape: &s, read: func(r *report, n *node, into *V) {
		if n.kind != scalarNode {
			s.misshapen(r, n)
			return
		}
		value, err := parse(strings.TrimSpace(n.text))
		if err != nil {
			r.unreadable(n, "%v", err)
			return
		}
		if s.freeText {
			r.warnOfText(n)
		}
		*into = value
	}}
}
