package tree

import (
	"encoding/json"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// AppendBlock writes a mapping in YAML, a key a line. The first starts with first, the rest with indent.
func AppendBlock(b []byte, n *Node, first, indent string) []byte {
	for _, child := range n.Children {
		b, first = AppendPair(b, child.Key, child, first, indent), indent
	}
	return b
}

// AppendPair writes one key of such a block.
func AppendPair(b []byte, key string, n *Node, first, indent string) []byte {
	b = append(b, first+key+":"...)
	nested := slices.ContainsFunc(n.Children, func(child *Node) bool { return child.Kind == Map })
	switch {
	case n.Kind == Map && (nested || indent == "" || len(n.Children) > 4):
		return AppendBlock(append(b, '\n'), n, indent+"  ", indent+"  ")
	case nested:
		for _, item := range n.Children {
			b = AppendFlow(append(b, "\n"+indent+"  - "...), item, AsYAML)
		}
		return append(b, '\n')
	}
	return append(AppendFlow(append(b, ' '), n, AsYAML), '\n')
}

// AppendFlow writes a value on one line, with its text in the given style.
func AppendFlow(b []byte, n *Node, style func([]byte, string) []byte) []byte {
	brackets := "[]"
	switch n.Kind {
	case Null:
		return append(b, "null"...)
	case Literal:
		return append(b, n.Text...)
	case Scalar:
		return style(b, n.Text)
	case Map:
		brackets = "{}"
	}
	b = append(b, brackets[0])
	for i, child := range n.Children {
		if i > 0 {
			b = append(b, ", "...)
		}
		if n.Kind == Map {
			b = append(style(b, child.Key), ": "...)
		}
		b = AppendFlow(b, child, style)
	}
	return append(b, brackets[1])
}

// AsJSON is the style of JSON strings.
func AsJSON(b []byte, text string) []byte {
	for i := range len(text) {
		if c := text[i]; c < ' ' || c == '"' || c == '\\' {
			quoted, _ := json.Marshal(text) // a string always can be
			return append(b, quoted...)
		}
	}
	return append(append(append(b, '"'), text...), '"')
}

var (
	plainWord = regexp.MustCompile(`^[A-Za-z0-9][-A-Za-z0-9._/]*$`)
	// What one YAML reader or another would take for a null, a boolean, a number or a date.
	otherType = regexp.MustCompile(`^(?i:null|true|false|yes|no|on|off|y|n|0[xob]\w+|[\d_]+\.?[\d_]*(e-?\d+)?|\d+-\d+-\d+)$`)
)

// AsYAML is the style that quotes only what YAML would misread.
func AsYAML(b []byte, text string) []byte {
	if plainWord.MatchString(text) && (strings.Contains(text, "/") || !otherType.MatchString(text)) {
		return append(b, text...)
	}
	return strconv.AppendQuote(b, text)
}
