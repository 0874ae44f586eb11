package tree

import (
	"bytes"
	"encoding/json"
	"errors"
	"strings"
)

// jsonReader walks text that encoding/json has found valid. That package's
// own token stream is several times slower, which a million items would feel.
type jsonReader struct {
	*builder
	rest string
	line int
	runs bool // top-level lists are left as runs
}

// ParseJSON reads UTF-8 text.
func ParseJSON(data []byte) (*Node, error) {
	if !json.Valid(data) {
		return nil, jsonError(data)
	}
	if err := countAhead(data); err != nil {
		return nil, err
	}
	j := jsonReader{new(builder), asText(data), 1, len(data) >= largeFile}
	return j.value(0)
}

func jsonError(data []byte) error {
	err, offset := json.Unmarshal(data, new(json.RawMessage)), len(data)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		offset = max(int(syntax.Offset)-1, 0)
	}
	if strings.Contains(err.Error(), "exceeded max depth") {
		return tooDeep((&lineCounter{data: data}).at(offset))
	}
	before := bytes.TrimSpace(data[:offset])
	if bytes.HasSuffix(before, []byte(",")) && bytes.IndexAny(data[offset:], "]}") == 0 {
		comma := bytes.LastIndexByte(data[:offset], ',')
		return invalidAt("JSON", data, comma, "a comma after the last item", "remove it", nil)
	}
	return invalidAt("JSON", data, offset, err.Error(), "check the commas, brackets and quotes up to here", jsonHints)
}

// peek skips white space and separators, and returns the next token's first byte.
func (j *jsonReader) peek() byte {
	for ; ; j.rest = j.rest[1:] {
		switch c := j.rest[0]; c {
		case '\n':
			j.line++
		case ' ', '\t', '\r', ',', ':':
		default:
			return c
		}
	}
}

func (j *jsonReader) value(depth int) (*Node, error) {
	first := j.peek()
	n, err := j.newNode(Scalar, j.line, depth)
	if err != nil {
		return nil, err
	}
	switch first {
	case '{':
		n.Kind, err = Map, j.fill(n, '}', depth)
	case '[':
		if n.Kind = List; j.runs && depth == 1 {
			return n, j.passOver(n, depth)
		}
		err = j.fill(n, ']', depth)
	case '"':
		n.Text, err = j.quoted()
	default:
		end := strings.IndexAny(j.rest, ",]} \t\r\n")
		if end < 0 {
			end = len(j.rest)
		}
		if n.Text, j.rest = j.rest[:end], j.rest[end:]; n.Text == "null" {
			n.Kind = Null
		}
	}
	return n, err
}

func (j *jsonReader) fill(n *Node, closer byte, depth int) (err error) {
	for j.rest = j.rest[1:]; j.peek() != closer; {
		key, line := "", j.line
		if closer == '}' {
			if key, err = j.quoted(); err != nil {
				return err
			}
		}
		child, err := j.value(depth + 1)
		if err != nil {
			return err
		}
		child.Key, child.Line = keyName(key), int32(line)
		n.Add(child)
	}
	j.rest = j.rest[1:]
	return nil
}

// passOver gives a list its items as a run.
func (j *jsonReader) passOver(list *Node, depth int) error {
	j.rest = j.rest[1:]
	first, ahead, count := *j, *j, 0
	for ahead.builder = (&builder{values: j.values}); ahead.peek() != ']'; count++ {
		ahead.recycle()
		if _, err := ahead.value(depth + 1); err != nil {
			return err
		}
	}
	j.rest, j.line, j.values = ahead.rest[1:], ahead.line, ahead.values
	list.Add(&Node{run: &run{count, func(b *builder) func() *Node {
		again := jsonReader{builder: b, rest: first.rest, line: first.line}
		return func() *Node {
			item, _ := again.value(depth + 1) // it was read above
			return item
		}
	}}})
	return nil
}

func (j *jsonReader) quoted() (string, error) {
	end, escaped := 1, false
	for ; j.rest[end] != '"'; end++ {
		if j.rest[end] == '\\' {
			end, escaped = end+1, true
		}
	}
	token := j.rest[:end+1]
	j.rest = j.rest[end+1:]
	if !escaped {
		return token[1:end], nil
	}
	var text string
	err := json.Unmarshal([]byte(token), &text)
	return text, err
}
