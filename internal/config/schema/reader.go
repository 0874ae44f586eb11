package schema

import (
	"strings"
	"sync"

	"pcnd/internal/config/tree"
)

// Reader stores settings of one schema in a V.
type Reader[V any] struct {
	*Schema
	read   func(r *binder, n *tree.Node, into *V)
	absent V // a mapping's defaults
}

// binder is one reading of a tree.
type binder struct {
	*tree.Report
	within []openMapping // outermost first
}

// Read reads a tree, and tells r what is wrong with it.
func (as Reader[V]) Read(r *tree.Report, root *tree.Node) *V {
	v := new(V)
	as.read(&binder{Report: r}, root, v)
	return v
}

// Field is a reader together with the place that it fills.
type Field struct {
	*Schema
	read func(r *binder, n *tree.Node)
}

// Into ties a reader to a field of the value that Mapping declares keys for.
func (as Reader[V]) Into(field *V) Field {
	*field = as.absent
	return Field{as.Schema, func(r *binder, n *tree.Node) { as.read(r, n, field) }}
}

// Located is embedded in a struct that needs to know where it was read from.
// Its Node is nil if the file lacks that mapping.
type Located struct{ *tree.Node }

func (l *Located) located() *Located { return l }

// Mapping reads a mapping that has the declared keys and no others. They are declared once, not
// for each of a million items, so they point into one value, which is copied out after each reading.
func Mapping[T any](declare func(*Keys, *T)) Reader[T] {
	var mu sync.Mutex // guards value
	var value T
	s := &Schema{Kind: tree.Map}
	declare(&s.Keys, &value)
	s.Expects = "a mapping of " + OneOf(s.Names())
	defaults := value
	return Reader[T]{s, func(r *binder, n *tree.Node, into *T) {
		mu.Lock()
		defer mu.Unlock()
		defer func() { *into, value = value, defaults }()
		if l, ok := any(&value).(interface{ located() *Located }); ok {
			l.located().Node = n
		}
		s.readKeys(r, n)
	}, defaults}
}

func (s *Schema) readKeys(r *binder, n *tree.Node) {
	if n.Kind != tree.Map {
		s.wrongKind(r, n)
		return
	}
	r.within = append(r.within, openMapping{s, n})
	var first [64]*tree.Node // by key
	var excused uint64       // a bit for each key
	for _, child := range n.Children {
		i := s.index(child.Key)
		switch {
		case i < 0:
			if meant := s.unknownKey(r, child); meant >= 0 {
				excused |= 1 << meant
			}
			continue
		case first[i] != nil:
			r.Unreadable(child, "repeated key, first on line %d; keep only one", first[i].Line)
			continue
		case child.Kind != tree.Null:
			s.Keys[i].read(r, child)
		case child.Text == "" && s.Keys[i].Kind == tree.Scalar:
			r.Unreadable(child, "has no value; write %s, or remove the key", s.Keys[i].Expects)
			excused |= 1 << i
		case child.Text == "" && len(s.Keys[i].requiredKeys()) > 0:
			r.Warn(child, "is empty, so it has no effect; indent %s under it, or remove it", s.Keys[i].requiredKeys()[0])
		}
		first[i] = child
	}
	r.within = r.within[:len(r.within)-1]
	for i := range s.Keys {
		if k := &s.Keys[i]; k.required && excused>>i&1 == 0 && !n.Has(k.Name) {
			r.Unreadable(n, "%s is missing; add it: %s", k.Name, k.Doc)
		}
	}
}

// ListOf reads a list of up to most items (0 for any number). One item needs no brackets.
func ListOf[V any](item Reader[V], most int) Reader[[]V] {
	s := &Schema{Kind: tree.List, Item: item.Schema, max: most, Expects: "a list, each item " + item.Expects}
	return Reader[[]V]{Schema: s, read: func(r *binder, n *tree.Node, into *[]V) {
		if item.keyedByName(n) {
			r.Unreadable(n, `is a list; start each item with its name, as in "- name: %s"`, tree.Clip(n.Children[0].Key))
			return
		}
		items := n.Items()
		if most > 0 && len(items) > most {
			r.Unreadable(n, "has %d items; keep at most %d", len(items), most)
			items = items[:most]
		}
		if len(items) == 0 {
			return
		}
		*into = make([]V, len(items))
		for i, child := range items {
			if item.several(child) {
				r.Unreadable(child, "%s is several values; list each in [brackets], with commas between", tree.Quote(child.Text))
				(*into)[i] = *item.Read(&tree.Report{Variable: r.Variable}, child) // only so that a mapping knows its node
				continue
			}
			item.read(r, child, &(*into)[i])
		}
	}}
}

// PointerTo reads a mapping that few entries have, so that it takes no room in the others.
func PointerTo[V any](as Reader[V]) Reader[*V] { return Convert(as, func(v V) *V { return &v }) }

// Shorthand lets a scalar stand for a mapping that has only its first key.
func Shorthand[V any](as Reader[V]) Reader[V] {
	long := as.read
	as.accepts = as.Keys[0].accepts
	as.read = func(r *binder, n *tree.Node, into *V) {
		if n.Kind == tree.Scalar {
			n.Kind = tree.Map
			n.Add(&tree.Node{Kind: tree.Scalar, Key: as.Keys[0].Name, Text: n.Text, Line: n.Line})
		}
		long(r, n, into)
	}
	return as
}

// Scalar reads one value. An error from parse gives the cause and the remedy.
func Scalar[V any](s Schema, parse func(string) (V, error)) Reader[V] {
	s.Kind = tree.Scalar
	s.accepts = func(text string) bool {
		_, err := parse(strings.TrimSpace(text))
		return err == nil
	}
	return Reader[V]{Schema: &s, read: func(r *binder, n *tree.Node, into *V) {
		if n.Kind != tree.Scalar {
			s.wrongKind(r, n)
			return
		}
		value, err := parse(strings.TrimSpace(n.Text))
		if err != nil {
			r.Unreadable(n, "%v", err)
			return
		}
		if s.Warning != nil {
			if warning := s.Warning(n.Text); warning != "" {
				r.Warn(n, "%s", warning)
			}
		}
		*into = value
	}}
}

// Convert reads a V, and stores what convert makes of it.
func Convert[V, W any](as Reader[V], convert func(V) W) Reader[W] {
	return Reader[W]{Schema: as.Schema, read: func(r *binder, n *tree.Node, into *W) {
		var v V
		as.read(r, n, &v)
		*into = convert(v)
	}}
}
