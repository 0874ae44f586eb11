// Package configtest holds what the tests of configurations and of scenarios share.
package configtest

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"pcnd/internal/config/tree"
)

// MaxFuzzed keeps inputs quick to read; the limits have tests of their own.
const MaxFuzzed = 4096

// WantExplained checks that a refusal names a place in the text, and says something.
func WantExplained(t *testing.T, err error, text string) {
	t.Helper()
	e, ok := errors.AsType[*tree.Error](err)
	if !ok || len(e.List) == 0 {
		t.Fatalf("unexplained refusal: %#v", err)
	}
	// Whatever a reader may take for a line end holds one of these bytes.
	lines := 2
	for _, end := range []string{"\n", "\r", "\x85", "\x28", "\x29", "\xa8", "\xa9"} {
		lines += strings.Count(text, end)
	}
	for _, p := range e.List {
		if p.File == "" || p.Line < 0 || p.Line > lines || p.Message == "" {
			t.Fatalf("ill-formed problem: %#v", p)
		}
	}
}

// Files returns the text of each file that matches a pattern, by its name.
func Files(tb testing.TB, pattern string) map[string]string {
	tb.Helper()
	paths, err := filepath.Glob(pattern)
	if err != nil || len(paths) == 0 {
		tb.Fatalf("nothing matches %s: %v", pattern, err)
	}
	texts := map[string]string{}
	for _, path := range paths {
		data, err := os.ReadFile(path)
		if err != nil {
			tb.Fatal(err)
		}
		texts[filepath.Base(path)] = string(data)
	}
	return texts
}

// Commented gives each line a comment with every byte above ASCII, and puts one before it.
func Commented(text, lineEnd string) []byte {
	comment := []byte("# caf\xe9 \x93it's\x94 \x85")
	for b := 0x80; b <= 0xff; b++ {
		comment = append(comment, byte(b))
	}
	return []byte(string(comment) + lineEnd + strings.ReplaceAll(text, "\n", " "+string(comment)+lineEnd) + "#\xc3")
}
