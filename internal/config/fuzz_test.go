package config

import (
	"io"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"pcnd/internal/testenv/configtest"
)

var fuzzedNames = []string{"/t.yaml", "/t.json", "/t.toml"}

func wantSound(t *testing.T, c *Config) {
	t.Helper()
	for i, p := range c.Ports {
		if p.Name == "" || p.Wire != NoPort && c.Ports[p.Wire].Wire != i || p.Meter.Threshold.Trigger > p.Meter.Threshold.Depth {
			t.Fatalf("accepted %+v", p)
		}
	}
	for _, r := range c.Routes {
		if len(r.Paths) == 1 || slices.ContainsFunc(r.Paths, func(p Path) bool { return p.NextHop.Port == NoPort || p.Weight == 0 }) {
			t.Fatalf("accepted %+v", r)
		}
	}
	for _, l := range c.Labels {
		if l.In < firstUnreserved || len(l.Swap) > MaxPush || l.NextHop.Via.IsValid() && !c.Ports[l.NextHop.Port].Routed() {
			t.Fatalf("accepted %+v", l)
		}
	}
}

// meaning leaves out what printing changes: the warnings' lines, and the spelling of paths.
func meaning(c *Config) Config {
	s := settings(c)
	s.Warnings = nil
	for _, path := range []*string{&s.API.TokenFile, &s.API.TLS.Cert, &s.API.TLS.Key, &s.API.TLS.ClientCA, &s.API.TLS.CA, &s.Ingress.StateFile} {
		*path = filepath.Clean(*path)
	}
	return s
}

// FuzzParse checks that a file in any format is either explained, or sound and printed as one that means the same.
func FuzzParse(f *testing.F) {
	for _, c := range refusals {
		f.Add(uint8(0), c[0])
	}
	for format, name := range fuzzedNames {
		f.Add(uint8(format), []string{sampleYAML, sampleJSON, sampleTOML}[format])
		for _, c := range mistakes {
			if strings.Replace(c[0], ".conf", ".yaml", 1) == name[1:] {
				f.Add(uint8(format), c[1])
			}
		}
	}
	for _, text := range configtest.Files(f, "../../examples/*.yaml") {
		f.Add(uint8(0), text)
		f.Add(uint8(1), printed(f, mustParse(f, text).WriteJSON))
	}
	f.Add(uint8(0), "pcn: {dscp: EF}\nports: {name: a, wire: a, side: outside}\ningress: {state_file: s}")
	f.Fuzz(func(t *testing.T, format uint8, text string) {
		if len(text) > configtest.MaxFuzzed {
			return
		}
		c, err := Parse(fuzzedNames[int(format)%len(fuzzedNames)], []byte(text))
		if err != nil {
			configtest.WantExplained(t, err, text)
			return
		}
		wantSound(t, c)
		as := len(text) % 2
		text = printed(t, []func(io.Writer) error{c.WriteYAML, c.WriteJSON}[as])
		if strings.Contains(text, "\u00a0") {
			return // it was an escape, and now counts as a space
		}
		back, err := Parse("/elsewhere"+fuzzedNames[as], []byte(text))
		if err != nil {
			t.Fatalf("%v in:\n%s", err, text)
		}
		equal(t, meaning(back), meaning(c))
	})
}
