package main

import (
	"fmt"
	"html"
	"math"
	"os"
	"slices"
	"strings"
)

type bar struct {
	name   string
	target float64
	ratio  series
}

// drawChart shows each ratio with its range and its target.
func drawChart(path string, bars []bar) error {
	const left, width, top, row = 290.0, 440.0, 56.0, 24.0
	most := 1.0
	for _, b := range bars {
		most = max(most, math.Ceil(4*slices.Max(b.ratio))/4)
	}
	scale := width / most
	height := top + row*float64(len(bars)) + 26
	var svg strings.Builder
	fmt.Fprintf(&svg, `<svg xmlns="http://www.w3.org/2000/svg" width="780" height="%g" font-family="sans-serif" font-size="13">
<rect width="100%%" height="100%%" fill="#fff"/>
<text x="12" y="20" font-weight="bold">pcnd's packet rate as a ratio to testpmd's mac mode</text>
<text x="12" y="40"><tspan fill="#63a4e0">&#9632;</tspan> median &#160; <tspan fill="#c53030">|</tspan> target &#160; &#8212; range of the rounds</text>
`, height)
	for tick := 0.0; tick <= most; tick += 0.25 {
		fmt.Fprintf(&svg, `<path d="M%g %gV%g" stroke="#e2e8f0"/><text x="%[1]g" y="%[4]g" text-anchor="middle">%[5]g</text>`+"\n",
			left+scale*tick, top-4, height-24, height-8, tick)
	}
	for i, b := range bars {
		y := top + row*float64(i)
		fmt.Fprintf(&svg, `<text x="%g" y="%g" text-anchor="end">%s</text>`+"\n", left-8, y+11, html.EscapeString(b.name))
		fmt.Fprintf(&svg, `<rect x="%g" y="%g" width="%.1f" height="12" fill="#63a4e0"/><path d="M%.1f %gH%.1f" stroke="#000"/><text x="770" y="%g" text-anchor="end">%.2f</text>`+"\n",
			left, y, scale*b.ratio.median(), left+scale*slices.Min(b.ratio), y+6, left+scale*slices.Max(b.ratio), y+11, b.ratio.median())
		if b.target > 0 {
			fmt.Fprintf(&svg, `<path d="M%.1f %gv18" stroke="#c53030" stroke-width="2"/>`+"\n", left+scale*b.target, y-3)
		}
	}
	return os.WriteFile(path, []byte(svg.String()+"</svg>\n"), 0o644)
}
