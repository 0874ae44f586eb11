package dataplane_test

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"pcnd/internal/testenv"
)

var include = regexp.MustCompile(`#include "([^"]+)"`)

// Go's build cache sees a header in another folder only if that folder's package
// embeds it, and the user imports that package.
func TestEditingASharedHeaderRebuildsItsUsers(t *testing.T) {
	root := os.DirFS(testenv.Root(t))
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

	top, _ := fs.Glob(root, "*")
	internal, _ := fs.Glob(root, "internal/*")
	grouped, _ := fs.Glob(root, "internal/*/*")
	checked := 0
	for _, dir := range slices.Concat(top, internal, grouped) {
		if read(dir+"/*.go") == "" {
			continue // C that Go does not build
		}
		found := map[string]bool{}
		owners(dir, read(dir+"/*.go", dir+"/*.[ch]"), found)
		delete(found, dir)
		for owner := range found {
			checked++
			if !strings.Contains(read(dir+"/*.go"), `"pcnd/`+owner+`"`) {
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
