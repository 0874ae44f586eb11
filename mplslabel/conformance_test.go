package mplslabel_test

import (
	"io/fs"
	"os"
	"regexp"
	"strings"
	"testing"

	"pcnd/internal/testenv"
)

func TestConformancePageCitesRealTests(t *testing.T) {
	repository, declaration := os.DirFS(".."), regexp.MustCompile(`(?m)^func (Test\w+)\(`)
	declared := map[string]bool{}
	err := fs.WalkDir(repository, ".", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, "_test.go") {
			return err
		}
		source, err := fs.ReadFile(repository, path)
		for _, match := range declaration.FindAllSubmatch(source, -1) {
			declared[string(match[1])] = true
		}
		return err
	})
	testenv.Must(t, err)
	page, err := fs.ReadFile(repository, "docs/conformance.md")
	cited := regexp.MustCompile(`\bTest[A-Z]\w*`).FindAllString(string(page), -1)
	if len(cited) == 0 {
		t.Fatalf("the page cites no test: %v", err)
	}
	for _, name := range cited {
		if !declared[name] {
			t.Errorf("docs/conformance.md cites %s, which does not exist", name)
		}
	}
}
