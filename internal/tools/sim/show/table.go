// Package show presents the results of simulations: as tables, and as a plot.
package show

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"

	"pcnd/internal/tools/sim"
	"pcnd/internal/tools/sim/scenario"
)

// Table writes the figures of one or more runs of a scenario.
func Table(w io.Writer, s *scenario.Scenario, runs []*sim.Result) error {
	out := bufio.NewWriter(w)
	fmt.Fprintf(out, "%s: %s of virtual time, ", s.Name, s.Duration)
	if len(runs) == 1 {
		fmt.Fprintf(out, "seed %d\n", runs[0].Seed)
	} else {
		fmt.Fprintf(out, "seeds %d to %d (mean ± standard deviation between seeds)\n", runs[0].Seed, runs[len(runs)-1].Seed)
	}
	t := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	calls(t, runs)
	links(t, runs)
	failures(t, runs)
	senders(t, runs)
	queues(t, runs)
	dropsAndAlarms(t, runs)
	return cmp.Or(t.Flush(), out.Flush())
}

func valuesOf[T, V any](items []T, value func(T) V) (values []V) {
	for _, item := range items {
		values = append(values, value(item))
	}
	return values
}

// cell formats one figure of several runs. The format must start with "%" or "%+".
func cell[T any](format, unit string, items []T, figure func(T) float64) string {
	values := sim.Spread(valuesOf(items, figure))
	text := fmt.Sprintf(format, values.Mean()) + unit
	if len(values) > 1 {
		text += " ±" + fmt.Sprintf(strings.Replace(format, "+", "", 1), values.Deviation())
	}
	return text
}

// table returns a function that writes a row. The first comes with a blank line and the heads.
func table(w io.Writer, heads ...string) (row func(cells ...string)) {
	head := "\n" + strings.Join(heads, "\t") + "\n"
	return func(cells ...string) {
		fmt.Fprintln(w, head+strings.Join(cells, "\t"))
		head = ""
	}
}

// counts lists a map as "a 1, b 2".
func counts[N int | uint64](m map[string]N) string {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(m)) {
		if m[name] > 0 {
			parts = append(parts, fmt.Sprintf("%s %d", name, m[name]))
		}
	}
	return strings.Join(parts, ", ")
}

// scaleOf returns the unit in which a rate reads best.
func scaleOf(rate float64) (scale float64, unit string) {
	scale, unit = 1, "bit/s"
	for _, prefix := range []string{"k", "M", "G", "T"} {
		if rate >= 1000*scale {
			scale, unit = 1000*scale, prefix+"bit/s"
		}
	}
	return scale, unit
}

func rate(r float64) string {
	scale, unit := scaleOf(r)
	return fmt.Sprintf("%.4g %s", r/scale, unit)
}

func calls(w io.Writer, runs []*sim.Result) {
	row := table(w, "CALLS", "INITIAL", "OFFERED", "ADMITTED", "BLOCKED", "TERMINATED", "MEAN WAIT", "BLOCKED BY")
	for i, first := range runs[0].Calls {
		reasons := map[string]bool{}
		for _, r := range runs {
			for reason := range r.Calls[i].BlockedBy {
				reasons[reason] = true
			}
		}
		count := func(of func(*sim.CallFigures) int) string {
			return cell("%.0f", "", runs, func(r *sim.Result) float64 { return float64(of(&r.Calls[i])) })
		}
		var by []string
		for _, reason := range slices.Sorted(maps.Keys(reasons)) {
			by = append(by, reason+" "+count(func(c *sim.CallFigures) int { return c.BlockedBy[reason] }))
		}
		row(first.Name, fmt.Sprint(first.Initial),
			count(func(c *sim.CallFigures) int { return c.Offered }),
			count(func(c *sim.CallFigures) int { return c.Admitted }),
			count(func(c *sim.CallFigures) int { return c.Blocked }),
			count(func(c *sim.CallFigures) int { return c.Terminated }),
			cell("%.2f", " s", runs, func(r *sim.Result) float64 { return r.Calls[i].MeanWait }),
			cmp.Or(strings.Join(by, ", "), "-"))
	}
}

