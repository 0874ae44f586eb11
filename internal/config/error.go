package config

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// maxReported bounds the problems, and the warnings, kept from one file.
const maxReported = 1000

// Place says where a setting was written.
type Place struct {
	File string // or the name of a PCND_ variable
	Line int    // 0 if there is none
	Key  string // such as ports[1].meter.excess.rate
}

// Problem is one fault in a configuration.
type Problem struct {
	Place
	Message string // the cause, then the remedy
}

func (p Place) problem(format string, args ...any) Problem {
	return Problem{p, fmt.Sprintf(format, args...)}
}

// String gives "file:line: key: message", always on one line.
func (p Problem) String() string {
	where := p.File
	if p.Line > 0 {
		where += ":" + strconv.Itoa(p.Line)
	}
	parts := slices.DeleteFunc([]string{where, p.Key, p.Message}, func(s string) bool { return s == "" })
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return unicode.ReplacementChar
		}
		return r
	}, strings.Join(parts, ": "))
}

// Error is a refused configuration. Commands exit with status 2 on it.
type Error struct {
	Problems []Problem // in the order of the file
	Omitted  int       // further problems, past the first thousand
	cause    error
}

// Error lists the problems, one a line.
func (e *Error) Error() string {
	return strings.Join(lines(e.Problems, e.Omitted, "problems"), "\n")
}

// Unwrap returns the system's error for a file that could not be read.
func (e *Error) Unwrap() error { return e.cause }

func lines(problems []Problem, omitted int, noun string) []string {
	var out []string
	for _, p := range problems {
		out = append(out, p.String())
	}
	if omitted > 0 {
		out = append(out, fmt.Sprintf("and %d more %s", omitted, noun))
	}
	return out
}

// findings is a bounded list of problems.
type findings struct {
	list    []Problem
	omitted int
}

func (f *findings) full() bool { return len(f.list) >= maxReported }

func (f *findings) add(p Problem) {
	if f.full() {
		f.omitted++
		return
	}
	f.list = append(f.list, p)
}

func (f *findings) sorted() []Problem {
	slices.SortStableFunc(f.list, func(a, b Problem) int { return cmp.Compare(a.Line, b.Line) })
	return f.list
}

// err returns nil if nothing was found.
func (f *findings) err() error {
	if len(f.list) == 0 {
		return nil
	}
	return &Error{Problems: f.sorted(), Omitted: f.omitted}
}

// report gathers what is wrong with one file.
type report struct {
	file             string
	errors, warnings findings
	within           []opened // outermost first
}

func (r *report) note(f *findings, n *node, format string, args ...any) {
	if f.full() {
		f.omitted++
		return
	}
	f.add(n.place(r.file).problem(format, args...))
}

// unreadable refuses a value and marks it, so that no rule complains of it again.
func (r *report) unreadable(n *node, format string, args ...any) {
	r.note(&r.errors, n, format, args...)
	n.spoil()
}

// refuse reports a broken rule, unless it may only follow from an unreadable value.
func (r *report) refuse(n *node, format string, args ...any) {
	if !n.bad {
		r.note(&r.errors, n, format, args...)
	}
}

func (r *report) warn(n *node, format string, args ...any) {
	r.note(&r.warnings, n, format, args...)
}

// clip shortens a user's text for a message.
func clip(s string) string {
	const most = 80
	if len(s) <= most {
		return s
	}
	return strings.ToValidUTF8(s[:most], "") + "..."
}

func quote(s string) string { return strconv.Quote(clip(s)) }

// oneOf joins words as "a, b or c".
func oneOf(words []string) string {
	last := len(words) - 1
	if last < 1 {
		return strings.Join(words, "")
	}
	return strings.Join(words[:last], ", ") + " or " + words[last]
}
