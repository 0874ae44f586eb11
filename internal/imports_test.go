package internal_test

import (
	"go/parser"
	"go/token"
	"io/fs"
	"path"
	"slices"
	"strings"
	"testing"
)

// A package may import its own group and those below it. CONTRIBUTING.md describes the groups.
var groups = [][]string{
	{"cmd", "bench", "test", "fuzz", "internal/testenv"},
	{"internal/tools"},
	{"internal/daemon"},
	{"dataplane"},
	{"internal/control"},
	{"internal/fastpath", "classify", "marker", "mplslabel", "lcore"},
	{"internal/dpdk"},
	{"internal/config"},
	{"internal/config/schema"},
	{"internal/config/tree"},
	{"internal/base", "."},
}

// groupOf returns the last group that holds a folder, or -1.
func groupOf(dir string) int {
	for i, group := range slices.Backward(groups) {
		if slices.ContainsFunc(group, func(top string) bool { return strings.HasPrefix(dir+"/", top+"/") }) {
			return i
		}
	}
	return -1
}

// packages returns the folder of each of the module's packages, with those that it imports. Tests
// are left out, as a stage's tests run a whole node.
func packages(t *testing.T) map[string][]string {
	found := map[string][]string{}
	err := fs.WalkDir(root, ".", func(name string, entry fs.DirEntry, err error) error {
		if (name == "build" || name == ".git") && entry.IsDir() {
			return fs.SkipDir
		}
		if err != nil || !strings.HasSuffix(name, ".go") || strings.HasSuffix(name, "_test.go") {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), "../"+name, nil, parser.ImportsOnly)
		imports := found[path.Dir(name)]
		for _, spec := range file.Imports {
			if dir, ok := strings.CutPrefix(strings.Trim(spec.Path.Value, `"`)+"/", "pcnd/"); ok {
				imports = append(imports, path.Clean(dir))
			}
		}
		found[path.Dir(name)] = imports
		return err
	})
	if err != nil || len(found["dataplane"]) == 0 {
		t.Fatalf("found no imports: %v", err)
	}
	return found
}

func TestImportsRunOneWay(t *testing.T) {
	for dir, imports := range packages(t) {
		if groupOf(dir) < 0 {
			t.Errorf("%s is in no group", dir)
		}
		for _, other := range imports {
			if groupOf(other) < groupOf(dir) {
				t.Errorf("%s imports %s, which is in a group above it", dir, other)
			}
		}
	}
}
