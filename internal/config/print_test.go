package config

import (
	"bytes"
	"io"
	"maps"
	"os"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v3"

	"pcnd/internal/testenv/configtest"
)

func succeeds(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func printed(t testing.TB, write func(io.Writer) error) string {
	t.Helper()
	var b strings.Builder
	succeeds(t, write(&b))
	return b.String()
}

// examples returns every node's configuration that the project shows, by its place.
func examples(t *testing.T) map[string]string {
	_, all := reference(t)
	maps.Copy(all, configtest.Files(t, "../../examples/*.yaml"))
	return all
}

func publishedSchema(t *testing.T) (validate func(text string) error) {
	t.Helper()
	schema, err := jsonschema.NewCompiler().Compile("../../docs/config.schema.json")
	succeeds(t, err)
	return func(text string) error {
		var doc map[string]any
		succeeds(t, yaml.Unmarshal([]byte(text), &doc))
		return schema.Validate(doc)
	}
}

// roundTrip checks that c loads back from both formats, prints the same again, and fits the schema.
func roundTrip(t *testing.T, c *Config) {
	t.Helper()
	validate := publishedSchema(t)
	for name, write := range map[string]func(io.Writer) error{"t.yaml": c.WriteYAML, "t.json": c.WriteJSON} {
		text := printed(t, write)
		back, err := Parse(name, []byte(text))
		if err != nil {
			t.Fatalf("%v in:\n%s", err, text)
		}
		succeeds(t, validate(text))
		got, want := settings(back), settings(c)
		equal(t, len(got.Warnings), len(want.Warnings))
		got.Warnings, want.Warnings = nil, nil // they name lines
		equal(t, got, want)
		equal(t, printed(t, back.WriteYAML), printed(t, c.WriteYAML))
	}
}

func TestPrintedExamplesLoadBack(t *testing.T) {
	for name, text := range examples(t) {
		t.Run(name, func(t *testing.T) {
			c, err := Parse("/etc/pcnd/t.yaml", []byte(text))
			succeeds(t, err)
			roundTrip(t, c)
		})
	}
}

func TestPrintedConfigHasVariablesRatesAndOddSpellings(t *testing.T) {
	t.Setenv("PCND_DPDK_BURST", "0x10")
	c, err := Parse("/etc/pcnd/t.yaml", []byte(`
node: "null"
api: {token_file: token}
pcn: {dscp: ef, marking: THRESHOLD}
labels: []
routes: ~
mpls: {copy_ecn: no}
ports:
  - {name: "a: \"<b>\" #é\\", wire: "1e3", side: outside}
  - {name: "1e3", meter: {threshold: {rate: 1k, depth: 7s}}, queue: {rate: 1G, coupling: 150%}}
`))
	succeeds(t, err)
	for i, meter := range RateNames {
		c, err = c.WithRate("1e3", meter, uint64(i+1)*1_000_001)
		succeeds(t, err)
	}
	roundTrip(t, c)
	text := printed(t, c.WriteYAML)
	for _, want := range []string{
		"burst: 16", "idle: poll", "token_file: \"/etc/pcnd/token\"", "labels: []", "termination: false", "rate: 3.000003Mbit",
		"threshold: {rate: 1.000001Mbit, depth: 7s, trigger: 3500ms}", "excess: {rate: 2.000002Mbit, depth: 3028B}",
	} {
		if !strings.Contains(text, want) {
			t.Errorf("no %q in:\n%s", want, text)
		}
	}
}

func TestPublishedSchemaIsCurrent(t *testing.T) {
	want, err := JSONSchema()
	succeeds(t, err)
	if got, err := os.ReadFile("../../docs/config.schema.json"); err != nil || !bytes.Equal(got, want) {
		t.Errorf("run 'pcnd config --schema > docs/config.schema.json' (%v)", err)
	}
}

func TestSchemaTakesExamplesAndRefusesMistakes(t *testing.T) {
	validate := publishedSchema(t)
	for name, text := range examples(t) {
		if err := validate(text); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
	const ports = "ports: [{name: a, wire: a}]\n"
	succeeds(t, validate(ports))
	for _, text := range []string{
		"node: a", "ports: [{wire: a}]", "ports: [{name: a, mtu: 67}]", "ports: [{name: a, meter: {excess: {rate: fast}}}]",
		"ports: [{name: a, meter: {excess: {depth: 1ms}}}]", ports + "pcm: {}", ports + "pcn: {dscp: [64]}",
		ports + "pcn: {marking: all}", ports + "mpls: {ecn: maybe}", ports + "labels: [{in: 15, pop: ip}]",
	} {
		if _, err := Parse("t.yaml", []byte(text)); err == nil || validate(text) == nil {
			t.Errorf("%q: the loader says %v, and the schema %v", text, err, validate(text))
		}
	}
}
