package config

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// maxFuzzed keeps inputs quick to read; the limits have tests of their own.
const maxFuzzed = 4096

var fuzzedNames = []string{"/t.yaml", "/t.json", "/t.toml"}

// wantExplained checks that a refusal names a place in the text, and says something.
func wantExplained(t *testing.T, err error, text string) {
	t.Helper()
	e, ok := errors.AsType[*Error](err)
	if !ok || len(e.Problems) == 0 {
		t.Fatalf("unexplained refusal: %#v", err)
	}
	// Whatever a reader may take for a line end holds one of these bytes.
	lines := 2
	for _, end := range []string{"\n", "\r", "\x85", "\x28", "\x29", "\xa8", "\xa9"} {
		lines += strings.Count(text, end)
	}
	for _, p := range e.Problems {
		if p.File == "" || p.Line < 0 || p.Line > lines || p.Message == "" {
			t.Fatalf("ill-formed problem: %#v", p)
		}
	}
}

func wantSound(t *testing.T, c *Config) {
	t.Helper()
	for i, p := range c.Ports {
		if p.Name == "" || p.Wire != NoPort && c.Ports[p.Wire].Wire != i || p.Meter.Threshold.Trigger > p.Meter.Threshold.Depth {
			t.Fatalf("accepted %+v", p)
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
		for _, c := range slips {
			if formatOf(c[0]) == formatOf(name) {
				f.Add(uint8(format), c[1])
			}
		}
	}
	for _, text := range filesOf(f, "../../examples/*.yaml") {
		f.Add(uint8(0), text)
		f.Add(uint8(1), printed(f, mustParse(f, text).WriteJSON))
	}
	f.Add(uint8(0), "pcn: {dscp: EF}\nports: {name: a, wire: a, side: outside}\ningress: {state_file: s}")
	f.Fuzz(func(t *testing.T, format uint8, text string) {
		if len(text) > maxFuzzed {
			return
		}
		c, err := Parse(fuzzedNames[int(format)%len(fuzzedNames)], []byte(text))
		if err != nil {
			wantExplained(t, err, text)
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

func filesOf(tb testing.TB, pattern string) (texts []string) {
	tb.Helper()
	paths, err := filepath.Glob(pattern)
	if err != nil || len(paths) == 0 {
		tb.Fatalf("nothing matches %s: %v", pattern, err)
	}
	for _, path := range paths {
		data, err := os.ReadFile(path)
		succeeds(tb, err)
		texts = append(texts, string(data))
	}
	return texts
}

// FuzzScenario checks that a scenario is either explained, or refers only to what it has.
func FuzzScenario(f *testing.F) {
	for _, text := range filesOf(f, "../../examples/sim/*.yaml") {
		f.Add(text)
	}
	f.Add(`duration: 9s
nodes: [{name: a, file: node.yaml}, {name: b, file: node.yaml}]
links: {from: a.east, to: b.west}
events: [{at: 1s, fail: a.east}, {at: 2s, silence: b}, {at: 3s, reload: {name: a, file: node.yaml}}, {at: 4s, set: {port: b.east, excess: 1M}}]`)
	f.Fuzz(func(t *testing.T, text string) {
		if len(text) > maxFuzzed {
			return
		}
		// A scenario names other files, and those of this machine are not for the fuzzer to open.
		s, err := loadScenario(func(path string) ([]byte, error) {
			if data, ok := map[string]string{"t.yaml": text, "node.yaml": wire}[path]; ok {
				return []byte(data), nil
			}
			return nil, fs.ErrNotExist
		}, "t.yaml")
		if err != nil {
			wantExplained(t, err, text)
			return
		}
		for _, c := range s.Nodes {
			wantSound(t, c)
		}
		for _, l := range s.Links {
			if s.PortName(l.Ends[0]) == s.PortName(l.Ends[1]) || l.Delay <= 0 {
				t.Fatalf("accepted %+v", l)
			}
		}
		for _, c := range s.Calls {
			if !s.Nodes[c.At.Node].Ports[c.At.Port].Outside || c.Period <= 0 || c.Jitter > c.Period {
				t.Fatalf("accepted %+v", c)
			}
		}
		for i, e := range s.Events {
			if e.At >= s.Duration || i > 0 && e.At < s.Events[i-1].At || e.Node < 0 || e.Link < 0 || (e.Action == SimApply) != (e.Config != nil) {
				t.Fatalf("accepted %+v", e)
			}
		}
	})
}
