package tree

import "strings"

// The YAML library needs half a minute and 3 GB for a list of a million items. So the
// items of a large file's lists are read here, if they keep to the
// plain YAML that programs write, and cut from the text. The library reads the
// rest, and finds a placeholder where each run of items stood.

// tableScanner reads block and one-line flow collections of simple scalars.
// Its methods return nil for anything else, and never give an error.
type tableScanner struct {
	*builder
	cursor
}

type cursor struct {
	rest   string // what follows the current line
	whole  string // the current line and what follows it
	line   string // what is unread of the current line
	number int
	indent int // of the current line; -1 past the end
}

// cut is a run that was taken from the text.
type cut struct {
	*run
	depth int
}

// cutTables returns text without the items that it could read, and those
// items by the line of their placeholder. Line numbers are unchanged.
func cutTables(b *builder, text string) (string, map[int]cut) {
	s := tableScanner{b, cursor{rest: text}}
	var out strings.Builder
	runs, kept := map[int]cut{}, text
	var sections []int // the indents of the keys that the current line is under
	for s.advance(); s.indent >= 0; {
		for len(sections) > 0 && sections[len(sections)-1] >= s.indent {
			sections = sections[:len(sections)-1]
		}
		if s.key() == "" || !s.atEnd() {
			s.skipEntry()
			continue
		}
		sections = append(sections, s.indent)
		depth := len(sections) + 1
		s.advance()
		for indent := s.indent; s.indent == indent && s.atItem(); {
			start := s.cursor
			if items := s.run(indent, depth); items != nil {
				runs[start.number] = cut{items, depth}
				out.WriteString(kept[:len(kept)-len(start.whole)])
				out.WriteString(strings.Repeat(" ", indent) + "- ~" + strings.Repeat("\n", s.number-start.number))
				kept = s.whole
				continue
			}
			s.skipEntry()
		}
	}
	out.WriteString(kept)
	return out.String(), runs
}

// advance moves to the next line that holds more than a comment.
func (s *tableScanner) advance() {
	for s.rest != "" {
		s.whole = s.rest
		s.line, s.rest, _ = strings.Cut(s.rest, "\n")
		s.number++
		if s.indent = s.skipSpaces(); s.line != "" && s.line[0] != '#' {
			return
		}
	}
	s.cursor = cursor{number: s.number + 1, indent: -1}
}

// skipEntry moves past the current line and those indented under it.
func (s *tableScanner) skipEntry() {
	indent := s.indent
	for s.advance(); s.indent > indent; {
		s.advance()
	}
}

func (s *tableScanner) skipSpaces() int {
	before := len(s.line)
	s.line = strings.TrimLeft(s.line, " ")
	return before - len(s.line)
}

func (s *tableScanner) take(c byte) bool {
	if s.line == "" || s.line[0] != c {
		return false
	}
	s.line = s.line[1:]
	return true
}

func (s *tableScanner) atItem() bool { return strings.HasPrefix(s.line, "- ") }

func (s *tableScanner) atEnd() bool {
	spaces := s.skipSpaces()
	return s.line == "" || spaces > 0 && s.line[0] == '#'
}

func (s *tableScanner) tryNode(kind Kind, depth int) *Node {
	n, err := s.newNode(kind, s.number, depth)
	if err != nil {
		return nil // the library's reader meets the same limit, and reports it
	}
	return n
}

// run passes over items until one is not simple, and stops in front of that one.
func (s *tableScanner) run(indent, depth int) *run {
	first, count := s.cursor, 0
	for ; s.indent == indent && s.atItem(); count++ {
		start := s.cursor
		if s.recycle(); s.item(depth) == nil {
			s.cursor = start
			break
		}
	}
	if count == 0 {
		return nil
	}
	return &run{count, func(b *builder) func() *Node {
		again := tableScanner{b, first}
		return func() *Node { return again.item(depth) }
	}}
}

