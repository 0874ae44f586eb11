package sim

import (
	"math"
	"strings"
	"testing"
)

// twoPaths has calls of 80 kbit/s shared between two links, each of which supports 125 of them.
var twoPaths = strings.ReplaceAll(`
nodes:
  - name: a
    config:
      pcn: {dscp: [EF]}
      ports:
        - {name: phones, side: outside, addresses: 192.0.2.1/24}
        - {name: north, addresses: 10.0.0.1/30, METER}
        - {name: south, addresses: 10.0.1.1/30, METER}
      routes: {prefix: 198.51.100.0/24, paths: [{via: 10.0.0.2}, {via: 10.0.1.2}]}
      ingress: {max_flows: 1024, aggregates: {name: a-c, egress: c, prefixes: 198.51.100.0/24}}
  - name: c
    config:
      pcn: {dscp: [EF]}
      ports:
        - {name: north, addresses: 10.0.0.2/30}
        - {name: south, addresses: 10.0.1.2/30}
        - {name: phones, side: outside}
      routes: {prefix: 198.51.100.0/24, port: phones}
      ingress: {max_flows: 8}
      egress: {aggregates: {name: a-c, prefixes: 192.0.2.0/24}}
links: [{from: a.north, to: c.north}, {from: a.south, to: c.south}]
calls: {port: a.phones, src: 192.0.2.128/26, dst: 198.51.100.0/24, size: 186, initial: 160}
sample: 200ms
duration: 5s
`, "METER", "meter: {threshold: {rate: 9Mbit}, excess: {rate: 10Mbit}}")

func TestCallsMoveOffAFailedPath(t *testing.T) {
	r := run(t, load(t, twoPaths+"events: [{at: 1s, fail: a.north}, {at: 4s, restore: a.north}]"), 1)
	north, south := r.Links[0].Samples, r.Links[1].Samples
	within(t, "north's load before", north[3].Load, 5e6, 8e6)
	within(t, "south's load at the failure", south[5].Load, 12e6, 13e6)
	// Exactly 125 may be left, and jitter moves a few of their packets from one sample to the next.
	within(t, "calls left", float64(160-r.Calls[0].Terminated), 113, 125)
	within(t, "south's load after it, in calls", math.Round(south[18].Load/80e3), 113, 125)
	within(t, "north's load once restored", north[22].Load, 3.5e6, 6.5e6)
	if len(r.Failures) != 1 || r.Failures[0].TerminatedCalls != r.Calls[0].Terminated {
		t.Errorf("%d calls ended, in the failures %+v", r.Calls[0].Terminated, r.Failures)
	}
}

func TestAnEndedCallCountsOnlyOnItsOwnPath(t *testing.T) {
	r := run(t, load(t, twoPaths+"events: {at: 1s, set: {port: a.north, threshold: 3Mbit, excess: 4Mbit}}"), 1)
	if len(r.Failures) != 1 {
		t.Fatalf("the failures are %+v", r.Failures)
	}
	north := r.Links[0].Samples
	lost := 100 * (1 - north[len(north)-1].Load/r.Failures[0].Load)
	within(t, "the share terminated", r.Failures[0].Terminated, lost-3, lost+3)
	t.Logf("%+v %+v", r.Failures[0], r.Calls[0])
}
