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
	include = regexp.MustCompile(`#include "([^"]+)"`)
)

// Go's build cache sees a header in another folder only if that folder's package
// embeds it, and the user imports that package.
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
	var owners func(dir, text string, found map[string]bool)
	owners = func(dir, text string, found map[string]bool) {
		for _, match := range include.FindAllStringSubmatch(text, -1) {
			header := match[1]
			if !strings.Contains(header, "/") {
				header = path.Join(dir, header)
			}
			found[path.Dir(header)] = true
			owners(path.Dir(header), read(header), found)
		}
	}

	checked := 0
	for dir, imports := range packages(t) {
		found := map[string]bool{}
		owners(dir, read(dir+"/*.go", dir+"/*.[ch]"), found)
		delete(found, dir)
		for owner := range found {
			checked++
			if !slices.Contains(imports, owner) {
				t.Errorf("%s uses a header of %s, so it must import that package", dir, owner)
			}
			if !strings.Contains(read(owner+"/*.go"), "//go:embed *.h") {
				t.Errorf("%s must embed its headers, as %s uses them", owner, dir)
			}
		}
	}
	if checked == 0 {
		t.Error("found no shared header")
	}
}
