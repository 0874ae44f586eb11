package tree

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
)

func dump(n *Node) string {
	s := fmt.Sprintf("(%d %d %d %q %q", n.Kind, n.Line, n.Index, n.Key, n.Text)
	if n.Kind == List {
		n.Items()
	}
	for _, child := range n.Children {
		s += dump(child)
	}
	return s + ")"
}

var plainTables = []string{
	"routes:\n  - {prefix: 10.0.0.0/8, push: [16, 17]} # c\n\n  - {\"Prefix\": '::/0', via: fe80::1, push: []}\nlabels: []\n",
	"routes: # c\n- prefix: 2001:db8::/32\n  push:\n  - 16\n  - explicit-null\n  l_lsp:\n    dscp: [EF]\n# c\n- prefix: 0.0.0.0/0",
	"ingress:\n  burst: 1s\n  flows:\n    - {src: 192.0.2.1, push: 1}\n    - src: 192.0.2.2\n  max_flows: 8\n",
	"a:\n  b:\n    c: 1\n  d:\n  - push\n  - 2\n",
}

func TestPlainTablesBypassTheLibrary(t *testing.T) {
	for _, text := range plainTables {
		rest, runs := cutTables(new(builder), text)
		y := &yamlReader{runs: runs}
		found := slices.Collect(maps.Values(runs))
		_, err := y.parse([]byte(rest))
		if err != nil || len(found) != 1 || found[0].count != 2 || len(y.runs) > 0 || strings.Contains(rest, "push") {
			t.Errorf("left %q: %v", rest, err)
		}
	}
}

// The reader of large files must give the library's tree for whatever the library accepts.
func FuzzLargeYAML(f *testing.F) {
	for _, text := range plainTables {
		f.Add(text)
	}
	f.Add("a: {b: [c]}\nd:\n  - e: wést\n    f: &m {g: {h: 9999999999999}}\n  - e: i\n    f: {<<: *m, j: 24}\n")
	f.Add("a:\n- 1\n- &x {b: 2}\n- 3\n  4\n- *x\n- {c: null}\n- d:\n- 5\n")
	f.Add("a: '\nb:\n- 1\n'\n")
	f.Add("a:\n- [1,\n  2]\n- b: |\n    - 3\n- 4\n")
	f.Add("a: &x\n  b:\n  - 1\nc: *x\nd:\n  &y\n  e:\n  - 2\nf: *y\n")
	f.Add("a:\n- 1 # c\u2028- 2\n- 'x\u0085y'\nb: 1\n")
	f.Add("a:\n- 1 #\x7f")
	f.Fuzz(func(t *testing.T, text string) {
		data, _, err := toUTF8([]byte(text))
		if err != nil || len(data) > 4096 {
			return
		}
		want, wantErr := new(yamlReader).parse(data)
		got, err := parseLargeYAML(data)
		if err == nil && wantErr != nil && strings.Contains(wantErr.Error(), "control characters") {
			return // a large table may have one in a comment or in quotes, where it does no harm
		}
		if (err == nil) != (wantErr == nil) || err == nil && dump(got) != dump(want) {
			t.Fatalf("%q: the readers differ: %v, %v", data, err, wantErr)
		}
	})
}
