package demo

import (
	"fmt"
	"math"
	"regexp"
	"strings"
	"time"

	"pcnd/internal/base/stats"
)

// row is what one step offered, and what came out.
type row struct {
	end, length  time.Duration
	index, calls int
	offeredBytes int
	byECN        [4]int
}

func (r row) share(ecn int) float64 {
	return float64(r.byECN[ecn]) / float64(max(1, r.byECN[0]+r.byECN[1]+r.byECN[2]+r.byECN[3]))
}

// states are drawn in order of severity. Their glyphs differ, so colour is only a help.
var states = [...]struct {
	ecn           int
	glyph, colour string
}{{ecnNM, ".", "32"}, {ecnThM, "+", "33"}, {ecnETM, "#", "31"}}

const barWidth = 15

// view prints the demo, in lines of under 80 columns.
type view struct {
	Options
	err error // of the first write that failed
}

func (v *view) printf(format string, args ...any) {
	if v.err == nil {
		_, v.err = fmt.Fprintf(v.Out, format, args...)
	}
}

func (v *view) paint(colour, text string) string {
	if !v.Colour {
		return text
	}
	return "\x1b[" + colour + "m" + text + "\x1b[0m"
}

func (v *view) draw(state, width int) string {
	return v.paint(states[state].colour, strings.Repeat(states[state].glyph, width))
}

// legend explains the marks, and heads the table.
func (v *view) legend(threshold, excess uint64, lastColumn string) {
	v.printf(`
  %s NM   not marked             under the threshold rate, %s
  %s ThM  threshold-marked       over it: time to admit no more calls
  %s ETM  excess-traffic-marked  the part over the excess rate, %s

%s
`, v.draw(0, 1), stats.Rate(threshold), v.draw(1, 1), v.draw(2, 1), stats.Rate(excess),
		v.paint("1", fmt.Sprintf("%6s %5s %12s %5s %5s %5s  %-*s  %s",
			"time", "calls", "offered", "NM", "ThM", "ETM", barWidth, "marks", lastColumn)))
}

// progress shows a row that is still filling.
func (v *view) progress(line string) {
	if v.Live {
		v.printf("\r%s\x1b[K", line)
	}
}

func (v *view) finish(line string) {
	if v.progress(line); v.Live {
		line = ""
	}
	v.printf("%s\n", line)
}

func (v *view) format(r *row, lastColumn string) string {
	var shares, bar string
	sum, drawn := 0.0, 0
	for i, state := range states {
		share := r.share(state.ecn)
		shares += fmt.Sprintf(" %4.0f%%", 100*share)
		sum += share
		width := int(math.Round(sum*barWidth)) - drawn // rounding the sums keeps the bar's length
		bar += v.draw(i, width)
		drawn += width
	}
	return fmt.Sprintf("%5.1fs %5d %5.2f Mbit/s%s  %s  %s", r.end.Seconds(), r.calls,
		float64(8*r.offeredBytes)/r.length.Seconds()/1e6, shares, bar, lastColumn)
}

func (v *view) event(text string) { v.printf("%s\n", v.paint("36", "       "+text)) }

var plainWord = regexp.MustCompile(`^[\w./-]+$`)

func shellWord(s string) string {
	if plainWord.MatchString(s) {
		return s
	}
	return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
}
