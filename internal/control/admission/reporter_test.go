package admission_test

import (
	"testing"
	"time"

	"pcnd/internal/base/flow"
	"pcnd/internal/control/admission"
)

// egress is a Reporter with its clock and its counters.
type egress struct {
	*admission.Reporter
	now    time.Time
	octets admission.Octets
}

func newEgress(t *testing.T, keys string) *egress {
	t.Helper()
	e := &egress{now: start, octets: admission.Octets{NM: 12345}}
	e.Reporter = admission.NewReporter(func(int) admission.Octets { return e.octets })
	e.Configure(start, "out", parse(t, "pcn: {dscp: EF}\negress: {t_meas: 100ms, aggregates: [{name: a, prefixes: 10.0.0.0/8}], "+keys+"}").Egress)
	return e
}

// measure runs one interval in which so much arrives.
func (e *egress) measure(o admission.Octets) (reports []admission.Report) {
	e.octets = admission.Octets{NM: e.octets.NM + o.NM, ThM: e.octets.ThM + o.ThM, ETM: e.octets.ETM + o.ETM}
	for range 2 {
		e.now = e.now.Add(interval / 2)
		e.Tick(e.now, func(_ int, r admission.Report) { reports = append(reports, r) })
	}
	return reports
}

func TestRFC6661Section3_2Reports(t *testing.T) {
	e := newEgress(t, "")
	want := rates(500, 300, 200)
	want.TakesProbes, want.Aggregates = true, 1
	want.Time, want.CLE = start.Add(interval), new(0.5)
	const marked = admission.MaxReportedFlows + 50
	for n := range marked {
		e.Marked(0, call(n))
		e.Marked(0, call(n))
		if n >= marked-admission.MaxReportedFlows {
			want.ETMFlows = append(want.ETMFlows, call(n))
		}
	}
	equal(t, "first", e.measure(admission.Octets{NM: 50, ThM: 30, ETM: 20}), []admission.Report{want})

	want.NMRate, want.ThMRate, want.ETMRate = 0, 0, 0
	want.Time, want.CLE, want.ETMFlows = start.Add(2*interval), new(0.0), []flow.Key(nil)
	equal(t, "idle", e.measure(admission.Octets{}), []admission.Report{want})
}

func TestRFC6661Section3_2_3Suppression(t *testing.T) {
	e := newEgress(t, "report_suppression: on, cle_reporting_threshold: 0.02, t_maxsuppress: 500ms")
	// The percentage marked in each interval, and whether it is reported. The first tells that the egress is up.
	const marked, want = "0020003300000000", "R....RRRR....R.."
	got := ""
	for _, digit := range marked {
		thm := uint64(digit - '0')
		got += ".R"[len(e.measure(admission.Octets{NM: 100 - thm, ThM: thm})):][:1]
	}
	equal(t, "reports", got, want)
}
