package test

import (
	"strings"
	"testing"

	"pcnd/internal/testenv"
	"pcnd/internal/testenv/lab"
)

func TestAnAggregateWithoutReportToIsLoggedOnce(t *testing.T) {
	d := lab.NewDaemon(t, quietEdge+"egress: {t_meas: 10ms, aggregates: [{name: orphan, prefixes: [192.0.2.1]}]}\n").Start()
	testenv.Eventually(t, "reports to fail", func() bool { return d.Status().Egress.Aggregates["orphan"].FailedReports >= 5 })
	if d.Stop(); strings.Count(d.Log(), "set its report_to") != 1 || !strings.Contains(d.Log(), "orphan") {
		t.Errorf("want one line with the aggregate and the remedy in:\n%s", d.Log())
	}
}
