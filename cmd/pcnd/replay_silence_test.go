package main

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"pcnd/internal/base/frame"
	"pcnd/internal/base/packet"
)

// replayEdge admits calls by their first packet. Its holes take the aggregate's egress node, and
// further keys of the implicit and egress sections.
const replayEdge = `
node: n
pcn: {dscp: [EF]}
ports:
  - {name: west, wire: east, side: outside}
  - {name: east}
ingress: {implicit: {rate: 200kbit, %[2]s}, aggregates: [{name: a, egress: %[1]s, prefixes: [198.51.100.0/24]}]}
egress: {aggregates: [{name: a, prefixes: [192.0.2.0/24]}], %[3]s}
`

var captureStart = time.Unix(1_000_000_000, 0)

// replayCall is a second of voice, which begins some time into the capture.
func replayCall(port uint16, after time.Duration) (frames []frame.Frame) {
	data := packet.Packet{
		Src: netip.MustParseAddr("192.0.2.1"), Dst: netip.MustParseAddr("198.51.100.1"),
		TOS: 0xb8, TTL: 64, SrcPort: port, DstPort: 6000, Size: 214,
	}.Bytes()
	for i := range 50 {
		frames = append(frames, frame.Frame{Time: captureStart.Add(after + time.Duration(i)*20*time.Millisecond).UnixNano(), Data: data})
	}
	return frames
}

func TestReplayAdmitsCallsAlikeAfterAnySilence(t *testing.T) {
	const day = 24 * time.Hour
	for name, keys := range map[string][2]string{
		"defaults":     {"", ""},
		"suppression":  {"", "report_suppression: true"},
		"odd interval": {"", "t_meas: 73ms"},
		"long memory":  {"idle: 168h", "t_meas: 2s, report_suppression: true, t_maxsuppress: 1h"},
	} {
		t.Run(name, func(t *testing.T) {
			var in []frame.Frame
			var at time.Duration
			for _, silence := range []time.Duration{0, time.Minute, 500 * time.Second, 1001 * time.Second, 3000 * time.Second, day + 1, 9000 * day} {
				for range 3 { // the ramp must be back to its usual interval too
					at += silence + 3*time.Second
					in, silence = append(in, replayCall(uint16(len(in)+1), at)...), 0
				}
			}
			d := newReplayDir(t, fmt.Sprintf(replayEdge, "n", keys[0], keys[1]))
			text, counters := d.replay(d.encode(false, in))
			if calls := uint64(len(in) / 50); counters.Ingress.Admissions != calls || counters.Ingress.Coloured.Packets != 49*calls ||
				len(counters.Ingress.RefusedReports) > 0 || strings.Contains(text, "lost_contact") {
				t.Errorf("want %d calls, each coloured from its second packet:\n%s", calls, text)
			}
		})
	}
}

type logLine struct {
	Time, Since time.Time
	Message     string
}

// logged returns the lines of the log whose message has a given part.
func (d replayDir) logged(text, part string) (lines []logLine) {
	for line := range strings.Lines(text) {
		if strings.HasPrefix(line, "{") && strings.Contains(line, part) {
			if strings.Count(line, `"time":`) != 1 {
				d.Errorf("want one time in %s", line)
			}
			var l logLine
			d.must(json.Unmarshal([]byte(line), &l))
			lines = append(lines, l)
		}
	}
	return lines
}

func TestReplayLogsLostContactAtTheCapturesTime(t *testing.T) {
	d := newReplayDir(t, fmt.Sprintf(replayEdge, "elsewhere", "", "")+"decision: {t_crit: 1h}")
	text, _ := d.replay(d.encode(false, slices.Concat(replayCall(1, 0), replayCall(2, 1000*time.Hour))))
	lines := d.logged(text, `"msgid":"LOST"`)
	if len(lines) != 2 || lines[0].Time.Sub(captureStart) != time.Hour || lines[1].Time.Sub(captureStart) != time.Hour+time.Minute {
		t.Errorf("want contact lost an hour after %v, and a minute later:\n%s", captureStart, text)
	}
}

func TestReplayLogsOverloadsAtTheCapturesTime(t *testing.T) {
	d := newReplayDir(t, "ports: [{name: west, wire: east}, {name: east, queue: {rate: 2Mbit, aqm: dualpi2}}]")
	starts := []time.Time{captureStart, captureStart.Add(1000 * time.Hour)}
	var in []frame.Frame
	for _, start := range starts {
		for i := range 3000 {
			in = append(in, frame.Frame{Time: start.Add(time.Duration(i) * time.Millisecond).UnixNano(), Data: replayPacket(1, 1000)})
		}
	}
	text, _ := d.replay(d.encode(false, in))
	began, ended := d.logged(text, `"alarm":"overload"`), d.logged(text, "overload is over")
	if len(began) != 2 || len(ended) != 2 {
		t.Fatalf("want two overloads:\n%s", text)
	}
	for i, start := range starts {
		if after := began[i].Time.Sub(start); after <= 0 || after > 3*time.Second || !ended[i].Since.Equal(began[i].Time) {
			t.Errorf("want an overload soon after %v:\n%s", start, text)
		}
	}
}
