package main

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"text/tabwriter"
)

// series holds a value for each round.
type series []float64

func (s series) median() float64 {
	sorted := slices.Sorted(slices.Values(s))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

func (s series) over(other series) (ratios series) {
	for i := range s {
		ratios = append(ratios, s[i]/other[i])
	}
	return ratios
}

// String gives the median and the range.
func (s series) String() string {
	return fmt.Sprintf("%.2f (%.2f-%.2f)", s.median(), slices.Min(s), slices.Max(s))
}

func (s series) mega() string { return fmt.Sprintf("%.1f", s.median()/1e6) }

func (s series) against(target float64) string {
	return verdict(fmt.Sprintf("%.2f", target), s.median() >= target)
}

func verdict[T string | int](target T, met bool) string {
	if !met {
		return fmt.Sprint(target, " MISSED")
	}
	return fmt.Sprint(target, " met")
}

// inTurns runs each measurement once a round, so that a slow spell of the machine befalls them alike.
func (r *rig) inTurns(measurements ...func() (float64, error)) ([]series, error) {
	results := make([]series, len(measurements))
	for range r.rounds {
		for i, measure := range measurements {
			value, err := measure()
			if err != nil {
				return nil, err
			}
			results[i] = append(results[i], value)
		}
	}
	return results, nil
}

// table prints as Markdown, so that it can go into the docs as it is.
type table struct {
	title string
	rows  [][]string
}

func newTable(title string, columns ...string) *table {
	return &table{title, [][]string{columns, slices.Repeat([]string{"---"}, len(columns))}}
}

func (t *table) add(cells ...string) {
	fmt.Fprintln(os.Stderr, "measured:", strings.Join(cells, "  "))
	t.rows = append(t.rows, cells)
}

// addTimes holds the worst of some milliseconds against a target.
func (t *table) addTimes(name string, ms series, target int) {
	slices.Sort(ms)
	worst := ms[len(ms)-1]
	t.add(name, fmt.Sprintf("%.2f ms; 99th percentile %.2f, worst %.2f", ms.median(), ms[len(ms)*99/100], worst), verdict(target, worst <= float64(target)))
}

func (t *table) print() error {
	fmt.Printf("\n%s\n\n", t.title)
	w := tabwriter.NewWriter(os.Stdout, 0, 0, 1, ' ', 0)
	for _, row := range t.rows {
		fmt.Fprintf(w, "| %s\t|\n", strings.Join(row, "\t| "))
	}
	return w.Flush()
}
