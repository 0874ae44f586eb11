package config

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

// This file works out what was meant by a key or value that the schema does not take as it is.

// unknownKey refuses a key, and returns the index of the one it stands for, or -1.
func (s *shape) unknownKey(r *report, n *node) int {
	if r.errors.full() {
		r.unreadable(n, "unknown key")
		return -1
	}
	meant, remedy := s.keyMeant(r, n)
	r.unreadable(n, "unknown key; %s", remedy)
	return slices.Index(s.names(), meant)
}

func (s *shape) keyMeant(r *report, n *node) (meant, remedy string) {
	names := s.names()
	if before, _, _ := strings.Cut(n.key, ":"); slices.Contains(names, before) {
		return before, "put a space after the colon"
	}
	if before, after, _ := strings.Cut(n.key, "."); slices.Contains(names, before) {
		return before, fmt.Sprintf("nest it, with %s indented under %s", clip(after), before)
	}
	if after := strings.TrimLeft(n.key, "-–— "); slices.Contains(names, after) {
		return after, "start a list item with a plain dash and a space"
	}
	best, alike := nearest(n.key, names)
	if levenshtein.ComputeDistance(clip(n.key), best) > 1 {
		if homes := s.homesOf(n.key); len(homes) > 0 {
			return "", "it belongs further in, under " + oneOf(homes)
		}
		if home, ok := r.outerHomeOf(n.key); ok {
			return "", "it belongs further out, " + home
		}
	}
	if alike {
		return best, fmt.Sprintf("did you mean %q?", best)
	}
	if n.anchor {
		return "", "a file has no section for anchors alone, so put this one on its first use"
	}
	if n.kind == nullNode && n.index > 0 {
		if before := n.parent.kids[n.index-1]; before.line == n.line {
			return "", "within braces a comma ends a value, so put text that has one in quotes, and a list in [brackets]"
		}
	}
	return "", fmt.Sprintf("the nearest is %q, and the keys here are %s", best, strings.Join(names, ", "))
}

// homesOf returns the paths of the nearest mappings within s that have a key.
func (s *shape) homesOf(key string) (homes []string) {
	for level := s.keys; len(level) > 0 && len(homes) == 0; {
		var next []keyInfo
		for _, k := range level {
			for _, inner := range cmp.Or(k.shape.item, k.shape).keys {
				if inner.name == key {
					homes = append(homes, k.name)
				}
				next = append(next, keyInfo{name: k.name + "." + inner.name, shape: inner.shape})
			}
		}
		level = next
	}
	return homes
}

// opened is a mapping that is being read.
type opened struct {
	shape *shape
	node  *node
}

// outerHomeOf names the nearest mapping that is being read and has a key.
func (r *report) outerHomeOf(key string) (string, bool) {
	for _, outer := range slices.Backward(r.within) {
		switch {
		case !slices.Contains(outer.shape.names(), key):
		case outer.node.parent == nil:
			return "at the top level", true
		default:
			return "in " + outer.node.path(), true
		}
	}
	return "", false
}

// nearest returns the name most like word, and whether a slip could explain the difference.
func nearest(word string, names []string) (best string, alike bool) {
	word = strings.ToLower(clip(word))
	least := -1
	for _, name := range names {
		if d := levenshtein.ComputeDistance(word, strings.ToLower(name)); least < 0 || d < least {
			best, least = name, d
		}
	}
	return best, least >= 0 && least <= max(2, len(word)/3) && least < len(word)
}

// misshapen refuses a value that is not of the kind of s.
func (s *shape) misshapen(r *report, n *node) {
	if r.errors.full() {
		r.unreadable(n, "misshapen")
		return
	}
	remedy := "write one value"
	switch needed := s.requiredKeys(); {
	case n.kind == nullNode:
		remedy = "fill it in, or remove it"
	case s.kind == scalarNode:
	case n.kind == listNode:
		remedy = "remove the dashes or brackets"
	case len(needed) == 1 && s.keys[slices.Index(s.names(), needed[0])].shape.takes(n.text):
		remedy = fmt.Sprintf("write {%s: %s}", needed[0], asYAML(nil, clip(n.text)))
	default:
		remedy = cmp.Or(remedyFor(n.text, notAPair...), "write key: value")
	}
	r.unreadable(n, "expected %s, found %s; %s", s.expects, n.describe(), remedy)
}

func (s *shape) takes(text string) bool { return s.accepts != nil && s.accepts(text) }

// several reports whether what should be one item of a list is a few, such as EF AF41 or 2-5.
func (s *shape) several(n *node) bool {
	apart := ",; "
	if s.integer {
		apart += "-/"
	}
	if n.kind != scalarNode || !strings.ContainsAny(n.text, apart) || s.takes(n.text) {
		return false
	}
	parts := strings.FieldsFunc(clip(n.text), func(c rune) bool { return strings.ContainsRune(apart, c) })
	return len(parts) > 1 && !s.freeText && !slices.ContainsFunc(parts, func(part string) bool { return !s.takes(part) })
}

// keyedByName reports whether a list of named items is written as a mapping from their names.
func (s *shape) keyedByName(n *node) bool {
	if n.kind != mapNode || len(s.keys) == 0 || s.keys[0].name != "name" {
		return false
	}
	names := s.names()
	return len(n.kids) > 0 && !slices.ContainsFunc(n.kids, func(kid *node) bool {
		return kid.kind != mapNode || slices.Contains(names, kid.key)
	})
}

var (
	curlyQuoted = regexp.MustCompile(`^[“‘„].*[”’“]$`)
	shellText   = regexp.MustCompile(`^~/|\$\{\w+\}|^\$[A-Z_]+(/|$)`)
	twoArgs     = regexp.MustCompile(`^--?[\w-]+ `)
)

// warnOfText warns of text that is taken as it stands, though it hardly was meant to be.
func (r *report) warnOfText(n *node) {
	switch text := n.text; {
	case !strings.ContainsAny(text, "“‘„~$ "):
	case curlyQuoted.MatchString(text):
		r.warn(n, "the curly quotes are taken as part of the text; replace them by straight ones")
	case shellText.MatchString(text):
		r.warn(n, "%s is taken as it stands, with no ~ or $ expanded; write it out, or set the key by a PCND_ variable", quote(text))
	case twoArgs.MatchString(text):
		r.warn(n, "%s is taken as one argument; make each a list item of its own", quote(text))
	}
}
