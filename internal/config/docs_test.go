package config

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"regexp"
	"strings"
	"testing"

	"pcnd/internal/config/schema"
	"pcnd/internal/config/tree"
	"pcnd/internal/testenv/configtest"
)

// reference returns the manual's page on the configuration, and the samples in it.
func reference(t *testing.T) (page string, samples map[string]string) {
	data, err := os.ReadFile("../../docs/configuration.md")
	succeeds(t, err)
	page, samples = string(data), map[string]string{}
	for i, block := range regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllStringSubmatch(page, -1) {
		samples[fmt.Sprint("reference ", i)] = block[1]
	}
	return page, samples
}

// documented lists each key as the reference spells it.
func documented(path string, s *schema.Schema, visit func(string, schema.Key)) {
	if s.Kind == tree.List {
		path, s = path+"[]", s.Item
	}
	for _, k := range s.Keys {
		name := strings.TrimPrefix(path+"."+k.Name, ".")
		if s == classSchema.Schema {
			name = k.Name // described once, for all the places that take a class
		}
		if cmp.Or(k.Item, k.Schema).Kind == tree.Scalar {
			visit(name, k)
		}
		documented(name, k.Schema, visit)
	}
}

func TestReferenceMatchesSchema(t *testing.T) {
	page, samples := reference(t)
	documented("", Schema.Schema, func(name string, k schema.Key) {
		want := "`" + name + "`"
		if k.Default != "" {
			want += ".*`" + regexp.QuoteMeta(k.Default) + "`"
		}
		if !regexp.MustCompile(strings.ReplaceAll(want, "[]", `\[\]`)).MatchString(page) {
			t.Errorf("docs/configuration.md lacks a line like %s", want)
		}
	})
	for _, text := range samples {
		wantLines(t, mustParse(t, text).Warnings)
	}
}

func TestExamplesLoadWithoutWarnings(t *testing.T) {
	files := configtest.Files(t, "../../examples/*.yaml")
	maps.Copy(files, configtest.Files(t, "../../examples/frr/*.yaml"))
	maps.Copy(files, configtest.Files(t, "../../examples/domain/*.yaml"))
	for name, text := range files {
		t.Run(name, func(t *testing.T) {
			c, err := Parse(name, []byte(text))
			succeeds(t, err)
			succeeds(t, c.RequireDevices())
			wantLines(t, c.Warnings)
		})
	}
}
