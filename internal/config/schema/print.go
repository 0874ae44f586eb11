package schema

import (
	"bufio"
	"bytes"
	"compress/flate"
	"errors"
	"io"
	"slices"
	"strconv"
	"strings"

	"pcnd/internal/config/tree"
)

// Packed is a valid file in far less room than its tree. It is
// deflated text: each line has a top-level key, a space, and in JSON its value or, after a
// line with [], one of its items. So a table can be printed without ever being a tree again.
type Packed []byte

// Pack packs a tree that was read without error.
func (s *Schema) Pack(root *tree.Node) Packed {
	var packed bytes.Buffer
	// The level is valid, and writes to a buffer cannot fail.
	w, _ := flate.NewWriter(&packed, flate.BestSpeed)
	var line []byte
	put := func(key string, n *tree.Node) {
		line = append(tree.AppendFlow(append(append(line[:0], key...), ' '), n, tree.AsJSON), '\n')
		_, _ = w.Write(line)
	}
	for _, k := range s.Keys {
		switch n := root.Get(k.Name); {
		case n == nil:
			put(k.Name, &tree.Node{Kind: tree.Null})
		case k.Kind == tree.List:
			put(k.Name, &tree.Node{Kind: tree.List})
			for _, item := range n.Items() {
				put(k.Name, item)
			}
		default:
			put(k.Name, n)
		}
	}
	_ = w.Close()
	return bytes.Clone(packed.Bytes())
}

// Sections visits each top-level value or, after an empty list, its items.
type Sections func(visit func(key string, n *tree.Node, item bool) error) error

// Unpack gives the values of p in their usual spelling, with their defaults. Each is first shown to
// amend, which may change it, and reports whether to keep it if the file lacks it.
func (s *Schema) Unpack(p Packed, amend func(key string, n *tree.Node, item bool) bool) Sections {
	return func(visit func(string, *tree.Node, bool) error) error {
		for r, last := bufio.NewReader(flate.NewReader(bytes.NewReader(p))), ""; ; {
			line, err := r.ReadString('\n')
			if errors.Is(err, io.EOF) {
				return nil
			} else if err != nil {
				return err
			}
			key, value, _ := strings.Cut(line, " ")
			n, err := tree.ParseJSON([]byte(value))
			if err != nil {
				return err
			}
			of, item, absent := s.Keys[s.index(key)].Schema, key == last, n.Kind == tree.Null
			if last = key; item {
				of = of.Item
			}
			if keep := amend(key, n, item); absent && (!keep || of.Kind == tree.List) {
				continue
			}
			if n = of.complete(n); n.Kind != tree.Map || len(n.Children) > 0 {
				if err := visit(key, n, item); err != nil {
					return err
				}
			}
		}
	}
}

// WriteYAML writes one item a line, but each item of the list named tall as a block.
func (sections Sections) WriteYAML(w io.Writer, tall string) error {
	out := bufio.NewWriter(w)
	var text []byte
	inList := false // a list's key is written, and none of its items
	err := sections(func(key string, n *tree.Node, item bool) error {
		if text = text[:0]; inList && item {
			text = append(text, '\n')
		} else if inList {
			text = append(text, " []\n"...)
		}
		switch inList = n.Kind == tree.List; {
		case inList:
			text = append(text, key+":"...)
		case item && key == tall:
			text = tree.AppendBlock(text, n, "  - ", "    ")
		case item:
			text = append(tree.AppendFlow(append(text, "  - "...), n, tree.AsYAML), '\n')
		default:
			text = tree.AppendPair(text, key, n, "", "")
		}
		_, err := out.Write(text)
		return err
	})
	if err != nil {
		return err
	}
	if inList {
		_, _ = out.WriteString(" []\n") // Flush reports it
	}
	return out.Flush()
}

// WriteJSON writes one top-level value or item a line.
func (sections Sections) WriteJSON(w io.Writer) error {
	out := bufio.NewWriter(w)
	var text []byte
	beforeKey, beforeItem, closer := "{", "", ""
	err := sections(func(key string, n *tree.Node, item bool) error {
		if item {
			text = tree.AppendFlow(append(text[:0], beforeItem+"\n    "...), n, tree.AsJSON)
			beforeItem, closer = ",", "\n  ]"
		} else {
			text = append(text[:0], closer+beforeKey+"\n  \""+key+"\": "...)
			if beforeKey, beforeItem, closer = ",", "", ""; n.Kind == tree.List {
				text, closer = append(text, '['), "]"
			} else {
				text = tree.AppendFlow(text, n, tree.AsJSON)
			}
		}
		_, err := out.Write(text)
		return err
	})
	if err != nil {
		return err
	}
	_, _ = out.WriteString(closer + "\n}\n") // Flush reports it
	return out.Flush()
}

// complete returns a valid value in its usual spelling, with its keys in order and their defaults.
func (s *Schema) complete(n *tree.Node) *tree.Node {
	out := &tree.Node{Kind: s.Kind}
	switch s.Kind {
	case tree.List:
		for _, item := range n.Items() {
			out.Add(s.Item.complete(item))
		}
	case tree.Map:
		for _, k := range s.Keys {
			child := n.Get(k.Name)
			switch {
			case child != nil:
			case k.Default != "":
				child = &tree.Node{Kind: tree.Scalar, Text: k.Default}
			case k.Kind == tree.Map && len(k.requiredKeys()) == 0:
				child = &tree.Node{Kind: tree.Map}
			default:
				continue
			}
			if child = k.complete(child); child.Kind != tree.Map || len(child.Children) > 0 {
				out.Add(child).Key = k.Name
			}
		}
	default:
		out.Text, out.Kind = s.spell(strings.TrimSpace(n.Text))
	}
	return out
}

func (s *Schema) spell(text string) (string, tree.Kind) {
	switch {
	case s.Type == booleanType:
		return strconv.FormatBool(*Boolean.Read(new(tree.Report), &tree.Node{Kind: tree.Scalar, Text: text})), tree.Literal
	case s.Type == integerType:
		if n, ok := parseInt(text); ok {
			return strconv.Itoa(n), tree.Literal
		}
	case s.Type == decimalType:
		if v, err := strconv.ParseFloat(text, 64); err == nil {
			return strconv.FormatFloat(v, 'f', -1, 64), tree.Literal
		}
	}
	if i := slices.IndexFunc(s.words, func(w string) bool { return sameWord(w, text) }); i >= 0 {
		return s.words[i], tree.Scalar
	}
	return text, tree.Scalar
}
