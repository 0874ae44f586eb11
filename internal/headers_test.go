package internal_test

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	root    = os.DirFS("..")
	embed   = regexp.MustCompile(`//go:embed (.*\.h)`)
	include = regexp.MustCompile(`#include "([^"]+)"`)
)

// Go's build cache sees a header in another folder only if the user imports a package that embeds it.
func TestEditingASharedHeaderRebuildsItsUsers(t *testing.T) {
	read := func(patterns ...string) (text string) {
		for _, pattern := range patterns {
			names, _ := fs.Glob(root, pattern)
			for _, name := range names {
				if data, err := fs.ReadFile(root, name); err == nil && !strings.HasSuffix(name, "_test.go") {
					text += string(data)
				}
			}
		}
		return text
	}
	embeds := func(dir, header string) bool {
		patterns := embed.FindStringSubmatch(read(path.Join(dir, "*.go")))
		return patterns != nil && slices.ContainsFunc(strings.Fields(patterns[1]), func(pattern string) bool {
			match, _ := path.Match(path.Join(dir, pattern), header)
			return match
		})
	}
	var collect func(dir, text string, found map[string]bool)
	collect = func(dir, text string, found map[string]bool) {
		for _, match := range include.FindAllStringSubmatch(text, -1) {
			header := match[1]
			if !strings.Contains(header, "/") {
				header = path.Join(dir, header)
			}
			found[header] = true
			collect(path.Dir(header), read(header), found)
		}
	}

	checked := 0
	for dir, imports := range packages(t) {
		found := map[string]bool{}
		collect(dir, read(dir+"/*.go", dir+"/*.[ch]"), found)
		for header := range found {
			if checked++; path.Dir(header) != dir && !slices.ContainsFunc(imports, func(other string) bool { return embeds(other, header) }) {
				t.Errorf("%s uses %s, so it must import the package that embeds it", dir, header)
			}
		}
	}
	if checked == 0 {
		t.Error("found no shared header")
	}
}
