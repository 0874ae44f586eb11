package test

import (
	"errors"
	"io"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"pcnd/internal/base/capture"
	"pcnd/internal/base/stats"
	"pcnd/internal/testenv/lab"
)

// l4sRow finds L's delay behind the FIFO, and its delay and marks behind the DualQ.
var l4sRow = regexp.MustCompile(`(?m)^ +\d+s \| +([\d.]+) [^|]+\| +([\d.]+) .* (\d+) +\d+/\d+$`)

func TestDemoL4SShowsTheMarksThatItCaptures(t *testing.T) {
	dir := lab.Dir(t)
	path := filepath.Join(dir, "l4s.pcap")
	r := lab.Run(t, lab.WithoutRoot(lab.Command(t, dir, "demo", "l4s", "--duration", "1s", "--capture", path)), 0)
	rows := l4sRow.FindAllStringSubmatch(r.Stdout, -1)
	if len(rows) != 15 || r.Stderr != "" {
		t.Fatalf("want 15 rows and no log:\n%s%s", r.Stdout, r.Stderr)
	}
	number := func(text string) float64 {
		n, err := strconv.ParseFloat(text, 64)
		lab.Must(t, err)
		return n
	}
	marks := 0.0
	for _, row := range rows {
		if marks += number(row[3]); number(row[1]) < 20 || number(row[2]) >= 1 {
			t.Errorf("want a long wait in the FIFO, and under 1 ms in the DualQ: %s", row[0])
		}
	}
	in, err := capture.NewReader(strings.NewReader(lab.ReadFile(t, path)), path)
	lab.Must(t, err)
	var byECN [4]uint64
	for f, err := in.Next(); !errors.Is(err, io.EOF); f, err = in.Next() {
		lab.Must(t, err)
		byECN[f.Data[15]&3]++
	}
	if marks == 0 || float64(byECN[3]) != marks {
		t.Errorf("the table has %g marks, and the capture %v by codepoint", marks, byECN)
	}
	lab.WantText(t, r.Stdout, "virtual time", stats.Group(byECN[0]+byECN[1]+byECN[3])+" packets left the DualQ")
}