func links(w io.Writer, runs []*sim.Result) {
	row := table(w, "LINK", "ADMISSIBLE", "OVER-ADMISSION", "DEVIATION", "PART ABOVE", "PEAK")
	for i, first := range runs[0].Links {
		if first.OverAdmission == nil {
			continue
		}
		percent := func(format string, of func(*sim.OverAdmission) float64) string {
			return cell(format, "%", runs, func(r *sim.Result) float64 { return of(r.Links[i].OverAdmission) })
		}
		row(first.Name, rate(first.OverAdmission.AdmissibleRate),
			percent("%+.2f", func(o *sim.OverAdmission) float64 { return o.Mean }),
			percent("%.2f", func(o *sim.OverAdmission) float64 { return o.Deviation }),
			percent("%.2f", func(o *sim.OverAdmission) float64 { return o.Above }),
			percent("%+.1f", func(o *sim.OverAdmission) float64 { return o.Peak }))
	}
}

func failures(w io.Writer, runs []*sim.Result) {
	row := table(w, "FAILURE", "LINK", "SUPPORTABLE", "CALLS ENDED", "TERMINATED", "IDEAL", "POINTS OVER", "RECOVERY")
	// An event may overload a link under some seeds only.
	var groups [][]sim.Failure
	for _, r := range runs {
		for _, f := range r.Failures {
			i := slices.IndexFunc(groups, func(g []sim.Failure) bool { return g[0].At == f.At && g[0].Link == f.Link })
			if i < 0 {
				i, groups = len(groups), append(groups, nil)
			}
			groups[i] = append(groups[i], f)
		}
	}
	slices.SortStableFunc(groups, func(a, b []sim.Failure) int { return cmp.Compare(a[0].At, b[0].At) })
	for _, g := range groups {
		name := fmt.Sprintf("%g s: %s", g[0].At, g[0].Event)
		if len(g) < len(runs) {
			name += fmt.Sprintf(" (%d of %d seeds)", len(g), len(runs))
		}
		recovery := "never"
		if stuck := slices.DeleteFunc(slices.Clone(g), func(f sim.Failure) bool { return f.Recovery != nil }); len(stuck) == 0 {
			recovery = cell("%.2f", " s", g, func(f sim.Failure) float64 { return *f.Recovery })
		} else if len(stuck) < len(g) {
			recovery = fmt.Sprintf("never in %d of %d", len(stuck), len(g))
		}
		row(name, g[0].Link, rate(g[0].SupportableRate),
			cell("%.0f", "", g, func(f sim.Failure) float64 { return float64(f.TerminatedCalls) }),
			cell("%.2f", "%", g, func(f sim.Failure) float64 { return f.Terminated }),
			cell("%.2f", "%", g, func(f sim.Failure) float64 { return f.Ideal }),
			cell("%+.2f", "", g, func(f sim.Failure) float64 { return f.Terminated - f.Ideal }),
			recovery)
	}
}

// dropsAndAlarms is where a mistake in a scenario shows.
func dropsAndAlarms(w io.Writer, runs []*sim.Result) {
	row := table(w, "NODE", "DROPS, ALL SEEDS", "ALARMS, ALL SEEDS")
	for i, first := range runs[0].Nodes {
		drops, alarms := map[string]uint64{}, map[string]uint64{}
		for _, r := range runs {
			for name, n := range r.Nodes[i].Drops {
				drops[name] += n
			}
			for name, n := range r.Nodes[i].Alarms {
				alarms[name] += n
			}
			alarms["lost_contact"] += r.Nodes[i].ContactLosses
			alarms["failed_reports"] += r.Nodes[i].FailedReports
		}
		if counts(drops)+counts(alarms) == "" {
			continue
		}
		row(first.Name, cmp.Or(counts(drops), "-"), cmp.Or(counts(alarms), "-"))
	}
}
