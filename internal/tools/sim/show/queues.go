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
	of          func(sim.Lanes) sim.LaneFigures
}{
	{"Control", `stroke="#6a3d9a" stroke-width="1.4" stroke-dasharray="1 2"`, func(l sim.Lanes) sim.LaneFigures { return l.Control }},
	{"PCN", `stroke="#2e7d32" stroke-width="1.4" stroke-dasharray="6 2 1 2"`, func(l sim.Lanes) sim.LaneFigures { return l.PCN }},
	{"L4S", `stroke="#0b62a4" stroke-width="1.4"`, func(l sim.Lanes) sim.LaneFigures { return l.L4S }},
	{"Classic", `stroke="#c77700" stroke-width="1.4" stroke-dasharray="3 2"`, func(l sim.Lanes) sim.LaneFigures { return l.Classic }},
}

func senders(w io.Writer, runs []*sim.Result) {
	row := table(w, "SENDER", "CONTROL", "RATE", "MEAN DELAY", "99TH PERCENTILE", "MARKED", "LOST", "TIMEOUTS")
	for i, first := range runs[0].Senders {
		figure := func(format, unit string, of func(*sim.SenderFigures) float64) string {
			return cell(format, unit, runs, func(r *sim.Result) float64 { return of(&r.Senders[i]) })
		}
		scale, unit := scaleOf(first.Rate)
		row(first.Name, first.Control,
			figure("%.2f", " "+unit, func(s *sim.SenderFigures) float64 { return s.Rate / scale }),
			figure("%.2f", " ms", func(s *sim.SenderFigures) float64 { return 1e3 * s.MeanDelay }),
			figure("%.2f", " ms", func(s *sim.SenderFigures) float64 { return 1e3 * s.P99Delay }),
			figure("%.0f", "", func(s *sim.SenderFigures) float64 { return float64(s.Marked) }),
			figure("%.0f", "", func(s *sim.SenderFigures) float64 { return float64(s.Lost) }),
			figure("%.0f", "", func(s *sim.SenderFigures) float64 { return float64(s.Timeouts) }))
	}
}

func queues(w io.Writer, runs []*sim.Result) {
	row := table(w, "QUEUE", "AQM", "UTILISATION", "TRAFFIC", "RATE", "MEAN DELAY", "MARKED", "DROPPED")
	for i, first := range runs[0].Queues {
		head := []string{first.Name, first.AQM, cell("%.1f", "%", runs, func(r *sim.Result) float64 { return r.Queues[i].Utilisation })}
		for _, lane := range lanes {
			totals := valuesOf(runs, func(r *sim.Result) sim.LaneFigures { return lane.of(r.Queues[i].Lanes) })
			if !slices.ContainsFunc(totals, func(l sim.LaneFigures) bool { return l.Forwarded+l.Dropped > 0 }) {
				continue
			}
			scale, unit := scaleOf(totals[0].Rate)
			row(append(head, lane.name,
				cell("%.2f", " "+unit, totals, func(l sim.LaneFigures) float64 { return l.Rate / scale }),
				cell("%.2f", " ms", totals, func(l sim.LaneFigures) float64 { return 1e3 * l.MeanDelay }),
				cell("%.0f", "", totals, func(l sim.LaneFigures) float64 { return float64(l.Marked) }),
				cell("%.0f", "", totals, func(l sim.LaneFigures) float64 { return float64(l.Dropped) }))...)
			head = make([]string, len(head))
		}
		if head[0] != "" {
			row(append(head, "none", "-", "-", "-", "-")...)
		}
	}
}

// queuePanels is how many a queue has: one for rates, and one for delays.
const queuePanels = 2

func plotQueue(c *canvas, s *scenario.Scenario, q *sim.QueueFigures, firstPanel int) {
	rates := []curve{{"link", `stroke="#b3261e" stroke-width="1.4" stroke-dasharray="9 4"`, valuesOf(q.Samples, func(s sim.QueueSample) float64 { return s.Rate })}}
	var delays []curve
	for _, lane := range lanes {
		if slices.ContainsFunc(q.Samples, func(s sim.QueueSample) bool { return lane.of(s.Lanes).Forwarded > 0 }) {
			rates = append(rates, curve{lane.name, lane.style, valuesOf(q.Samples, func(s sim.QueueSample) float64 { return lane.of(s.Lanes).Rate })})
			delays = append(delays, curve{lane.name, lane.style, valuesOf(q.Samples, func(s sim.QueueSample) float64 { return 1e3 * lane.of(s.Lanes).MeanDelay })})
		}
	}
	c.chart(s, firstPanel, q.Name, scaleOf, rates)
	c.chart(s, firstPanel+1, q.Name, func(float64) (float64, string) { return 1, "mean delay in ms" }, delays)
}
