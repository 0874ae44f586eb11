package schema

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"

	"pcnd/internal/config/tree"
)

// This file works out what was meant by a key or value that the schema does not take as it is.

// unknownKey refuses a key, and returns the index of the one it stands for, or -1.
func (s *Schema) unknownKey(r *binder, n *tree.Node) int {
	if r.Errors.Full() {
		r.Unreadable(n, "unknown key")
		return -1
	}
	meant, remedy := s.keyMeant(r, n)
	r.Unreadable(n, "unknown key; %s", remedy)
	return s.index(meant)
}

func (s *Schema) keyMeant(r *binder, n *tree.Node) (meant, remedy string) {
	names := s.Names()
	if before, _, _ := strings.Cut(n.Key, ":"); slices.Contains(names, before) {
		return before, "put a space after the colon"
	}
	if before, after, _ := strings.Cut(n.Key, "."); slices.Contains(names, before) {
		return before, fmt.Sprintf("nest it, with %s indented under %s", tree.Clip(after), before)
	}
	if after := strings.TrimLeft(n.Key, "-–— "); slices.Contains(names, after) {
		return after, "start a list item with a plain dash and a space"
	}
	best, alike := Nearest(n.Key, names)
	if levenshtein.ComputeDistance(tree.Clip(n.Key), best) > 1 {
		if homes := s.homesOf(n.Key); len(homes) > 0 {
			return "", "it belongs further in, under " + OneOf(homes)
		}
		if home, ok := r.outerHomeOf(n.Key); ok {
			return "", "it belongs further out, " + home
		}
	}
	if alike {
		return best, fmt.Sprintf("did you mean %q?", best)
	}
	if n.Anchor {
		return "", "a file has no section for anchors alone, so put this one on its first use"
	}
	if n.Kind == tree.Null && n.Index > 0 {
		if before := n.Parent.Children[n.Index-1]; before.Line == n.Line {
			return "", "within braces a comma ends a value, so put text that has one in quotes, and a list in [brackets]"
		}
	}
	return "", fmt.Sprintf("the nearest is %q, and the keys here are %s", best, strings.Join(names, ", "))
}

// homesOf returns the paths of the nearest mappings within s that have a key.
func (s *Schema) homesOf(key string) (homes []string) {
	for level := s.Keys; len(level) > 0 && len(homes) == 0; {
		var next Keys
		for _, k := range level {
			for _, inner := range cmp.Or(k.Item, k.Schema).Keys {
				if inner.Name == key {
					homes = append(homes, k.Name)
				}
				next = append(next, Key{Name: k.Name + "." + inner.Name, Field: inner.Field})
			}
		}
		level = next
	}
	return homes
}

// openMapping is a mapping that is being read.
type openMapping struct {
	*Schema
	node *tree.Node
}

// outerHomeOf names the nearest mapping that is being read and has a key.
func (r *binder) outerHomeOf(key string) (string, bool) {
	for _, outer := range slices.Backward(r.within) {
		switch {
		case outer.index(key) < 0:
		case outer.node.Parent == nil:
			return "at the top level", true
		default:
			return "in " + outer.node.Path(), true
		}
	}
	return "", false
}

// Nearest returns the name most like word, and whether a typo could explain the difference.
func Nearest(word string, names []string) (best string, alike bool) {
	word = strings.ToLower(tree.Clip(word))
	least := -1
	for _, name := range names {
		if d := levenshtein.ComputeDistance(word, strings.ToLower(name)); least < 0 || d < least {
			best, least = name, d
		}
	}
	return best, least >= 0 && least <= max(2, len(word)/3) && least < len(word)
}

// wrongKind refuses a value that is not of the kind of s.
func (s *Schema) wrongKind(r *binder, n *tree.Node) {
	if r.Errors.Full() {
		r.Unreadable(n, "of the wrong kind")
		return
	}
	remedy := "write one value"
	switch needed := s.requiredKeys(); {
	case n.Kind == tree.Null:
		remedy = "fill it in, or remove it"
	case s.Kind == tree.Scalar:
	case n.Kind == tree.List:
		remedy = "remove the dashes or brackets"
	case len(needed) == 1 && s.Keys[s.index(needed[0])].takes(n.Text):
		remedy = fmt.Sprintf("write {%s: %s}", needed[0], tree.AsYAML(nil, tree.Clip(n.Text)))
	default:
		remedy = tree.PairRemedy(n.Text, "write key: value")
	}
	r.Unreadable(n, "expected %s, found %s; %s", s.Expects, n.Describe(), remedy)
}

func (s *Schema) takes(text string) bool { return s.accepts != nil && s.accepts(text) }

// several reports whether what should be one item of a list is a few, such as "a b" or 2-5.
func (s *Schema) several(n *tree.Node) bool {
	apart := ",; "
	if s.Type == integerType {
		apart = ",; -/"
	}
	if n.Kind != tree.Scalar || !strings.ContainsAny(n.Text, apart) || s.takes(n.Text) {
		return false
	}
	parts := strings.FieldsFunc(tree.Clip(n.Text), func(c rune) bool { return strings.ContainsRune(apart, c) })
	return len(parts) > 1 && s.Type != FreeText && !slices.ContainsFunc(parts, func(part string) bool { return !s.takes(part) })
}

// keyedByName reports whether a list of named items is written as a mapping from their names.
func (s *Schema) keyedByName(n *tree.Node) bool {
	if n.Kind != tree.Map || len(s.Keys) == 0 || s.Keys[0].Name != "name" {
		return false
	}
	return len(n.Children) > 0 && !slices.ContainsFunc(n.Children, func(child *tree.Node) bool {
		return child.Kind != tree.Map || s.index(child.Key) >= 0
	})
}

// CurlyQuoted matches text in the quotes of a word processor.
var CurlyQuoted = regexp.MustCompile(`^[“‘„].*[”’“]$`)

// NoSuch refuses a name that is none of names.
func NoSuch(noun, name string, names []string) string {
	if best, alike := Nearest(name, names); alike {
		return fmt.Sprintf("no %s is named %s; did you mean %s?", noun, tree.Quote(name), tree.Quote(best))
	}
	var quoted []string
	for _, other := range names {
		quoted = append(quoted, tree.Quote(other))
	}
	return fmt.Sprintf("no %s is named %s; write %s", noun, tree.Quote(name), OneOf(quoted))
}

// OneOf joins words as "a, b or c".
func OneOf(words []string) string {
	last := len(words) - 1
	if last < 1 {
		return strings.Join(words, "")
	}
	return strings.Join(words[:last], ", ") + " or " + words[last]
}
