package config

import (
	"fmt"
	"testing"
	"time"
)

func queued(keys string) string { return "ports: [{name: p, wire: p, queue: {" + keys + "}}]\n" }

// RFC 9332 figure 2, and the weight that its appendix A.2 suggests.
func TestQueueDefaults(t *testing.T) {
	q := *mustParse(t, queued("rate: 40Mbit")).Ports[0].Queue
	q.buffer, q.pcnBuffer = amount{}, amount{}
	equal(t, q, Queue{
		Rate: 40e6, Buffer: 1_250_000, PCNBuffer: 50_000, Burst: 2 * time.Millisecond, L4S: true,
		Target: 15 * time.Millisecond, RTTMax: 100 * time.Millisecond, Coupling: 2, ClassicShare: 1.0 / 16,
		MinTh: 800 * time.Microsecond, Range: 400 * time.Microsecond,
	})
}

func TestQueueOverheadFollowsTheMeter(t *testing.T) {
	for keys, want := range map[string]int{"": 24, "overhead: 0": 0, "overhead: 4": 4} {
		equal(t, mustParse(t, "ports: [{name: p, wire: p, meter: {overhead: 24}, queue: {rate: 1M, "+keys+"}}]").Ports[0].Queue.Overhead, want)
	}
}

func TestQueueRefusals(t *testing.T) {
	for keys, want := range map[string]string{
		"aqm: fifo":                           "rate is missing",
		"rate: 0":                             "queue.rate: *1bit",
		"rate: 1M, aqm: red":                  "dualpi2 or fifo",
		"rate: 1M, coupling: 0":               "queue.coupling",
		"rate: 1M, coupling: NaN":             "queue.coupling",
		"rate: 1M, classic_share: 0":          "queue.classic_share",
		"rate: 1M, target: 0s":                "queue.target",
		"rate: 1M, buffer: 0":                 "queue.buffer",
		"rate: 1M, packets: 15":               "queue.packets",
		"rate: 1M, l4s: false, l4s_dscp: CS5": "no L queue",
	} {
		wantRefused(t, "t.yaml", queued(keys), want)
	}
}

func TestQueueWarnsOfTheSameRatesInAFileAndLive(t *testing.T) {
	const file = pcnOn + "ports: [{name: p, wire: p, meter: {threshold: {rate: %d}, excess: {rate: %d}}, queue: {rate: %d}}]"
	for _, c := range []struct {
		name string
		rate uint64
		want []string
	}{
		{"excess", 97e6, nil},
		{"excess", 98e6, []string{"queue.rate: 100Mbit is barely above the excess rate of 98Mbit*97Mbit or less"}},
		{"excess", 100e6, []string{"not above the excess rate"}},
		{"threshold", 100e6, []string{"flows are terminated before admission stops", "not above the threshold rate"}},
		{"queue", 50e6, []string{"queue.rate: 50Mbit is not above the excess rate of 50Mbit"}},
		{"queue", 30e6, []string{"not above the excess rate", "not above the threshold rate"}},
	} {
		rates := map[string]uint64{"threshold": 40e6, "excess": 50e6, "queue": 100e6}
		parse := func() *Config {
			return mustParse(t, fmt.Sprintf(file, rates["threshold"], rates["excess"], rates["queue"]))
		}
		live, err := parse().WithRate("p", c.name, c.rate)
		equal(t, err, nil)
		wantLines(t, live.Warnings, c.want...)

		was := rates[c.name]
		rates[c.name] = c.rate
		wantLines(t, parse().Warnings, c.want...)
		mended, err := parse().WithRate("p", c.name, was)
		equal(t, err, nil)
		wantLines(t, mended.Warnings)
	}
}

func TestQueueChangesWhileRunning(t *testing.T) {
	c := mustParse(t, queued("rate: 40M, pcn_buffer: 9kB"))
	for rate, buffer := range map[uint64]uint64{80e6: 2_500_000, 8000: 2 * 1514} {
		next, err := c.WithRate("p", "queue", rate)
		equal(t, err, nil)
		q := next.Ports[0].Queue
		equal(t, []uint64{q.Rate, q.Buffer, q.PCNBuffer, c.Ports[0].Queue.Rate}, []uint64{rate, buffer, 9000, 40e6})
	}
	equal(t, c.CheckLive(mustParse(t, queued("rate: 1G, aqm: fifo"))), nil)
	wantProblems(t, c.CheckLive(mustParse(t, queued("rate: 40M, packets: 100"))), "queue.packets*restart")

	none := mustParse(t, "ports: [{name: p, wire: p}]")
	wantProblems(t, none.CheckLive(c), "queue*restart")
	_, err := none.WithRate("p", "queue", 1e6)
	wantProblems(t, err, "has no queue")
}
