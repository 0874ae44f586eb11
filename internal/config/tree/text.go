package tree

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var errTooLarge = &syntaxError{0, fmt.Sprintf("larger than %d MiB; check that it is a configuration file", maxFileSize>>20)}

// toUTF8 returns a file as UTF-8 with LF line ends and no byte-order mark, and the bytes that it replaced.
func toUTF8(data []byte) ([]byte, []badByte, error) {
	if len(data) > maxFileSize {
		return nil, nil, errTooLarge
	}
	if wide := wideEncoding(data); wide != nil {
		var err error
		if data, err = wide.NewDecoder().Bytes(data); err != nil {
			return nil, nil, &syntaxError{0, "damaged UTF-16 or UTF-32; save the file as UTF-8"}
		}
	}
	data = bytes.TrimLeft(data, "\ufeff")
	if bytes.IndexByte(data, '\r') >= 0 {
		data = bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n"))
		data = bytes.ReplaceAll(data, []byte("\r"), []byte("\n"))
	}
	if bytes.HasPrefix(bytes.TrimSpace(data), []byte("```")) {
		return nil, nil, &syntaxError{1, "starts with a Markdown fence; remove the ``` lines"}
	}
	// Text pasted from a web page has no-break spaces, which look like spaces and are meant as such.
	if bytes.Contains(data, []byte("\u00a0")) {
		data = bytes.ReplaceAll(data, []byte("\u00a0"), []byte(" "))
	}
	bad, err := findBadBytes(data)
	if len(bad) > 0 {
		data = bytes.ToValidUTF8(data, []byte(replacement))
	}
	return data, bad, err
}

// replacement stands for bytes that are not UTF-8, which only comments may have.
const replacement = string(utf8.RuneError)

// badByte is a line's first byte that is not UTF-8.
type badByte struct {
	line  int32
	value byte
}

func (s badByte) refuse() error {
	return &syntaxError{int(s.line), fmt.Sprintf("byte 0x%02x is not UTF-8; save the file as UTF-8", s.value)}
}

// findBadBytes returns those that follow a #, and so may be in a comment. It refuses the others,
// and control characters.
func findBadBytes(data []byte) (bad []badByte, err error) {
	line, hash := int32(1), false
	for i := 0; i < len(data); {
		r, size := utf8.DecodeRune(data[i:])
		switch {
		case r == '\n':
			line, hash = line+1, false
		case r == '#':
			hash = true
		case r == utf8.RuneError && size == 1:
			if !hash {
				return nil, badByte{line, data[i]}.refuse()
			}
			if len(bad) == 0 || bad[len(bad)-1].line != line {
				bad = append(bad, badByte{line, data[i]})
			}
		case r < ' ' && r != '\t':
			return nil, &syntaxError{int(line), fmt.Sprintf("control character 0x%02x; remove it, or check that this is a text file", r)}
		}
		i += size
	}
	return bad, nil
}

// refuseBadBytes finds those whose # began no comment, as the parser kept them in a key or a value.
func refuseBadBytes(n *Node, bad []badByte) error {
	if strings.Contains(n.Key, replacement) || strings.Contains(n.Text, replacement) {
		if i := slices.IndexFunc(bad, func(s badByte) bool { return s.line >= n.Line }); i >= 0 {
			return bad[i].refuse()
		}
	}
	children := slices.Values(n.Children)
	if n.Kind == List {
		children = n.Stream()
	}
	for child := range children {
		if err := refuseBadBytes(child, bad); err != nil {
			return err
		}
	}
	return nil
}

// wideEncoding recognises UTF-16 and UTF-32 by a byte-order mark, or by the
// zero bytes of a first character in ASCII (YAML 1.2 section 5.2).
func wideEncoding(b []byte) encoding.Encoding {
	if len(b) < 4 {
		return nil
	}
	switch {
	case b[0] == 0 && b[1] == 0:
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case b[2] == 0 && b[3] == 0:
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case b[0] == 0 || b[0] == 0xfe && b[1] == 0xff:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case b[1] == 0 || b[0] == 0xff && b[1] == 0xfe:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	return nil
}

// lineCounter turns offsets into line numbers, in linear time while they ascend.
type lineCounter struct {
	data           []byte
	offset, breaks int
}

func (c *lineCounter) at(offset int) int {
	offset = min(max(offset, 0), len(c.data))
	if offset < c.offset {
		c.breaks -= bytes.Count(c.data[offset:c.offset], []byte("\n"))
	} else {
		c.breaks += bytes.Count(c.data[c.offset:offset], []byte("\n"))
	}
	c.offset = offset
	return c.breaks + 1
}