func (s *tableScanner) item(depth int) *Node {
	indent := s.indent
	s.take('-')
	inner, start := indent+1+s.skipSpaces(), s.line
	isMapping := s.key() != ""
	s.line = start
	var n *Node
	if isMapping {
		s.indent = inner
		n = s.block(depth)
	} else {
		n = s.restOfLine(depth)
	}
	if s.indent > indent {
		return nil
	}
	return n
}

// block reads the block list or mapping that starts on the current line.
func (s *tableScanner) block(depth int) *Node {
	n, indent := s.tryNode(Map, depth), s.indent
	if n != nil && s.atItem() {
		n.Kind = List
	}
	for n != nil && s.indent == indent && s.atItem() == (n.Kind == List) {
		var child *Node
		if n.Kind == List {
			child = s.item(depth + 1)
		} else {
			child = s.pair(depth + 1)
		}
		if child == nil {
			return nil
		}
		n.Add(child)
	}
	return n
}

func (s *tableScanner) pair(depth int) *Node {
	indent, line, key := s.indent, s.number, s.key()
	if key == "" {
		return nil
	}
	var n *Node
	if !s.atEnd() {
		n = s.restOfLine(depth)
	} else if s.advance(); s.indent > indent || s.indent == indent && s.atItem() {
		n = s.block(depth)
	}
	if n != nil {
		n.Key, n.Line = key, int32(line)
	}
	return n
}

func (s *tableScanner) restOfLine(depth int) *Node {
	n := s.flow(depth)
	if n == nil || !s.atEnd() {
		return nil
	}
	s.advance()
	return n
}

// key reads a word and its colon, or returns "".
func (s *tableScanner) key() string {
	word, ok := s.word()
	if !ok || len(word) > 64 || !s.take(':') || s.line != "" && s.line[0] != ' ' {
		return ""
	}
	return keyName(word)
}

func (s *tableScanner) flow(depth int) *Node {
	n := s.tryNode(Scalar, depth)
	switch {
	case n == nil:
		return nil
	case s.take('['):
		n.Kind = List
		return s.members(n, ']', depth)
	case s.take('{'):
		n.Kind = Map
		return s.members(n, '}', depth)
	}
	var ok bool
	if n.Text, ok = s.word(); !ok || strings.EqualFold(n.Text, "null") {
		return nil
	}
	return n
}

func (s *tableScanner) members(n *Node, closer byte, depth int) *Node {
	for s.skipSpaces(); !s.take(closer); s.skipSpaces() {
		if len(n.Children) > 0 && !s.take(',') {
			return nil
		}
		s.skipSpaces()
		key := ""
		if n.Kind == Map {
			if key = s.key(); key == "" {
				return nil
			}
			s.skipSpaces()
		}
		child := s.flow(depth + 1)
		if child == nil {
			return nil
		}
		n.Add(child).Key = key
	}
	return n
}

// word reads a quoted scalar without escapes, or a plain one without spaces.
func (s *tableScanner) word() (string, bool) {
	line := s.line
	if s.take('"') || s.take('\'') {
		word, rest, closed := strings.Cut(s.line, line[:1])
		s.line = rest
		return word, closed && strings.IndexByte(word, '\\') < 0
	}
	n := 0
	for n < len(line) && (alphanumeric(line[n]) || n > 0 && joins(line[n:])) {
		n++
	}
	s.line = line[n:]
	return line[:n], n > 0
}

func alphanumeric(c byte) bool {
	return c >= '0' && c <= '9' || c >= 'a' && c <= 'z' || c >= 'A' && c <= 'Z'
}

// joins reports whether text starts with punctuation that continues a plain scalar.
func joins(text string) bool {
	switch text[0] {
	case '.', '/', '-', '_':
		return true
	case ':':
		return len(text) > 1 && (alphanumeric(text[1]) || text[1] == ':' || text[1] == '/')
	}
	return false
}
