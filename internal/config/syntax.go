package config

import (
	"bytes"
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
	cause = clip(cause)
	if text = strings.TrimSpace(text); text != "" {
		cause += ", in " + quote(text)
	}
	return &syntaxError{line, fmt.Sprintf("not valid %s: %s; %s", format, cause, remedy)}
}

// slip is a usual mistake, known by the look of its line.
type slip struct {
	look   *regexp.Regexp
	remedy string
}

func slipOf(look, remedy string) slip { return slip{regexp.MustCompile(look), remedy} }

// remedyFor returns the remedy of the first slip that text shows, or "".
func remedyFor(text string, slips ...slip) string {
	for _, s := range slips {
		if s.look.MatchString(clip(text)) {
			return s.remedy
		}
	}
	return ""
}

var (
	curlyQuotes = slipOf(`[“”‘’„]`, "replace the curly quotes by straight ones")
	yamlByName  = slipOf(`^\w+:( |$)`, "if this is YAML, end the file's name in .yaml")

	jsonSlips = []slip{
		curlyQuotes, yamlByName,
		slipOf(`(^|\s)(//|/\*|#)`, "JSON has no comments; remove it, or use YAML"),
		slipOf(`'.*'|(^|[{,])\s*\w+\s*:`, "put keys and text in double quotes"),
	}
	tomlSlips = []slip{
		curlyQuotes, yamlByName,
		slipOf(`^\s*(//|;)`, "start a comment with #"),
		slipOf(`=\s*$`, "write a value, or remove the key"),
	}
)

// invalidAt is invalid for a library that gives the offset of the fault.
func invalidAt(format string, data []byte, offset int, cause, remedy string, slips []slip) error {
	offset = min(max(offset, 0), len(data))
	if r, size := utf8.DecodeRune(data[offset:]); size > 1 {
		cause = fmt.Sprintf("unexpected character %q", r) // the libraries name its first byte
	}
	const before = 60 // the whole file may be one line
	start := max(bytes.LastIndexByte(data[:offset], '\n')+1, offset-before)
	line, _, _ := bytes.Cut(data[start:min(len(data), offset+before)], []byte("\n"))
	text := strings.ToValidUTF8(string(line), "")
	if better := remedyFor(text, slips...); better != "" {
		remedy = better
	}
	return invalid(format, (&lineCounter{data: data}).at(offset), cause, text, remedy)
}
