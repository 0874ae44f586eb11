package show

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"math"
	"slices"
	"strings"

	"pcnd/internal/tools/sim"
	"pcnd/internal/tools/sim/scenario"
)

// The layout, in pixels.
const (
	width       = 960
	left, right = 64, width - 24
	headHeight  = 44
	panelHeight = 290
	axesTop     = 34 // within a panel
	axesHeight  = 210
	eventRows   = 4
)

type canvas struct{ bytes.Buffer }

func escape(text string) string {
	var b strings.Builder
	_ = xml.EscapeText(&b, []byte(text)) // a Builder cannot fail
	return b.String()
}

func (c *canvas) text(x, y float64, attributes, text string) {
	fmt.Fprintf(c, "<text x=\"%.1f\" y=\"%.1f\" %s>%s</text>\n", x, y, attributes, escape(text))
}

func (c *canvas) line(x1, y1, x2, y2 float64, style string) {
	fmt.Fprintf(c, "<path d=\"M%.1f %.1fL%.1f %.1f\" %s/>\n", x1, y1, x2, y2, style)
}

// Plot draws each metered link's load over time against its two rates, and each queue's
// rates and delays, as SVG.
func Plot(s *scenario.Scenario, r *sim.Result) []byte {
	var c canvas
	height := headHeight + panelHeight*(len(r.Links)+queuePanels*len(r.Queues))
	fmt.Fprintf(&c, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" font-family="sans-serif" font-size="12" fill="#222">`+
		"\n<title>%s</title>\n<rect width=\"100%%\" height=\"100%%\" fill=\"#fff\"/>\n", width, height, escape(s.Name))
	c.text(left, 28, `font-size="16" font-weight="bold"`, fmt.Sprintf("%s (seed %d)", s.Name, r.Seed))
	for i, link := range r.Links {
		// Dashes tell the lines apart without colour.
		c.chart(s, i, link.Name, scaleOf, []curve{
			{"PCN load", `stroke="#0b62a4" stroke-width="1.4"`, valuesOf(link.Samples, func(s sim.Sample) float64 { return s.Load })},
			{"admissible", `stroke="#c77700" stroke-width="1.4" stroke-dasharray="3 3"`, valuesOf(link.Samples, func(s sim.Sample) float64 { return s.Admissible })},
			{"supportable", `stroke="#b3261e" stroke-width="1.4" stroke-dasharray="9 4"`, valuesOf(link.Samples, func(s sim.Sample) float64 { return s.Supportable })},
		})
	}
	for i := range r.Queues {
		plotQueue(&c, s, &r.Queues[i], len(r.Links)+queuePanels*i)
	}
	c.WriteString("</svg>\n")
	return c.Bytes()
}

// curve has a value for each sample.
type curve struct {
	name, style string
	values      []float64
}

// chart draws one panel, in the unit that suits its highest value.
func (c *canvas) chart(s *scenario.Scenario, index int, name string, unitOf func(float64) (float64, string), curves []curve) {
	p := panel{canvas: c, scenario: s, top: float64(headHeight + index*panelHeight + axesTop), highest: 1}
	for _, line := range curves {
		for _, v := range line.values {
			p.highest = max(p.highest, 1.12*v)
		}
	}
	scale, unit := unitOf(p.highest)
	p.axes(name+", "+unit, scale, curves)
	for _, line := range curves {
		p.trace(line.values, line.style)
	}
	p.events()
}

type panel struct {
	*canvas
	scenario     *scenario.Scenario
	top, highest float64
}

func (p *panel) x(seconds float64) float64 {
	return left + (right-left)*seconds/p.scenario.Duration.Seconds()
}

func (p *panel) y(rate float64) float64 { return p.top + axesHeight*(1-rate/p.highest) }

// ticks returns round values from 0 to highest, in at most that many steps.
func ticks(highest, steps float64) (values []float64) {
	step := math.Pow(10, math.Floor(math.Log10(highest/steps)))
	for _, factor := range []float64{1, 2, 5, 10} {
		if highest/(step*factor) <= steps {
			step *= factor
			break
		}
	}
	for i := 0.0; i*step <= highest*(1+1e-9); i++ {
		values = append(values, i*step)
	}
	return values
}

func (p *panel) axes(title string, scale float64, curves []curve) {
	p.text(left, p.top-10, `font-size="13" font-weight="bold"`, title)
	for i, line := range curves {
		x := float64(right - 120*(len(curves)-i))
		p.line(x, p.top-14, x+24, p.top-14, line.style)
		p.text(x+30, p.top-10, "", line.name)
	}
	for _, rate := range ticks(p.highest, 7) {
		p.line(left, p.y(rate), right, p.y(rate), `stroke="#e2e2e2"`)
		p.text(left-8, p.y(rate)+4, `text-anchor="end"`, fmt.Sprintf("%.6g", rate/scale))
	}
	p.line(left, p.y(0), right, p.y(0), `stroke="#666"`)
	for _, t := range ticks(p.scenario.Duration.Seconds(), 12) {
		p.line(p.x(t), p.y(0), p.x(t), p.y(0)+4, `stroke="#666"`)
		p.text(p.x(t), p.y(0)+18, `text-anchor="middle"`, fmt.Sprintf("%.6g", t))
	}
	p.text((left+right)/2, p.y(0)+35, `text-anchor="middle" fill="#555"`, "seconds")
}

// trace draws samples as steps. Where several share a pixel, their least and greatest stand for them.
func (p *panel) trace(samples []float64, style string) {
	var path strings.Builder
	each, step, drawn := len(samples)/(right-left)+1, p.scenario.Sample.Seconds(), false
	for i := 0; i < len(samples); i += each {
		group := samples[i:min(i+each, len(samples))]
		lo, hi := slices.Min(group), max(slices.Max(group), 0)
		if i == 0 {
			fmt.Fprintf(&path, "M%d %.1f", left, p.y(hi))
		}
		if lo != hi {
			fmt.Fprintf(&path, "V%.1fV%.1f", p.y(hi), p.y(lo))
		}
		fmt.Fprintf(&path, "V%.1fH%.1f", p.y(group[len(group)-1]), p.x(float64(i+len(group))*step))
		drawn = drawn || hi > 0
	}
	if drawn {
		fmt.Fprintf(p, "<path d=\"%s\" fill=\"none\" %s/>\n", path.String(), style)
	}
}

// events marks each event, with its name on the side that has more room.
func (p *panel) events() {
	for i, e := range p.scenario.Events {
		x, y := p.x(e.At.Seconds()), p.y(0)-8-float64(15*(i%eventRows))
		p.line(x, p.top, x, p.y(0), `stroke="#555" stroke-dasharray="1 3"`)
		if x < (left+right)/2 {
			p.text(x+5, y, `fill="#555"`, e.Name)
		} else {
			p.text(x-5, y, `fill="#555" text-anchor="end"`, e.Name)
		}
	}
}
