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
			for item := range n.Stream() {
				put(k.Name, item)
			}
		default:
			put(k.Name, n)
		}
	}
	_ = w.Close()
	return bytes.Clone(packed.Bytes())
}

// Format appends a top-level value or, after an empty list, one of its items. A nil node ends the file.
type Format func(b []byte, key string, n *tree.Node, item bool) []byte

// Print writes p in its usual spelling, with the defaults filled in. Each value is first shown to
// amend, which may change it, and reports whether to print it even if the file lacks it.
func (s *Schema) Print(w io.Writer, p Packed, format Format, amend func(key string, n *tree.Node, item bool) bool) error {
	in, out := bufio.NewReader(flate.NewReader(bytes.NewReader(p))), bufio.NewWriter(w)
	for last := ""; ; {
		line, err := in.ReadString('\n')
		if errors.Is(err, io.EOF) {
			_, _ = out.Write(format(nil, "", nil, false)) // Flush reports it
			return out.Flush()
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
		if always := amend(key, n, item); absent && (!always || of.Kind == tree.List) {
			continue
		}
		if n = of.complete(n); n.Kind != tree.Map || len(n.Children) > 0 {
			if _, err := out.Write(format(out.AvailableBuffer(), key, n, item)); err != nil {
				return err
			}
		}
	}
}

// YAML writes one item a line, but each item of the list named blocks as a block.
func YAML(blocks string) Format {
	opened := false // a list's key is written, and none of its items
	return func(b []byte, key string, n *tree.Node, item bool) []byte {
		if opened && item {
			b = append(b, '\n')
		} else if opened {
			b = append(b, " []\n"...)
		}
		switch opened = n != nil && n.Kind == tree.List; {
		case n == nil:
			return b
		case opened:
			return append(b, key+":"...)
		case item && key == blocks:
			return tree.AppendBlock(b, n, "  - ", "    ")
		case item:
			return append(tree.AppendFlow(append(b, "  - "...), n, tree.AsYAML), '\n')
		}
		return tree.AppendPair(b, key, n, "", "")
	}
}

// JSON writes one top-level value or item a line.
func JSON() Format {
	beforeKey, beforeItem, closer := "{", "", ""
	return func(b []byte, key string, n *tree.Node, item bool) []byte {
		switch {
		case n == nil:
			return append(b, closer+"\n}\n"...)
		case item:
			b = append(b, beforeItem+"\n    "...)
			beforeItem, closer = ",", "\n  ]"
		default:
			b = append(b, closer+beforeKey+"\n  \""+key+"\": "...)
			if beforeKey, beforeItem, closer = ",", "", ""; n.Kind == tree.List {
				closer = "]"
				return append(b, '[')
			}
		}
		return tree.AppendFlow(b, n, tree.AsJSON)
	}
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
	switch s.Type {
	case booleanType:
		return strconv.FormatBool(*Boolean.Read(new(tree.Report), &tree.Node{Kind: tree.Scalar, Text: text})), tree.Literal
	case integerType:
		if n, ok := parseInt(text); ok {
			return strconv.Itoa(n), tree.Literal
		}
	case decimalType:
		if v, err := strconv.ParseFloat(text, 64); err == nil {
			return strconv.FormatFloat(v, 'f', -1, 64), tree.Literal
		}
	}
	if i := slices.IndexFunc(s.words, func(w string) bool { return sameWord(w, text) }); i >= 0 {
		return s.words[i], tree.Scalar
	}
	return text, tree.Scalar
}
