package sim

import (
	"context"
	_ "embed"
	"errors"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/rs/zerolog"

	"pcnd/internal/tools/sim/scenario"
)

//go:embed scenario/testdata/domain.yaml
var domain string

var abbreviations = strings.NewReplacer(
	"VOICE6", `port: a.phones, src: "2001:db8:1::/64", dst: "2001:db8:2::/64", size: 186`,
	"VOICE", "port: a.phones, src: 192.0.2.0/24, dst: 198.51.100.0/24, size: 186")

func load(t testing.TB, text string) *scenario.Scenario {
	t.Helper()
	path := filepath.Join(t.TempDir(), "s.yaml")
	if err := os.WriteFile(path, []byte(abbreviations.Replace(text)), 0o600); err != nil {
		t.Fatal(err)
	}
	return loadFile(t, path)
}

func loadFile(t testing.TB, path string) *scenario.Scenario {
	t.Helper()
	s, err := scenario.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func run(t testing.TB, s *scenario.Scenario, seed uint64) *Result {
	t.Helper()
	r, err := Run(t.Context(), s, seed, zerolog.Nop())
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func within(t *testing.T, what string, got, lo, hi float64) {
	t.Helper()
	if !(got >= lo && got <= hi) {
		t.Errorf("%s is %g, want %g to %g", what, got, lo, hi)
	}
}

func TestBlockingHoldsLoadAtTheAdmissibleRate(t *testing.T) {
	for name, calls := range map[string]string{"signalled": "VOICE", "implicit": "VOICE, admission: implicit", "IPv6": "VOICE6"} {
		t.Run(name, func(t *testing.T) {
			r := run(t, load(t, domain+"duration: 30s\nwarmup: 15s\ncalls: {"+calls+", arrivals: 5, length: 60s}"), 1)
			c := r.Calls[0]
			within(t, "offered", float64(c.Offered), 115, 185)
			within(t, "blocked", float64(c.Blocked), 40, 120)
			within(t, "over-admission", r.Links[0].OverAdmission.Mean, -3, 5)
			if c.Terminated != 0 || len(r.Nodes[0].Drops) != 0 {
				t.Errorf("%d calls were terminated, and the drops are %v", c.Terminated, r.Nodes[0].Drops)
			}
		})
	}
}

func TestLoadIsWhatTheCallsSend(t *testing.T) {
	r := run(t, load(t, domain+"duration: 3s\nwarmup: 1s\ncalls: {VOICE, initial: 25}"), 1)
	within(t, "constant-rate load", r.Links[0].OverAdmission.Mean, -50.1, -49.9)
	r = run(t, load(t, domain+"duration: 20s\ncalls: {VOICE, initial: 50, on: 100ms, off: 300ms}"), 1)
	within(t, "on-off load", r.Links[0].OverAdmission.Mean, -76.5, -73.5)
}

func TestTerminationSparesUrgentCalls(t *testing.T) {
	const rest = "duration: 4s\ncalls: [{VOICE, initial: 12, priority: 1}, {VOICE, initial: 36}]\n"
	single := strings.NewReplacer("dscp: [EF]", "dscp: [EF], marking: excess", "threshold: {rate: 4Mbit}, ", "")
	for name, text := range map[string]string{
		"Controlled Load": domain + rest + "events: {at: 1s, set: {port: a.east, threshold: 2Mbit, excess: 2.5Mbit}}",
		"Single Marking":  single.Replace(domain) + rest + "events: {at: 1s, set: {port: a.east, excess: 2Mbit}}",
	} {
		t.Run(name, func(t *testing.T) {
			r := run(t, load(t, text), 1)
			if len(r.Failures) != 1 || r.Failures[0].Recovery == nil {
				t.Fatalf("failures: %+v", r.Failures)
			}
			f := r.Failures[0]
			within(t, "ideal share", f.Ideal, 34, 36) // 48 calls, and room for 31.25
			within(t, "calls ended", float64(f.TerminatedCalls), 17, 18)
			within(t, "error of the terminated share", f.Terminated-100*float64(f.TerminatedCalls)/48, -0.5, 0.5)
			within(t, "recovery", *f.Recovery, 0.2, 1)
			within(t, "urgent calls ended", float64(r.Calls[0].Terminated), 0, 0)
		})
	}
}

func TestRerouteExample(t *testing.T) {
	r := run(t, loadFile(t, "../../../examples/sim/reroute.yaml"), 1)
	if len(r.Failures) != 1 || r.Failures[0].Link != "a.spare" || r.Failures[0].Recovery == nil {
		t.Fatalf("failures: %+v", r.Failures)
	}
	within(t, "points over the ideal", r.Failures[0].Terminated-r.Failures[0].Ideal, -1, 2)
}

func TestOverloadWithoutTerminationNeverRecovers(t *testing.T) {
	text := strings.Replace(domain, "      ingress:\n", "      decision: {termination: false}\n      ingress:\n", 1)
	r := run(t, load(t, text+"duration: 3s\ncalls: {VOICE, initial: 48}\nevents: {at: 1s, set: {port: a.east, excess: 2.5Mbit}}"), 1)
	if len(r.Failures) != 1 || r.Failures[0].Recovery != nil || r.Failures[0].Terminated != 0 {
		t.Errorf("failures: %+v", r.Failures)
	}
}

func TestSilentEgressLosesContact(t *testing.T) {
	r := run(t, load(t, domain+`
duration: 10s
calls: [{VOICE, initial: 10}, {VOICE, arrivals: 9, start: 4.5s, stop: 6s}, {VOICE, arrivals: 9, start: 7s}]
events: [{at: 1s, silence: c}, {at: 6s, resume: c}]`), 1)
	if during := r.Calls[1]; during.Offered == 0 || during.BlockedBy["lost_contact"] != during.Offered {
		t.Errorf("during the silence: %+v", during)
	}
	if after := r.Calls[2]; after.Admitted == 0 || after.Blocked != 0 {
		t.Errorf("after it: %+v", after)
	}
	within(t, "contact losses", float64(r.Nodes[0].ContactLosses), 1, 1)
	within(t, "load during the silence", r.Links[0].Samples[50].Load, 7.5e5, 8.5e5)
}

func TestFailedLinkCarriesNothing(t *testing.T) {
	r := run(t, load(t, domain+"duration: 3s\ncalls: {VOICE, initial: 10}\nevents: [{at: 1s, fail: c.west}, {at: 2s, restore: a.east}]"), 1)
	within(t, "packets sent", float64(r.Nodes[0].RxPackets), 1495, 1500)
	within(t, "packets that arrived", float64(r.Nodes[1].RxPackets), 980, 1000)
}

func TestSeedDecidesTheResult(t *testing.T) {
	s := load(t, domain+`
duration: 4s
calls: [{VOICE, initial: 30, arrivals: 9, length: 9s}, {VOICE, initial: 30, arrivals: 9, on: 1s, off: 1s, admission: implicit}]
events: {at: 2s, set: {port: a.east, threshold: 2Mbit, excess: 2.5Mbit}}`)
	first := run(t, s, 7)
	if again := run(t, s, 7); !reflect.DeepEqual(first, again) {
		t.Errorf("one seed gave\n%+v and\n%+v", first.Calls, again.Calls)
	}
	if other := run(t, s, 8); reflect.DeepEqual(first.Links, other.Links) {
		t.Error("two seeds gave the same load")
	}
}

func TestCancelling(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Run(ctx, load(t, domain+"duration: 1h"), 1, zerolog.Nop()); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestOverAdmission(t *testing.T) {
	got := overAdmission([]Sample{{Load: 96, Admissible: 100}, {Load: 101, Admissible: 100}, {Load: 106, Admissible: 100}})
	if math.Abs(got.Mean-1)+math.Abs(got.Deviation-5)+math.Abs(got.Above-7.0/3)+math.Abs(got.Peak-6) > 1e-9 {
		t.Errorf("got %+v", got)
	}
}

func BenchmarkRun(b *testing.B) {
	s := loadFile(b, "../../../bench/scenarios/cl-termination.yaml")
	b.ReportAllocs()
	packets := uint64(0)
	for b.Loop() {
		packets += run(b, s, 1).Nodes[0].RxPackets
	}
	b.ReportMetric(float64(b.Elapsed())/float64(packets), "ns/packet")
}
