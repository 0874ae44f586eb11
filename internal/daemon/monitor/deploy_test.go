package monitor

import (
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"pcnd/internal/testenv"
)

func readFile(t *testing.T, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(testenv.Root(t), name))
	must(t, err)
	return data
}

func dashboardQueries(t *testing.T) (queries []string) {
	t.Helper()
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	must(t, json.Unmarshal(readFile(t, "deploy/grafana/pcnd.json"), &dashboard))
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			queries = append(queries, target.Expr)
		}
	}
	if len(queries) == 0 {
		t.Fatal("the dashboard has no queries")
	}
	return queries
}

var (
	selector = regexp.MustCompile(`(pcnd_\w+)(?:\{(.*?)\})?`)
	matcher  = regexp.MustCompile(`(\w+)(?:=~|!=|=)\\?"(.*?)\\?"`)
)

func TestQueriesNameMetricsThatExist(t *testing.T) {
	for _, query := range dashboardQueries(t) {
		if !selector.MatchString(query) {
			t.Errorf("the query %s names no metric", query)
		}
	}
	metrics := everyMetric(t)
	for _, file := range []string{"deploy/grafana/pcnd.json", "deploy/prometheus/alerts.yml", "docs/monitoring.md"} {
		for _, used := range selector.FindAllStringSubmatch(string(readFile(t, file)), -1) {
			found := strings.Join(regexp.MustCompile(`(?m)^`+used[1]+`[{ ].*`).FindAllString(metrics, -1), "\n")
			if found == "" {
				t.Errorf("%s: there is no metric %s", file, used[1])
			}
			for _, label := range matcher.FindAllStringSubmatch(used[2], -1) {
				for value := range strings.SplitSeq(label[2], "|") {
					if label[1] != "instance" && !strings.Contains(found, label[1]+`="`+value+`"`) {
						t.Errorf("%s: %s has no series with %s=%q", file, used[1], label[1], value)
					}
				}
			}
		}
	}
}
