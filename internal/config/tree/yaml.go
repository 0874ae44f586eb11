package tree

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v3"
)

// maxPunctuation bounds the library's tree, which is built before any value can be counted.
const maxPunctuation = 10_000_000

// blankTabs are on lines that hold nothing else, or a comment. YAML allows them, but not the library.
var blankTabs = regexp.MustCompile(`(?m)^ *\t[ \t]*(#|$)`)

// ParseYAML reads UTF-8 text.
func ParseYAML(data []byte) (*Node, error) {
	if bytes.IndexByte(data, '\t') >= 0 {
		data = blankTabs.ReplaceAllFunc(data, func(b []byte) []byte { return bytes.ReplaceAll(b, []byte("\t"), []byte(" ")) })
	}
	if len(data) < largeFile {
		return new(yamlReader).parse(data)
	}
	return parseLargeYAML(data)
}

func parseLargeYAML(data []byte) (*Node, error) {
	text, y := asText(data), new(yamlReader)
	// The library takes these for line ends too, so its line numbers would differ.
	if !strings.Contains(text, "\u0085") && !strings.Contains(text, "\u2028") && !strings.Contains(text, "\u2029") {
		text, y.runs = cutTables(&y.builder, text)
	}
	root, err := y.parse([]byte(text))
	if err == nil && len(y.runs) > 0 {
		// What looked like list items was something else, such as the inside of a string.
		return new(yamlReader).parse(data)
	}
	return root, err
}

type yamlReader struct {
	builder
	aliases int         // being expanded now
	anchors int         // being read now
	aliased int         // values that aliases have added
	runs    map[int]cut // what cutTables read, until it is put back
}

func (y *yamlReader) parse(data []byte) (*Node, error) {
	marks := 0
	for _, mark := range []string{",", ": ", ":\n", "- ", "-\n", "?", "[", "{"} {
		marks += bytes.Count(data, []byte(mark))
	}
	if marks > maxPunctuation {
		return nil, &syntaxError{0, "too many values for YAML of this form; write each list item on its own lines without anchors, or use JSON"}
	}
	root := &Node{Line: 1}
	for decoder := yaml.NewDecoder(bytes.NewReader(data)); ; {
		var doc yaml.Node
		if err := decoder.Decode(&doc); errors.Is(err, io.EOF) {
			return root, nil
		} else if err != nil {
			return nil, yamlError(err, data, marks)
		}
		if len(doc.Content) == 0 || doc.Content[0].Tag == "!!null" {
			continue
		}
		if root.Kind != Null {
			return nil, &syntaxError{doc.Line, "a second YAML document; remove the --- between the two"}
		}
		var err error
		if root, err = y.convert(doc.Content[0], 0); err != nil {
			return nil, err
		}
	}
}

func (y *yamlReader) convert(from *yaml.Node, depth int) (*Node, error) {
	if from.Kind == yaml.AliasNode {
		y.aliases++
		defer func() { y.aliases-- }()
		return y.convert(from.Alias, depth+1)
	}
	if y.aliases > 0 {
		if y.aliased++; y.aliased > maxAliased {
			return nil, &syntaxError{from.Line, fmt.Sprintf("aliases expand to more than %d values; write the values out", maxAliased)}
		}
	}
	n, err := y.newNode(Scalar, from.Line, depth)
	if err != nil {
		return nil, err
	}
	if from.Style&yaml.TaggedStyle != 0 && !strings.HasPrefix(from.Tag, "!!") {
		return nil, &syntaxError{from.Line, fmt.Sprintf("YAML reads %s as a tag; put the value in quotes", Quote(from.Tag))}
	}
	if n.Anchor = from.Anchor != ""; n.Anchor {
		y.anchors++
		defer func() { y.anchors-- }()
	}
	switch from.Kind {
	case yaml.MappingNode:
		n.Kind = Map
		return n, y.fill(n, from, depth)
	case yaml.SequenceNode:
		n.Kind, n.Children = List, make([]*Node, 0, len(from.Content))
		for _, item := range from.Content {
			// Under an anchor, an alias would find only the placeholder.
			if cut, ok := y.runs[item.Line]; ok && cut.depth == depth+1 && y.anchors == 0 && item.Value == "~" {
				delete(y.runs, item.Line)
				n.Add(&Node{run: cut.run})
				continue
			}
			child, err := y.convert(item, depth+1)
			if err != nil {
				return nil, err
			}
			n.Add(child)
		}
	default:
		n.Text = from.Value
		if from.Tag == "!!null" {
			n.Kind = Null
		}
	}
	return n, nil
}

func (y *yamlReader) fill(n *Node, from *yaml.Node, depth int) error {
	var merged []*Node
	n.Children = make([]*Node, 0, len(from.Content)/2)
	for i := 0; i+1 < len(from.Content); i += 2 {
		key := from.Content[i]
		if key.Kind != yaml.ScalarNode {
			return &syntaxError{key.Line, "a key must be a plain word; look for doubled braces or a stray ?"}
		}
		child, err := y.convert(from.Content[i+1], depth+1)
		if err != nil {
			return err
		}
		if key.Tag == "!!merge" {
			merged = append(merged, child.Items()...)
			continue
		}
		child.Key, child.Line = keyName(key.Value), int32(key.Line)
		n.Add(child)
	}
	return merge(n, merged)
}

// merge applies YAML's << key: a mapping's own keys win, then earlier sources.
func merge(n *Node, sources []*Node) error {
	if len(sources) == 0 {
		return nil
	}
	taken, counted := map[string]bool{}, 0
	for _, source := range sources {
		if source.Kind != Map {
			return &syntaxError{int(source.Line), "<< merges mappings only; point it at the anchor of one"}
		}
		for ; counted < len(n.Children); counted++ {
			taken[n.Children[counted].Key] = true
		}
		for _, child := range source.Children {
			if !taken[child.Key] {
				n.Add(child)
			}
		}
	}
	return nil
}
