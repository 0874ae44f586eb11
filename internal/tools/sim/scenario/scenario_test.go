package scenario

import (
	_ "embed"
	"errors"
	"regexp"
	"strings"
	"testing"

	"pcnd/internal/config"
	"pcnd/internal/config/tree"
	"pcnd/internal/testenv/configtest"
)

var (
	//go:embed testdata/domain.yaml
	domain string
	//go:embed testdata/bottleneck.yaml
	bottleneck string
)

// parse loads a scenario that can name one other file. Those of this machine are not for a fuzzer to open.
func parse(text, file, content string) (*Scenario, error) {
	return load(func(path string) ([]byte, error) {
		if data, ok := map[string]string{"t.yaml": text, file: content}[path]; ok {
			return []byte(data), nil
		}
		return tree.ReadFile("testdata/absent.yaml")
	}, "t.yaml")
}

func TestShippedScenariosLoad(t *testing.T) {
	for _, folder := range []string{"../../../../examples/sim", "../../../../bench/scenarios"} {
		for name := range configtest.Files(t, folder+"/*.yaml") {
			if s, err := Load(folder + "/" + name); err != nil {
				t.Error(err)
			} else if len(s.Warnings) > 0 {
				t.Error(s.Warnings)
			}
		}
	}
}

func TestScenarioIgnoresTheEnvironment(t *testing.T) {
	t.Setenv("PCND_DECISION_CLE_LIMIT", "0.9")
	s, err := Load("../../../../bench/scenarios/cl-termination.yaml")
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
	good := domain + "duration: 9s\n" // what follows is on line 22
	voice := good + "calls: {port: a.phones, src: 192.0.2.0/24, dst: 198.51.100.0/24, size: 186"
	sender := bottleneck + "senders: [{control: reno, port: a.west, to: b.east, "
	for text, want := range map[string]string{
		"":                  "expected a mapping",
		"nodes: [":          "not valid YAML",
		domain:              "duration is missing",
		good + "warmpu: 1s": `t.yaml:22: warmpu: unknown key; did you mean "warmup"?`,
		good + "warmup: 9s": "leaves nothing",
		good + "sample: 1m": "is 0 samples",

		"duration: 1s\nnodes: []":                           "add a node",
		"duration: 1s\nnodes: {name: a}":                    "either config or file",
		"duration: 1s\nnodes: {name: a, file: absent.yaml}": "absent.yaml: cannot be read",

		strings.Replace(good, "4Mbit", "4mbps", 1):           "t.yaml:8: nodes[0].config.ports[1].meter.threshold.rate",
		strings.Replace(good, "wire: east", "wire: e", 1):    "t.yaml:7: nodes[0].config.ports[0].wire",
		strings.Replace(good, "name: c\n", "name: a\n", 1):   "rename one",
		strings.Replace(good, "to: c.west", "to: c.wets", 1): `did you mean "c.west"?`,
		strings.Replace(good, "to: c.west", "to: a.east", 1): "has a link already",
		strings.Replace(good, "delay: 5ms", "delay: 0s", 1):  "from 10µs",

		voice + "}":                           "makes no calls",
		voice + ", initial: 1, on: 1s}":       "on and off go together",
		voice + ", initial: 1, jitter: 21ms}": "more than the period",
		voice + ", initial: 2000}":            "max_flows",
		good + "calls: {port: a.east, src: 192.0.2.1, dst: 192.0.2.2}":     "side: outside",
		good + "calls: {port: a.phones, src: 2001:db8::1, dst: 192.0.2.1}": "different families",
		good + "events: {at: 1s}":                                                "does one thing",
		good + "events: {at: 9s, silence: c}":                                    "not before the end",
		good + "events: {at: 1s, silence: x}":                                    `no node is named "x"`,
		good + "events: {at: 1s, fail: a.phones}":                                "has no link",
		good + "events: {at: 1s, set: {port: a.east}}":                           "changes nothing",
		good + "events: {at: 1s, reload: {name: c, config: {ports: {name: p}}}}": "needs a restart",

		bottleneck + "senders: [{control: bbr, port: a.west, to: b.east}]":   "reno-ecn",
		bottleneck + "senders: [{control: reno, port: a.west, to: b.north}]": "b.north",
		bottleneck + "events: [{at: 1s, set: {port: a.east, queue: 1Mbit}}]": "has no queue",
		sender + "src: 10.0.0.0/8}]":                                         "not prefixes",
		sender + "src: '2001:db8::1'}]":                                      "different families",
		sender + "start: 20s}]":                                              "not before the end",
		sender + "start: 2s, stop: 1s}]":                                     "not after start",
	} {
		_, err := parse(text, "", "")
		if refused, ok := errors.AsType[*config.Error](err); !ok || !strings.Contains(refused.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestProblemsComeAtOnce(t *testing.T) {
	const nodes = `duration: 9s
nodes: {name: a, config: {pcn: {dscp: EF}, ports: [{name: p, wire: q, side: outside}, {name: q}], ingress: {aggregates: {name: x, egress: b, prefixes: 10.0.0.0/8}}}}
`
	_, err := parse(nodes+"warmup: 9s\nlinks: {from: a.p, to: a.Q}\nevents: [{at: 1s, fail: a.q}, {at: 9s, silence: a}]", "", "")
	if !errors.As(err, new(*config.Error)) || !regexp.MustCompile(`^.*:3: warmup.*\n.*:4: links.to.*\n.*:5: events\[1].at.*$`).MatchString(err.Error()) {
		t.Errorf("got %v", err)
	}
	s, err := parse(nodes, "", "")
	if err != nil || !regexp.MustCompile(`^t.yaml:2: .*no node is named "b".*$`).MatchString(strings.Join(s.Warnings, "\n")) {
		t.Errorf("got %+v, %v", s, err)
	}
}

func TestCommentsMayBeInACodePage(t *testing.T) {
	commented := func(text string) string { return string(configtest.Commented(text, "\n")) }
	s, err := parse(commented("duration: 9s\nnodes: {name: a, file: node.toml}\n"), "node.toml", commented("[[ports]]\nname = 'wést'\n"))
	if err != nil || s.Nodes[0].Ports[0].Name != "wést" {
		t.Errorf("got %+v, %v", s, err)
	}
}
