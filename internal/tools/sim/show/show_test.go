package show

import (
	"encoding/xml"
	"slices"
	"strings"
	"testing"
	"time"

	"pcnd/internal/tools/sim"
	"pcnd/internal/tools/sim/scenario"
)

func TestPlotKeepsNamesAsText(t *testing.T) {
	const name = `</text><b a="1">&%s`
	s := &scenario.Scenario{Name: name, Duration: time.Hour, Sample: 100 * time.Millisecond, Events: []scenario.Event{{Name: name}}}
	samples := slices.Repeat([]sim.Sample{{Load: 1e6, Admissible: 2e6}, {Load: 3e6, Admissible: 2e6}}, 18000)
	svg := Plot(s, &sim.Result{Seed: 3, Links: []sim.LinkFigures{{Name: name, Samples: samples}}})
	var got struct {
		Texts []string `xml:"text"`
	}
	if err := xml.Unmarshal(svg, &got); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{name + " (seed 3)", name + ", Mbit/s", name} {
		if !slices.Contains(got.Texts, want) {
			t.Errorf("no text %q among %q", want, got.Texts)
		}
	}
	if len(svg) > 64<<10 {
		t.Errorf("an hour takes %d bytes", len(svg))
	}
}

func TestTableSumsUpSeeds(t *testing.T) {
	result := func(seed uint64, over float64, failures ...sim.Failure) *sim.Result {
		return &sim.Result{
			Seed: seed, Failures: failures,
			Links: []sim.LinkFigures{{Name: "b.east", OverAdmission: &sim.OverAdmission{AdmissibleRate: 22.5e6, Mean: over}}},
			Nodes: []sim.NodeFigures{{Name: "b", Drops: map[string]uint64{"no_route": 2}}},
		}
	}
	stuck := sim.Failure{Event: "cut", At: 2, Link: "b.east", SupportableRate: 1e6, Terminated: 10, Ideal: 30}
	var out strings.Builder
	if err := Table(&out, &scenario.Scenario{}, []*sim.Result{result(1, -1), result(2, -2, stuck), result(3, -3)}); err != nil {
		t.Fatal(err)
	}
	got := strings.Join(strings.Fields(out.String()), " ")
	for _, want := range []string{"b.east 22.5 Mbit/s -2.00% ±1.00", "2 s: cut (1 of 3 seeds)", "10.00% 30.00% -20.00 never", "b no_route 6"} {
		if !strings.Contains(got, want) {
			t.Errorf("no %q in\n%s", want, out.String())
		}
	}
}
