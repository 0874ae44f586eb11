package tree

import (
	"bytes"
	"cmp"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"
)

// syntaxError is a fault that stops a file from being read any further.
type syntaxError struct {
	line int
	text string
}

func (e *syntaxError) Error() string { return e.text }

// invalid quotes the text at fault, since a syntax error has no key to name.
func invalid(format string, line int, cause, text, remedy string) error {
	cause = Clip(cause)
	if text = strings.TrimSpace(text); text != "" {
		cause += ", in " + Quote(text)
	}
	return &syntaxError{line, fmt.Sprintf("not valid %s: %s; %s", format, cause, remedy)}
}

// hint is a usual mistake, known by the look of its line.
type hint struct {
	look   *regexp.Regexp
	remedy string
}

func newHint(look, remedy string) hint { return hint{regexp.MustCompile(look), remedy} }

// remedyFor returns the remedy of the first hint that text shows, or "".
func remedyFor(text string, hints ...hint) string {
	for _, s := range hints {
		if s.look.MatchString(Clip(text)) {
			return s.remedy
		}
	}
	return ""
}

var (
	curlyQuotes = newHint(`[“”‘’„]`, "replace the curly quotes by straight ones")
	yamlByName  = newHint(`^\w+:( |$)`, "if this is YAML, end the file's name in .yaml")

	jsonHints = []hint{
		curlyQuotes, yamlByName,
		newHint(`(^|\s)(//|/\*|#)`, "JSON has no comments; remove it, or use YAML"),
		newHint(`'.*'|(^|[{,])\s*\w+\s*:`, "put keys and text in double quotes"),
	}
	tomlHints = []hint{
		curlyQuotes, yamlByName,
		newHint(`^\s*(//|;)`, "start a comment with #"),
		newHint(`=\s*$`, "write a value, or remove the key"),
	}
)

// invalidAt is invalid for a library that gives the offset of the fault.
func invalidAt(format string, data []byte, offset int, cause, remedy string, hints []hint) error {
	offset = min(max(offset, 0), len(data))
	if r, size := utf8.DecodeRune(data[offset:]); size > 1 {
		cause = fmt.Sprintf("unexpected character %q", r) // the libraries name its first byte
	}
	const before = 60 // the whole file may be one line
	start := max(bytes.LastIndexByte(data[:offset], '\n')+1, offset-before)
	line, _, _ := bytes.Cut(data[start:min(len(data), offset+before)], []byte("\n"))
	text := strings.ToValidUTF8(string(line), "")
	return invalid(format, (&lineCounter{data: data}).at(offset), cause, text, cmp.Or(remedyFor(text, hints...), remedy))
}
