package show

import (
	"io"
	"slices"

	"pcnd/internal/tools/sim"
	"pcnd/internal/tools/sim/scenario"
)

// lanes are a port's four queues.
var lanes = []struct {
	name, style string
	total       func(*sim.QueueFigures) sim.LaneFigures
	sample      func(sim.QueueSample) sim.LaneFigures
}{
	{
		"Control", `stroke="#6a3d9a" stroke-width="1.4" stroke-dasharray="1 2"`,
		func(q *sim.QueueFigures) sim.LaneFigures { return q.Control }, func(s sim.QueueSample) sim.LaneFigures { return s.Control },
	},
	{
		"PCN", `stroke="#2e7d32" stroke-width="1.4" stroke-dasharray="6 2 1 2"`,
		func(q *sim.QueueFigures) sim.LaneFigures { return q.PCN }, func(s sim.QueueSample) sim.LaneFigures { return s.PCN },
	},
	{
		"L4S", `stroke="#0b62a4" stroke-width="1.4"`,
		func(q *sim.QueueFigures) sim.LaneFigures { return q.L4S }, func(s sim.QueueSample) sim.LaneFigures { return s.L4S },
	},
	{
		"Classic", `stroke="#c77700" stroke-width="1.4" stroke-dasharray="3 2"`,
		func(q *sim.QueueFigures) sim.LaneFigures { return q.Classic }, func(s sim.QueueSample) sim.LaneFigures { return s.Classic },
	},
}

func senders(w io.Writer, runs []*sim.Result) {
	for i, first := range runs[0].Senders {
		if i == 0 {
			row(w, "\nSENDER", "CONTROL", "RATE", "MEAN DELAY", "99TH PERCENTILE", "MARKED", "LOST", "TIMEOUTS")
		}
		figure := func(format, unit string, of func(*sim.SenderFigures) float64) string {
			return cell(format, unit, runs, func(r *sim.Result) float64 { return of(&r.Senders[i]) })
		}
		scale, unit := scaleOf(first.Rate)
		row(w, first.Name, first.Control,
			figure("%.2f", " "+unit, func(s *sim.SenderFigures) float64 { return s.Rate / scale }),
			figure("%.2f", " ms", func(s *sim.SenderFigures) float64 { return 1e3 * s.MeanDelay }),
			figure("%.2f", " ms", func(s *sim.SenderFigures) float64 { return 1e3 * s.P99Delay }),
			figure("%.0f", "", func(s *sim.SenderFigures) float64 { return float64(s.Marked) }),
			figure("%.0f", "", func(s *sim.SenderFigures) float64 { return float64(s.Lost) }),
			figure("%.0f", "", func(s *sim.SenderFigures) float64 { return float64(s.Timeouts) }))
	}
}

func queues(w io.Writer, runs []*sim.Result) {
	for i, first := range runs[0].Queues {
		if i == 0 {
			row(w, "\nQUEUE", "AQM", "UTILISATION", "TRAFFIC", "RATE", "MEAN DELAY", "MARKED", "DROPPED")
		}
		head := []string{first.Name, first.AQM, cell("%.1f", "%", runs, func(r *sim.Result) float64 { return r.Queues[i].Utilisation })}
		for _, lane := range lanes {
			var totals []sim.LaneFigures
			for _, r := range runs {
				totals = append(totals, lane.total(&r.Queues[i]))
			}
			if !slices.ContainsFunc(totals, func(l sim.LaneFigures) bool { return l.Forwarded+l.Dropped > 0 }) {
				continue
			}
			scale, unit := scaleOf(totals[0].Rate)
			row(w, append(head, lane.name,
				cell("%.2f", " "+unit, totals, func(l sim.LaneFigures) float64 { return l.Rate / scale }),
				cell("%.2f", " ms", totals, func(l sim.LaneFigures) float64 { return 1e3 * l.MeanDelay }),
				cell("%.0f", "", totals, func(l sim.LaneFigures) float64 { return float64(l.Marked) }),
				cell("%.0f", "", totals, func(l sim.LaneFigures) float64 { return float64(l.Dropped) }))...)
			head = make([]string, len(head))
		}
		if head[0] != "" {
			row(w, append(head, "none", "-", "-", "-", "-")...)
		}
	}
}

// queuePanels is how many a queue has: one for rates, and one for delays.
const queuePanels = 2

func plotQueue(c *canvas, s *scenario.Scenario, q *sim.QueueFigures, firstPanel int) {
	over := func(value func(sim.QueueSample) float64) (values []float64) {
		for _, sample := range q.Samples {
			values = append(values, value(sample))
		}
		return values
	}
	rates := []curve{{"link", `stroke="#b3261e" stroke-width="1.4" stroke-dasharray="9 4"`, over(func(s sim.QueueSample) float64 { return s.Rate })}}
	var delays []curve
	for _, lane := range lanes {
		if slices.ContainsFunc(q.Samples, func(s sim.QueueSample) bool { return lane.sample(s).Forwarded > 0 }) {
			rates = append(rates, curve{lane.name, lane.style, over(func(s sim.QueueSample) float64 { return lane.sample(s).Rate })})
			delays = append(delays, curve{lane.name, lane.style, over(func(s sim.QueueSample) float64 { return 1e3 * lane.sample(s).MeanDelay })})
		}
	}
	c.chart(s, firstPanel, q.Name, scaleOf, rates)
	c.chart(s, firstPanel+1, q.Name, func(float64) (float64, string) { return 1, "mean delay in ms" }, delays)
}
