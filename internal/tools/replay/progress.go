package replay

import (
	"fmt"
	"io"
	"strings"
	"time"
)

const (
	progressDelay  = 500 * time.Millisecond // a short replay shows no bar
	progressPeriod = 100 * time.Millisecond
	progressWidth  = 24
	eraseLine      = "\x1b[K"
)

// progress draws a bar on a terminal. Its zero value draws nothing.
type progress struct {
	w           io.Writer
	inputs      []*input
	began, last time.Time // last is when it was drawn, if it has been
}

func (p *progress) update() {
	if p.w == nil || time.Since(p.began) < progressDelay || time.Since(p.last) < progressPeriod {
		return
	}
	p.last = time.Now()
	// The cursor waits at the start of the line, so a log message overwrites the bar.
	_, _ = io.WriteString(p.w, p.line(time.Since(p.began))+eraseLine+"\r")
}

func (p *progress) line(elapsed time.Duration) string {
	var count uint64
	var done, total int64
	sized := true
	for _, in := range p.inputs {
		count += in.reader.Counts().Packets
		done, total = done+in.offset, total+in.size
		sized = sized && in.size > 0
	}
	if !sized || done == 0 {
		return packets(count)
	}
	share := min(float64(done)/float64(total), 1) // a file may grow
	left := time.Duration(float64(elapsed) * (1 - share) / share).Round(time.Second)
	bar := strings.Repeat("=", int(share*progressWidth))
	return fmt.Sprintf("[%-*s] %3.0f%%  %s  %v left", progressWidth, bar, 100*share, packets(count), left)
}

func (p *progress) erase() {
	if !p.last.IsZero() {
		_, _ = io.WriteString(p.w, eraseLine)
	}
	*p = progress{}
}
