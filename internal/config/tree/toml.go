package tree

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

func parseTOML(data []byte) (*Node, error) {
	if err := countAhead(data); err != nil {
		return nil, err
	}
	t := tomlReader{lines: lineCounter{data: data}}
	root := &Node{Kind: Map, Line: 1}
	table, opened := root, map[*Node]bool{}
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
		return nil, invalidAt("TOML", data, offset, err.Error(), "check the brackets, and put text in quotes", tomlHints)
	}
	return root, nil
}

// walk follows a dotted key. It returns the table that holds its last part,
// and an unattached node for that part.
func (t *tomlReader) walk(table *Node, e *unstable.Node) (parent, last *Node, err error) {
	depth := 0
	for parts := e.Key(); parts.Next(); depth++ {
		if last != nil {
			next := table.Get(last.Key)
			if next != nil && next.Kind == List && len(next.Children) > 0 {
				next = next.Children[len(next.Children)-1]
			}
			if next == nil || next.Kind != Map {
				next = table.Add(last)
			}
			table = next
		}
		line := t.lines.at(int(parts.Node().Raw.Offset))
		if len(table.Children) > maxTableKeys {
			return nil, nil, &syntaxError{line, fmt.Sprintf("more than %d keys in one table; start each list item with [[name]]", maxTableKeys)}
		}
		if last, err = t.newNode(Map, line, depth); err != nil {
			return nil, nil, err
		}
		last.Key = keyName(string(parts.Node().Data))
	}
	return table, last, nil
}

// open starts a [table]. One opened twice is added twice, and so is refused as a repeated key.
func (t *tomlReader) open(root *Node, e *unstable.Node, opened map[*Node]bool) (*Node, error) {
	parent, fresh, err := t.walk(root, e)
	if err != nil {
		return nil, err
	}
	table := parent.Get(fresh.Key)
	if table == nil || table.Kind != Map || opened[table] {
		table = parent.Add(fresh)
	}
	opened[table] = true
	return table, nil
}

func (t *tomlReader) appendTable(root *Node, e *unstable.Node) (*Node, error) {
	parent, item, err := t.walk(root, e)
	if err != nil {
		return nil, err
	}
	list := parent.Get(item.Key)
	if list == nil || list.Kind != List {
		list = parent.Add(&Node{Kind: List, Key: item.Key, Line: item.Line})
	}
	item.Key = ""
	return list.Add(item), nil
}

func (t *tomlReader) assign(table *Node, e *unstable.Node, depth int) error {
	parent, n, err := t.walk(table, e)
	if err != nil {
		return err
	}
	return t.fill(parent.Add(n), e.Value(), depth+1)
}

func (t *tomlReader) fill(n *Node, from *unstable.Node, depth int) error {
	if depth > maxNesting {
		return tooDeep(int(n.Line))
	}
	switch from.Kind {
	case unstable.InlineTable:
		for children := from.Children(); children.Next(); {
			if err := t.assign(n, children.Node(), depth); err != nil {
				return err
			}
		}
	case unstable.Array:
		n.Kind = List
		for children := from.Children(); children.Next(); {
			line := int(n.Line)
			if raw := children.Node().Raw; raw.Length > 0 {
				line = t.lines.at(int(raw.Offset))
			}
			item, err := t.newNode(Map, line, depth)
			if err != nil {
				return err
			}
			if err := t.fill(n.Add(item), children.Node(), depth+1); err != nil {
				return err
			}
		}
	default:
		n.Kind, n.Text = Scalar, string(from.Data)
	}
	return nil
}
