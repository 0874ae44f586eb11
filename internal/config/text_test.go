package config

import (
	"strings"
	"testing"

	"pcnd/internal/testenv/configtest"
)

func TestCommentsMayBeInACodePage(t *testing.T) {
	large := wire + "routes:\n  - {prefix: 10.0.0.0/8}\n" + strings.Repeat("\n", 2000)
	for name, text := range map[string]string{"a.yaml": sampleYAML, "a.toml": sampleTOML, "large.yaml": large} {
		want, err := Parse(name, []byte(text))
		succeeds(t, err)
		for _, lineEnd := range []string{"\n", "\r\n"} {
			got, err := Parse(name, configtest.Commented(text, lineEnd))
			succeeds(t, err)
			equal(t, settings(got), settings(want))
		}
	}
}

func TestCodePageOutsideACommentIsRefused(t *testing.T) {
	for _, c := range [][3]string{
		{"t.yaml", "# \xe0\nports: {name: w\xe9st}", "t.yaml:2: byte 0xe9 is not UTF-8"},
		{"t.yaml", "# \xe0\nports: {name: 'a # \xe9'}\n# \xe1", "t.yaml:2: byte 0xe9 is not UTF-8"},
		{"t.yaml", "ports:\n  name: a#\xe9", "t.yaml:2: byte 0xe9 is not UTF-8"},
		{"t.yaml", "ports:\n  name: >-\n    a\n    # \xe9", "t.yaml:4: byte 0xe9 is not UTF-8"},
		{"t.yaml", wire + "'#\xe9': 1", "t.yaml:2: byte 0xe9 is not UTF-8"},
		{"t.yaml", wire + "dpdk:\n\xa0\xa0burst: 8", "t.yaml:3: byte 0xa0 is not UTF-8"},
		{"t.toml", "[[ports]]\nname = \x93a\x94", "t.toml:2: byte 0x93 is not UTF-8"},
		{"t.toml", "[[ports]] # \xe0\nname = '#\xe9'", "t.toml:2: byte 0xe9 is not UTF-8"},
		{"t.json", "{\"ports\":\n{\"name\": \"#\xe9\"}}", "t.json:2: byte 0xe9 is not UTF-8"},
		{"t.yaml", wire + "dpdk: {burst: 0} # \xe9", "t.yaml:2: dpdk.burst: *1 to 256"},
	} {
		wantRefused(t, c[0], c[1], c[2])
	}
}
