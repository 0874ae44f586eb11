package scenario

import (
	"testing"

	"pcnd/internal/config"
	"pcnd/internal/testenv/configtest"
)

// FuzzScenario checks that a scenario is either explained, or refers only to what it has.
func FuzzScenario(f *testing.F) {
	for _, text := range configtest.Files(f, "../../../../examples/sim/*.yaml") {
		f.Add(text)
	}
	f.Add(`duration: 9s
nodes: [{name: a, file: node.yaml}, {name: b, file: node.yaml}]
links: {from: a.east, to: b.west}
events: [{at: 1s, fail: a.east}, {at: 2s, silence: b}, {at: 3s, reload: {name: a, file: node.yaml}}, {at: 4s, set: {port: b.east, excess: 1M}}]`)
	f.Fuzz(func(t *testing.T, text string) {
		if len(text) > configtest.MaxFuzzed {
			return
		}
		s, err := parse(text, "node.yaml", "ports: [{name: west, wire: east}, {name: east}]")
		if err != nil {
			configtest.WantExplained(t, err, text)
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
			if e.At >= s.Duration || i > 0 && e.At < s.Events[i-1].At || e.Node < 0 || e.Link < 0 || (e.Action == Apply) != (e.Config != nil) {
				t.Fatalf("accepted %+v", e)
			}
		}
	})
}

func wantSound(t *testing.T, c *config.Config) {
	t.Helper()
	for i, p := range c.Ports {
		if p.Name == "" || p.Wire != config.NoPort && c.Ports[p.Wire].Wire != i || p.Meter.Threshold.Trigger > p.Meter.Threshold.Depth {
			t.Fatalf("accepted %+v", p)
		}
	}
	for _, l := range c.Labels {
		if l.In < 16 || len(l.Swap) > config.MaxPush || l.NextHop.Via.IsValid() && !c.Ports[l.NextHop.Port].Routed() {
			t.Fatalf("accepted %+v", l)
		}
	}
}
