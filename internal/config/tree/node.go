package tree

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Kind is the form of a value.
type Kind uint8

// The kinds. A Literal is a number or a boolean that is to be printed without quotes.
const (
	Null Kind = iota
	Scalar
	List
	Map
	Literal
)

// Node is a value as it was written, in any format. Scalars stay text, so no
// number is narrowed or rounded before the schema sees it.
type Node struct {
	Key      string // lower case; empty in a list
	Text     string
	Children []*Node // of a list, use Items or Stream
	Parent   *Node
	run      *run // if not nil, the node stands for these items of its parent
	Line     int32
	Index    int32 // among its parent's children
	Kind     Kind
	Bad      bool // it, or something in it, was unreadable
	Anchor   bool // it has a YAML anchor
	variable bool // it came from the environment variable named after its path
}

// Add appends a child, and returns it.
func (n *Node) Add(child *Node) *Node {
	if n.Children == nil {
		n.Children = make([]*Node, 0, 4)
	}
	child.Parent, child.Index = n, int32(len(n.Children))
	n.Children = append(n.Children, child)
	return child
}

// Child returns the value of a key, which it adds if need be.
func (n *Node) Child(key string, kind Kind) *Node {
	if child := n.Get(key); child != nil {
		return child
	}
	return n.Add(&Node{Key: key, Kind: kind})
}

// Set gives a key a scalar value.
func (n *Node) Set(key, text string) { n.Child(key, Scalar).Text = text }

// Get returns the value of a key, or nil if it is absent or null.
func (n *Node) Get(key string) *Node {
	if n == nil {
		return nil
	}
	for _, child := range n.Children {
		if child.Key == key && child.Kind != Null {
			return child
		}
	}
	return nil
}

// Has reports whether a key is present, and not null.
func (n *Node) Has(key string) bool { return n.Get(key) != nil }

// Valid reports whether a key is present and was read.
func (n *Node) Valid(key string) bool { return n.Has(key) && !n.Invalid(key) }

// Invalid reports whether a key is present and unreadable.
func (n *Node) Invalid(key string) bool {
	child := n.Get(key)
	return child != nil && child.Bad
}

// At returns where to report a key: its value, or else the mapping that lacks it.
func (n *Node) At(key string) *Node { return cmp.Or(n.Get(key), n) }

// Path names a node, as in a[1].b.
func (n *Node) Path() string {
	switch {
	case n.Parent == nil:
		return ""
	case n.Parent.Kind == List:
		return fmt.Sprintf("%s[%d]", n.Parent.Path(), n.Index)
	case n.Parent.Parent == nil:
		return strings.Clone(Clip(n.Key))
	}
	return n.Parent.Path() + "." + Clip(n.Key)
}

// Mention names a node in a message about another.
func (n *Node) Mention() string {
	if n.fileLine() == 0 {
		return n.Path()
	}
	return fmt.Sprintf("%s (line %d)", n.Path(), n.Line)
}

// fileLine is 0 for a value that stands on no line of the file.
func (n *Node) fileLine() int32 {
	if n.variableRoot() != nil {
		return 0
	}
	return n.Line
}

// variableRoot returns the value of the variable that n is part of, or nil.
func (n *Node) variableRoot() *Node {
	for n != nil && !n.variable {
		n = n.Parent
	}
	return n
}

// Describe says in a message what was found.
func (n *Node) Describe() string {
	switch n.Kind {
	case List:
		return "a list"
	case Map:
		return "a mapping"
	case Scalar:
		return Quote(n.Text)
	default:
		return "nothing"
	}
}

// Put puts a variable's value at a path, making the mappings that the file lacks. It
// fails if the path goes through a list item that does not exist.
func (n *Node) Put(steps []string, value *Node) bool {
	for i, step := range steps {
		at := slices.IndexFunc(n.Children, func(child *Node) bool { return child.Key == step })
		if index, err := strconv.Atoi(step); err == nil {
			if n.Kind == Scalar || n.Kind == Map && len(n.Children) > 0 {
				n.wrapInList()
			}
			if n.Kind != List || index >= len(n.Items()) {
				return false
			}
			at, step = index, ""
		} else if at < 0 {
			if n.Kind == Null {
				n.Kind = Map
			}
			at = int(n.Add(&Node{Key: step, Line: n.Line}).Index)
		}
		if i == len(steps)-1 {
			value.Key, value.Parent, value.Index, value.variable = step, n, int32(at), true
			n.Children[at] = value
		}
		n = n.Children[at]
	}
	return true
}

// wrapInList spells out a list of one item that was written without brackets.
func (n *Node) wrapInList() {
	item := &Node{Kind: n.Kind, Text: n.Text, Line: n.Line}
	for _, child := range n.Children {
		item.Add(child)
	}
	n.Kind, n.Children = List, nil
	n.Add(item)
}

// Owners holds the first node that used each value, so that a second use can be refused.
type Owners[K comparable] map[K]*Node

// Claim records the first user of k, and returns it to every later one.
func (o Owners[K]) Claim(k K, n *Node) *Node {
	first := o[k]
	if first == nil {
		o[k] = n
	}
	return first
}
