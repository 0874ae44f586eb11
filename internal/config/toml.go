package config

import (
	"errors"
	"fmt"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
)

// maxTableKeys keeps the search for a table linear in the file's size.
const maxTableKeys = 256

type tomlReader struct {
	builder
	lines lineCounter
}

func parseTOML(data []byte) (*node, error) {
	if err := countAhead(data); err != nil {
		return nil, err
	}
	t := tomlReader{lines: lineCounter{data: data}}
	root := &node{kind: mapNode, line: 1}
	table, opened := root, map[*node]bool{}
	var parser unstable.Parser
	for parser.Reset(data); parser.NextExpression(); {
		var err error
		switch e := parser.Expression(); e.Kind {
		case unstable.Table:
			table, err = t.open(root, e, opened)
		case unstable.ArrayTable:
			table, err = t.appendTable(root, e)
		default:
			err = t.assign(table, e, 0)
		}
		if err != nil {
			return nil, err
		}
	}
	if err := parser.Error(); err != nil {
		offset := len(data)
		if e, ok := errors.AsType[*unstable.ParserError](err); ok && len(e.Highlight) > 0 {
			offset = cap(data) - cap(e.Highlight) // a highlight is a slice of data
		}
		if strings.Contains(err.Error(), "nested more than") {
			return nil, tooDeep(t.lines.at(offset))
		}
		return nil, invalidAt("TOML", data, offset, err.Error(), "check the brackets, and put text in quotes", tomlSlips)
	}
	return root, nil
}

// walk follows a dotted key. It returns the table that holds its last part,
// and an unattached node for that part.
func (t *tomlReader) walk(table *node, e *unstable.Node) (parent, last *node, err error) {
	depth := 0
	for parts := e.Key(); parts.Next(); depth++ {
		if last != nil {
			next := table.get(last.key)
			if next != nil && next.kind == listNode && len(next.kids) > 0 {
				next = next.kids[len(next.kids)-1]
			}
			if next == nil || next.kind != mapNode {
				next = table.add(last)
			}
			table = next
		}
		line := t.lines.at(int(parts.Node().Raw.Offset))
		if len(table.kids) > maxTableKeys {
			return nil, nil, &syntaxError{line, fmt.Sprintf("more than %d keys in one table; start each list item with [[name]]", maxTableKeys)}
		}
		if last, err = t.node(mapNode, line, depth); err != nil {
			return nil, nil, err
		}
		last.key = keyName(string(parts.Node().Data))
	}
	return table, last, nil
}

// open starts a [table]. One opened twice is added twice, and so is refused as a repeated key.
func (t *tomlReader) open(root *node, e *unstable.Node, opened map[*node]bool) (*node, error) {
	parent, fresh, err := t.walk(root, e)
	if err != nil {
		return nil, err
	}
	table := parent.get(fresh.key)
	if table == nil || table.kind != mapNode || opened[table] {
		table = parent.add(fresh)
	}
	opened[table] = true
	return table, nil
}

func (t *tomlReader) appendTable(root *node, e *unstable.Node) (*node, error) {
	parent, item, err := t.walk(root, e)
	if err != nil {
		return nil, err
	}
	list := parent.get(item.key)
	if list == nil || list.kind != listNode {
		list = parent.add(&node{kind: listNode, key: item.key, line: item.line})
	}
	item.key = ""
	return list.add(item), nil
}

func (t *tomlReader) assign(table *node, e *unstable.Node, depth int) error {
	parent, n, err := t.walk(table, e)
	if err != nil {
		return err
	}
	return t.fill(parent.add(n), e.Value(), depth+1)
}

func (t *tomlReader) fill(n *node, from *unstable.Node, depth int) error {
	if depth > maxNesting {
		return tooDeep(int(n.line))
	}
	switch from.Kind {
	case unstable.InlineTable:
		for kids := from.Children(); kids.Next(); {
			if err := t.assign(n, kids.Node(), depth); err != nil {
				return err
			}
		}
	case unstable.Array:
		n.kind = listNode
		for kids := from.Children(); kids.Next(); {
			line := int(n.line)
			if raw := kids.Node().Raw; raw.Length > 0 {
				line = t.lines.at(int(raw.Offset))
			}
			item, err := t.node(mapNode, line, depth)
			if err != nil {
				return err
			}
			if err := t.fill(n.add(item), kids.Node(), depth+1); err != nil {
				return err
			}
		}
	default:
		n.kind, n.text = scalarNode, string(from.Data)
	}
	return nil
}
