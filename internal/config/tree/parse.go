// Package tree reads YAML, TOML and JSON into a tree that keeps the text and the line of each
// value, and reports problems at those lines.
package tree

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"unicode"
	"unsafe"
)

// Limits on a file.
const (
	maxFileSize = 256 << 20
	maxValues   = 16_000_000
	maxNesting  = 32
	maxAliased  = 4_000_000 // values that YAML aliases may add
)

// ReadFile stops just past the size limit, since a pipe or device may never end. Any error is an *Error.
func ReadFile(path string) ([]byte, error) {
	var data bytes.Buffer
	if info, err := os.Stat(path); err == nil && info.Size() > maxFileSize {
		return nil, fileError(path, errTooLarge)
	} else if err == nil {
		data.Grow(int(info.Size()) + bytes.MinRead)
	}
	f, err := os.Open(filepath.Clean(path))
	if err != nil {
		return nil, fileError(path, err)
	}
	_, err = data.ReadFrom(io.LimitReader(f, maxFileSize+1))
	if err = errors.Join(err, f.Close()); err != nil {
		return nil, fileError(path, err)
	}
	return data.Bytes(), nil
}

// Parse reads the format that the extension of name gives, and YAML by default. The tree points into
// data, which must not change. Any error is an *Error.
func Parse(name string, data []byte) (root *Node, err error) {
	parse := ParseYAML
	switch strings.ToLower(filepath.Ext(name)) {
	case ".json":
		parse = ParseJSON
	case ".toml":
		parse = parseTOML
	}
	text, bad, err := toUTF8(data)
	if err == nil {
		root, err = parse(text)
	}
	if err == nil && len(bad) > 0 {
		err = refuseBadBytes(root, bad)
	}
	if err != nil {
		return nil, fileError(name, err)
	}
	return root, nil
}

// fileError refuses a file that could not be read or parsed.
func fileError(path string, err error) error {
	e := new(Error)
	if syntax, ok := errors.AsType[*syntaxError](err); ok {
		e.Add(Place{File: path, Line: syntax.line}, "%v", syntax)
		return e
	}
	e.cause = err
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	e.Add(Place{File: path}, "cannot be read: %v; name a readable file", err)
	return e
}

// builder makes nodes, within the limits on a file.
type builder struct {
	values int
	batch  []Node // allocated together, to spare the collector on a large file
	used   int    // of batch
}

func (b *builder) newNode(kind Kind, line, depth int) (*Node, error) {
	b.values++
	if b.values > maxValues {
		return nil, tooManyValues(line)
	}
	if depth > maxNesting {
		return nil, tooDeep(line)
	}
	if b.used == len(b.batch) {
		b.batch, b.used = make([]Node, min(b.values, 1024)), 0
	}
	n := &b.batch[b.used]
	b.used++
	*n = Node{Kind: kind, Line: int32(line), Children: n.Children[:0]}
	return n, nil
}

// recycle lets the nodes made so far be made again.
func (b *builder) recycle() { b.used = 0 }

// asText spares a copy of a large file.
func asText(data []byte) string { return unsafe.String(unsafe.SliceData(data), len(data)) }

// countAhead refuses JSON or TOML by its punctuation, before a tree takes up gigabytes.
func countAhead(data []byte) error {
	if len(data) < maxValues {
		return nil
	}
	count := func(mark string) int { return bytes.Count(data, []byte(mark)) }
	if count(",")+count("[")+count("{")-count("[]")-count("{}") > maxValues {
		return tooManyValues(0)
	}
	return nil
}

func tooManyValues(line int) error {
	return &syntaxError{line, fmt.Sprintf("more than %d values; remove or aggregate entries", maxValues)}
}

func tooDeep(line int) error {
	return &syntaxError{line, fmt.Sprintf("nested more than %d deep, which no setting is; look for a missing bracket", maxNesting)}
}

// keyName also drops what cannot be seen, such as the byte-order mark of a file that was appended.
func keyName(s string) string {
	return strings.ToLower(strings.TrimFunc(s, func(r rune) bool {
		return unicode.IsSpace(r) || r > unicode.MaxASCII && unicode.Is(unicode.Cf, r)
	}))
}
