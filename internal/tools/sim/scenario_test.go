package sim

import (
	"errors"
	"path/filepath"
	"strings"
	"testing"

	"pcnd/internal/config"
)

func TestShippedScenariosLoad(t *testing.T) {
	for _, folder := range []string{"../../../examples/sim", "../../../bench/scenarios"} {
		paths, err := filepath.Glob(folder + "/*.yaml")
		if err != nil || len(paths) == 0 {
			t.Fatalf("no scenarios in %s: %v", folder, err)
		}
		for _, path := range paths {
			if s, err := config.LoadScenario(path); err != nil {
				t.Error(err)
			} else if len(s.Warnings) > 0 {
				t.Error(s.Warnings)
			}
		}
	}
}

func TestRerouteExample(t *testing.T) {
	s, err := config.LoadScenario("../../../examples/sim/reroute.yaml")
	if err != nil {
		t.Fatal(err)
	}
	r := run(t, s, 1)
	if len(r.Failures) != 1 || r.Failures[0].Link != "a.spare" || r.Failures[0].Recovery == nil {
		t.Fatalf("failures: %+v", r.Failures)
	}
	within(t, "points over the ideal", r.Failures[0].Terminated-r.Failures[0].Ideal, -1, 2)
}

func TestScenarioIgnoresTheEnvironment(t *testing.T) {
	t.Setenv("PCND_DECISION_CLE_LIMIT", "0.9")
	s, err := config.LoadScenario("../../../bench/scenarios/cl-termination.yaml")
	if err != nil {
		t.Fatal(err)
	}
	for _, cfg := range s.Nodes {
		if cfg.Decision.CLELimit == 0.9 {
			t.Errorf("node %s took the variable", cfg.Node)
		}
	}
}

func TestBadScenarios(t *testing.T) {
	const good = domain + "duration: 9s\n" // what follows is on line 22
	for text, want := range map[string]string{
		"":                  "expected a mapping",
		"nodes: [":          "not valid YAML",
		domain:              "duration is missing",
		good + "warmpu: 1s": `s.yaml:22: warmpu: unknown key; did you mean "warmup"?`,
		good + "warmup: 9s": "leaves nothing",
		good + "sample: 1m": "is 0 samples",

		"duration: 1s\nnodes: []":                           "add a node",
		"duration: 1s\nnodes: {name: a}":                    "either config or file",
		"duration: 1s\nnodes: {name: a, file: absent.yaml}": "absent.yaml: cannot be read",

		strings.Replace(good, "4Mbit", "4mbps", 1):           "s.yaml:8: nodes[0].config.ports[1].meter.threshold.rate",
		strings.Replace(good, "wire: east", "wire: e", 1):    "s.yaml:7: nodes[0].config.ports[0].wire",
		strings.Replace(good, "name: c\n", "name: a\n", 1):   "rename one",
		strings.Replace(good, "to: c.west", "to: c.wets", 1): `did you mean "c.west"?`,
		strings.Replace(good, "to: c.west", "to: a.east", 1): "has a link already",
		strings.Replace(good, "delay: 5ms", "delay: 0s", 1):  "from 10µs",

		good + "calls: {VOICE}":                                                  "makes no calls",
		good + "calls: {VOICE, initial: 1, on: 1s}":                              "on and off go together",
		good + "calls: {VOICE, initial: 1, jitter: 21ms}":                        "more than the period",
		good + "calls: {VOICE, initial: 2000}":                                   "max_flows",
		good + "calls: {port: a.east, src: 192.0.2.1, dst: 192.0.2.2}":           "side: outside",
		good + "calls: {port: a.phones, src: 2001:db8::1, dst: 192.0.2.1}":       "different families",
		good + "events: {at: 1s}":                                                "does one thing",
		good + "events: {at: 9s, silence: c}":                                    "not before the end",
		good + "events: {at: 1s, silence: x}":                                    `no node is named "x"`,
		good + "events: {at: 1s, fail: a.phones}":                                "has no link",
		good + "events: {at: 1s, set: {port: a.east}}":                           "changes nothing",
		good + "events: {at: 1s, reload: {name: c, config: {ports: {name: p}}}}": "needs a restart",
	} {
		_, err := config.LoadScenario(write(t, text))
		if refused, ok := errors.AsType[*config.Error](err); !ok || !strings.Contains(refused.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
