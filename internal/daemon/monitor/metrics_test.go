package monitor

import (
	"flag"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"pcnd/internal/base/stats"
	"pcnd/internal/config"
	"pcnd/internal/testenv"
)

var update = flag.Bool("update", false, "rewrite testdata/metrics.txt")

// fake is a node whose counters come from a function.
func fake(read func() stats.Node) Node {
	return func() Snapshot {
		return NewSnapshot("", []config.Port{{Name: "x", Meter: config.Meter{Overhead: 24}}}, read())
	}
}

var must = testenv.Must

func get(m *Monitor, path string) (status int, body string) {
	mux, w := http.NewServeMux(), httptest.NewRecorder()
	m.Routes(mux)
	mux.ServeHTTP(w, httptest.NewRequest(http.MethodGet, path, nil))
	return w.Code, w.Body.String()
}

// scrape returns pcnd's own metrics.
func scrape(t *testing.T, n stats.Node) string {
	t.Helper()
	status, body := get(New(Options{Nodes: []Node{fake(func() stats.Node { return n })}, Version: "1"}), "/metrics")
	if status != http.StatusOK {
		t.Fatalf("status %d: %s", status, body)
	}
	own := regexp.MustCompile(`(?m)^(# \w+ )?pcnd_.*\n`).FindAllString(body, -1)
	return strings.ReplaceAll(strings.Join(own, ""), runtime.Version(), "go")
}

// filler gives each field a value that follows from its path, and one field another.
type filler struct {
	changed string
	paths   []string
}

func (f *filler) fill(v reflect.Value, path string) {
	switch v.Kind() {
	case reflect.Struct:
		for i := range v.NumField() {
			if name := v.Type().Field(i).Name; name != "LastTermination" { // an explanation, and no measure
				f.fill(v.Field(i), path+"."+name)
			}
		}
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		f.fill(v.Elem(), path)
	case reflect.Map:
		item := reflect.New(v.Type().Elem()).Elem()
		f.fill(item, path)
		v.Set(reflect.MakeMap(v.Type()))
		v.SetMapIndex(reflect.ValueOf("x"), item)
	case reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		f.fill(v.Index(0), path)
	default:
		f.paths = append(f.paths, path)
		n, word := 1, "block"
		for _, c := range path {
			n = (31*n + int(c)) % 99991
		}
		if path == f.changed {
			n, word = n+1, "admit"
		}
		switch v.Kind() {
		case reflect.Bool:
			v.SetBool(path != f.changed)
		case reflect.String:
			v.SetString(word)
		default:
			v.Set(reflect.ValueOf(n).Convert(v.Type()))
		}
	}
}

func filled(changed string) (n stats.Node, paths []string) {
	f := filler{changed: changed}
	f.fill(reflect.ValueOf(&n).Elem(), "Node")
	return n, f.paths
}

func everyMetric(t *testing.T) string {
	t.Helper()
	n, _ := filled("")
	return scrape(t, n)
}

func TestEveryFieldHasAMetric(t *testing.T) {
	base := everyMetric(t)
	_, paths := filled("")
	for _, path := range paths {
		if n, _ := filled(path); scrape(t, n) == base {
			t.Errorf("no metric shows %s", path)
		}
	}
}

// Names, types and labels are promised. Series may be added without a change to the file.
func TestMetricsKeepTheirNames(t *testing.T) {
	const file = "testdata/metrics.txt"
	got := regexp.MustCompile(`(?m)^# HELP.*\n`).ReplaceAllString(everyMetric(t), "")
	if *update {
		must(t, os.WriteFile(file, []byte(got), 0o644))
	}
	want, err := os.ReadFile(file)
	must(t, err)
	lines := slices.Collect(strings.Lines(got))
	for line := range strings.Lines(string(want)) {
		if !slices.Contains(lines, line) {
			t.Errorf("missing: %s", line)
		}
	}
}

func TestUnitsAndZeros(t *testing.T) {
	delay := stats.Delay{SumSeconds: 0.5, Edges: []float64{0.001, 0.002}, Bins: []uint64{5, 3, 1}}
	got := scrape(t, stats.Node{Ports: map[string]stats.Port{
		"a\"\n": {Meter: stats.Meter{ExcessRate: 8000}},
		"q":     {Queue: &stats.Queue{L4S: stats.Lane{Delay: delay}}},
	}})
	for _, want := range []string{
		`pcnd_meter_rate_bytes_per_second{meter="excess",port="a\"\n"} 1000`,
		`pcnd_queue_delay_seconds_bucket{port="q",queue="l4s",le="0.002"} 8`,
		`pcnd_queue_delay_seconds_bucket{port="q",queue="l4s",le="+Inf"} 9`,
		`pcnd_dropped_packets_total{reason="ttl_expired"} 0`,
		`pcnd_alarm_packets_total{alarm="unexpected_thm"} 0`,
		`pcnd_ingress_refusals_total{reason="pre_congestion"} 0`,
	} {
		if !strings.Contains(got, want+"\n") {
			t.Errorf("no %s in:\n%s", want, got)
		}
	}
	if strings.Contains(got, `meter="threshold"`) {
		t.Error("a meter that does not exist has a rate")
	}
}

func TestPromtoolAccepts(t *testing.T) {
	testenv.NeedTool(t, "promtool")
	queries := filepath.Join(t.TempDir(), "dashboard.yml")
	rules := "groups:\n- name: dashboard\n  rules:\n"
	for i, query := range dashboardQueries(t) {
		rules += fmt.Sprintf("  - {record: query%d, expr: %q}\n", i, strings.ReplaceAll(query, "$__rate_interval", "1m"))
	}
	must(t, os.WriteFile(queries, []byte(rules), 0o644))
	for _, args := range [][]string{{"check", "metrics"}, {"check", "rules", "alerts.yml", queries}, {"test", "rules", "alerts_test.yml"}} {
		cmd := exec.Command("promtool", args...)
		cmd.Dir, cmd.Stdin = filepath.Join(testenv.Root(t), "deploy", "prometheus"), strings.NewReader(everyMetric(t))
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Errorf("promtool %v: %v\n%s", args, err, out)
		}
	}
}
