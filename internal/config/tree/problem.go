package tree

import (
	"fmt"
	"path/filepath"
	"slices"
	"sort"
	"strconv"
	"strings"
	"unicode"
)

// maxReported bounds the problems, and the warnings, kept from one file.
const maxReported = 1000

// Place says where a setting was written.
type Place struct {
	File string // or the name of an environment variable
	Line int    // 0 if there is none
	Key  string // such as a[1].b
}

// Problem is one fault in a file.
type Problem struct {
	Place
	Message string // the cause, then the remedy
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

// Problems is a bounded list of problems.
type Problems struct {
	List    []Problem // by line
	Omitted int       // further ones, past the first thousand
}

// Full reports whether further problems are only counted.
func (p *Problems) Full() bool { return len(p.List) >= maxReported }

// Add notes a problem.
func (p *Problems) Add(at Place, format string, args ...any) {
	if p.Full() {
		p.Omitted++
		return
	}
	i := sort.Search(len(p.List), func(i int) bool { return p.List[i].Line > at.Line })
	p.List = slices.Insert(p.List, i, Problem{at, fmt.Sprintf(format, args...)})
}

// Lines lists the problems, and counts the omitted ones as noun.
func (p *Problems) Lines(noun string) (lines []string) {
	for _, problem := range p.List {
		lines = append(lines, problem.String())
	}
	if p.Omitted > 0 {
		lines = append(lines, fmt.Sprintf("and %d more %s", p.Omitted, noun))
	}
	return lines
}

// Err returns an *Error, or nil if there are no problems.
func (p *Problems) Err() error {
	if len(p.List) == 0 {
		return nil
	}
	return &Error{Problems: *p}
}

// Error is a refused file.
type Error struct {
	Problems
	cause error
}

func (e *Error) Error() string { return strings.Join(e.Lines("problems"), "\n") }

// Unwrap returns the system's error for a file that could not be read.
func (e *Error) Unwrap() error { return e.cause }

// Report gathers what is wrong with one file.
type Report struct {
	File             string
	Errors, Warnings Problems
	Variable         func(path string) string // names the variable of a value given to Node.Put
}

// Place says where a node was written.
func (r *Report) Place(n *Node) Place {
	if root := n.variableRoot(); root != nil {
		return Place{File: r.Variable(root.Path()), Key: n.Path()}
	}
	return Place{r.File, int(n.Line), n.Path()}
}

func (r *Report) add(to *Problems, n *Node, format string, args ...any) {
	var at Place
	if !to.Full() { // a path is costly
		at = r.Place(n)
	}
	to.Add(at, format, args...)
}

// Unreadable refuses a value and marks it Bad, so that no rule complains of it again.
func (r *Report) Unreadable(n *Node, format string, args ...any) {
	for r.add(&r.Errors, n, format, args...); n != nil; n = n.Parent {
		n.Bad = true
	}
}

// Refuse reports a broken rule, unless it may only follow from an unreadable value.
func (r *Report) Refuse(n *Node, format string, args ...any) {
	if !n.Bad {
		r.add(&r.Errors, n, format, args...)
	}
}

// Warn reports what is allowed, but was hardly meant.
func (r *Report) Warn(n *Node, format string, args ...any) { r.add(&r.Warnings, n, format, args...) }

// ResolvePath makes a relative path start from the file's folder.
func (r *Report) ResolvePath(path *string) {
	if *path != "" && !filepath.IsAbs(*path) {
		*path = filepath.Join(filepath.Dir(r.File), *path)
	}
}

// Clip shortens a user's text for a message.
func Clip(s string) string {
	const most = 80
	if len(s) <= most {
		return s
	}
	return strings.ToValidUTF8(s[:most], "") + "..."
}

// Quote clips a text, and quotes it.
func Quote(s string) string { return strconv.Quote(Clip(s)) }
