package test

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pcnd/internal/base/capture"
	"pcnd/internal/base/packet"
	"pcnd/internal/base/stats"
	"pcnd/internal/testenv/lab"
)

var demoRow = regexp.MustCompile(`(?m)^ +[\d.]+s +(\d+) +[\d.]+ Mbit/s +(\d+% +\d+% +\d+%)`)

func TestDemoShowsThePacketsThatItCaptures(t *testing.T) {
	const packetsPerCall = 10 // in each of 15 rows of 200 ms
	dir := lab.Dir(t)
	r := runWithoutRoot(t, dir, 0, "demo", "mark", "--duration", "3s")
	if r.Stderr != "" || strings.ContainsAny(r.Stdout, "\x1b\r") {
		t.Errorf("want plain text and no log, got %q and %q", r.Stdout, r.Stderr)
	}
	files, err := filepath.Glob(filepath.Join(dir, "*.pcap"))
	if err != nil || len(files) != 1 {
		t.Fatalf("captures: %v, %v", files, err)
	}
	in, err := capture.NewReader(strings.NewReader(lab.ReadFile(t, files[0])), files[0])
	must(t, err)

	total := map[uint8]uint64{}
	for _, row := range demoRow.FindAllStringSubmatch(r.Stdout, -1) {
		calls, err := strconv.Atoi(row[1])
		must(t, err)
		byTOS := map[uint8]int{}
		for range calls * packetsPerCall {
			f, err := in.Next()
			must(t, err)
			p, err := packet.Parse(f.Data)
			if err != nil || !p.ChecksumOK || len(p.Payload) != 160 {
				t.Fatalf("captured %+v, %v", p, err)
			}
			byTOS[p.TOS]++
			total[p.TOS]++
		}
		share := func(tos uint8) float64 { return 100 * (float64(byTOS[tos]) / float64(calls*packetsPerCall)) }
		want := fmt.Sprintf("%.0f%% %.0f%% %.0f%%", share(0xba), share(0xb9), share(0xbb))
		if strings.Join(strings.Fields(row[2]), " ") != want {
			t.Errorf("the row %q differs from the capture's %s", row[0], want)
		}
	}
	if _, err := in.Next(); !errors.Is(err, io.EOF) {
		t.Errorf("the capture goes on after the table: %v", err)
	}
	nm, thm, etm := total[0xba], total[0xb9], total[0xbb]
	if nm == 0 || thm == 0 || etm == 0 {
		t.Errorf("want all three states, got %v in:\n%s", total, r.Stdout)
	}
	all := stats.Group(nm + thm + etm)
	r.WantStdout(all+" packets went in and "+all+" came out", "pcnd set east excess", files[0], "ip.dsfield.ecn == 3")
}

var demoTotals = regexp.MustCompile(`(\d+) were admitted and (\d+) blocked. The fall in capacity ended (\d+),`)

func TestDemoAdmitsBlocksAndEndsCalls(t *testing.T) {
	r := runWithoutRoot(t, lab.Dir(t), 0, "demo", "--duration", "9s")
	totals, rows := demoTotals.FindStringSubmatch(r.Stdout), demoRow.FindAllStringSubmatch(r.Stdout, -1)
	if totals == nil || slices.Contains(totals, "0") || len(rows) != 15 {
		t.Fatalf("want 15 rows, with calls admitted, blocked and ended:\n%s", r.Stdout)
	}
	// The fallen link supports 15 calls.
	if calls, _ := strconv.Atoi(rows[11][1]); calls < 5 || calls > 15 && !strings.Contains(r.Stdout, "machine was busy") {
		t.Errorf("%d calls are left before capacity returns:\n%s", calls, r.Stdout)
	}
}

func TestDemoReplacesNoFile(t *testing.T) {
	dir := lab.Dir(t)
	path := writeFile(t, dir, "mine.pcap", "mine")
	lab.Pcnd(t, dir, 1, "demo", "--capture", path).WantStderr("exists already")
	if got := lab.ReadFile(t, path); got != "mine" {
		t.Errorf("the file now holds %q", got)
	}
}

// l4sRow finds L's delay behind the FIFO, and its delay and marks behind the DualQ.
var l4sRow = regexp.MustCompile(`(?m)^ +\d+s \| +([\d.]+) [^|]+\| +([\d.]+) .* (\d+) +\d+/\d+$`)

func TestDemoL4SShowsTheMarksThatItCaptures(t *testing.T) {
	dir := lab.Dir(t)
	path := filepath.Join(dir, "l4s.pcap")
	r := runWithoutRoot(t, dir, 0, "demo", "l4s", "--duration", "1s", "--capture", path)
	rows := l4sRow.FindAllStringSubmatch(r.Stdout, -1)
	if len(rows) != 15 || r.Stderr != "" {
		t.Fatalf("want 15 rows and no log:\n%s%s", r.Stdout, r.Stderr)
	}
	number := func(text string) float64 {
		n, err := strconv.ParseFloat(text, 64)
		must(t, err)
		return n
	}
	marks := 0.0
	for _, row := range rows {
		if marks += number(row[3]); number(row[1]) < 20 || number(row[2]) >= 1 {
			t.Errorf("want a long wait in the FIFO, and under 1 ms in the DualQ: %s", row[0])
		}
	}
	in, err := capture.NewReader(strings.NewReader(lab.ReadFile(t, path)), path)
	must(t, err)
	var byECN [4]uint64
	for f, err := in.Next(); !errors.Is(err, io.EOF); f, err = in.Next() {
		must(t, err)
		byECN[f.Data[15]&3]++
	}
	if marks == 0 || float64(byECN[3]) != marks {
		t.Errorf("the table has %g marks, and the capture %v by codepoint", marks, byECN)
	}
	r.WantStdout("virtual time", stats.Group(byECN[0]+byECN[1]+byECN[3])+" packets left the DualQ")
}
