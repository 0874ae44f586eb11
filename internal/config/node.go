package config

import (
	"bytes"
	"fmt"
	"strings"
	"unicode"
)

type nodeKind uint8

const (
	nullNode nodeKind = iota
	scalarNode
	listNode
	mapNode
)

// node is a value as it was written, in any format. Scalars stay text, so no
// number is narrowed or rounded before the schema sees it.
type node struct {
	key    string // lower case; empty in a list
	text   string
	kids   []*node
	parent *node
	line   int32
	index  int32 // among its parent's kids
	kind   nodeKind
	bad    bool // it, or something in it, was unreadable
	anchor bool // it has a YAML anchor
	env    bool // it came from the PCND_ variable named after its path
}

func (n *node) add(kid *node) *node {
	if n.kids == nil {
		n.kids = make([]*node, 0, 4)
	}
	kid.parent, kid.index = n, int32(len(n.kids))
	n.kids = append(n.kids, kid)
	return kid
}

// get returns the value of a key, or nil if it is absent or null.
func (n *node) get(key string) *node {
	if n == nil {
		return nil
	}
	for _, kid := range n.kids {
		if kid.key == key && kid.kind != nullNode {
			return kid
		}
	}
	return nil
}

func (n *node) has(key string) bool { return n.get(key) != nil }

// ok reports whether a key is present and was read.
func (n *node) ok(key string) bool { return n.has(key) && !n.spoilt(key) }

// spoilt reports whether a key is present and unreadable.
func (n *node) spoilt(key string) bool {
	kid := n.get(key)
	return kid != nil && kid.bad
}

// at returns where to report a key: its value, or else the mapping that lacks it.
func (n *node) at(key string) *node {
	if kid := n.get(key); kid != nil {
		return kid
	}
	return n
}

// items returns a list's items; anything else stands for a list of one.
func (n *node) items() []*node {
	if n.kind == listNode {
		return n.kids
	}
	return []*node{n}
}

func (n *node) spoil() {
	for ; n != nil; n = n.parent {
		n.bad = true
	}
}

func (n *node) path() string {
	switch {
	case n.parent == nil:
		return ""
	case n.parent.kind == listNode:
		return fmt.Sprintf("%s[%d]", n.parent.path(), n.index)
	case n.parent.parent == nil:
		return strings.Clone(clip(n.key))
	}
	return n.parent.path() + "." + clip(n.key)
}

func (n *node) place(file string) Place {
	for up := n; up != nil; up = up.parent {
		if up.env {
			return Place{File: variableFor(up.path()), Key: n.path()}
		}
	}
	return Place{File: file, Line: int(n.line), Key: n.path()}
}

// mention names a node in a message about another.
func (n *node) mention() string {
	p := n.place("")
	if p.Line == 0 {
		return p.Key
	}
	return fmt.Sprintf("%s (line %d)", p.Key, p.Line)
}

func (n *node) describe() string {
	switch n.kind {
	case listNode:
		return "a list"
	case mapNode:
		return "a mapping"
	case scalarNode:
		return quote(n.text)
	default:
		return "nothing"
	}
}

// builder makes nodes, within the limits on a file.
type builder struct {
	values int
	spare  []node // allocated in batches, to spare the collector on a large file
}

func (b *builder) node(kind nodeKind, line, depth int) (*node, error) {
	b.values++
	if b.values > maxValues {
		return nil, tooManyValues(line)
	}
	if depth > maxNesting {
		return nil, tooDeep(line)
	}
	if len(b.spare) == 0 {
		b.spare = make([]node, min(b.values, 1024))
	}
	n := &b.spare[0]
	b.spare = b.spare[1:]
	n.kind, n.line = kind, int32(line)
	return n, nil
}

// countAhead refuses JSON or TOML by its punctuation, before a tree takes up gigabytes.
func countAhead(data []byte) error {
	if len(data) < maxValues {
		return nil
	}
	count := func(mark string) int { return bytes.Count(data, []byte(mark)) }
	if count(",")+count("[")+count("{")-count("[]")-count("{}") > maxValues {
		return tooManyValues(0)
	}
	return nil
}

func tooManyValues(line int) error {
	return &syntaxError{line, fmt.Sprintf("more than %d values; remove or aggregate entries", maxValues)}
}

func tooDeep(line int) error {
	return &syntaxError{line, fmt.Sprintf("nested more than %d deep, which no setting is; look for a missing bracket", maxNesting)}
}

// keyName also drops what cannot be seen, such as the byte-order mark of a file that was appended.
func keyName(s string) string {
	return strings.ToLower(strings.TrimFunc(s, func(r rune) bool {
		return unicode.IsSpace(r) || r > unicode.MaxASCII && unicode.Is(unicode.Cf, r)
	}))
}
