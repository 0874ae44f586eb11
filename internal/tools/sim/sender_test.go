package sim

import (
	_ "embed"
	"math"
	"testing"
	"time"

	"pcnd/internal/tools/sim/scenario"
)

//go:embed scenario/testdata/bottleneck.yaml
var bottleneck string

func TestSendersAgreeWithTheQueuesCounters(t *testing.T) {
	r := run(t, load(t, bottleneck+`
senders:
  - {control: scalable, port: a.west, to: b.east, src: "2001:db8::1", dst: "2001:db8::2"}
  - {control: reno-ecn, port: a.west, to: b.east}
`), 1)
	for i, lane := range []LaneFigures{r.Queues[0].L4S, r.Queues[0].Classic} {
		s := r.Senders[i]
		if s.Marked == 0 || s.Marked != lane.Marked || s.Delivered != lane.Forwarded || s.Lost+lane.Dropped != 0 {
			t.Errorf("%s: %+v, but the queue says %+v", s.Name, s.Progress, lane)
		}
		within(t, "delay against the queue's", s.MeanDelay/lane.MeanDelay, 0.9999, 1.0001)
	}
}

func TestRenoFollowsTheSquareRootLaw(t *testing.T) {
	s := run(t, load(t, bottleneck+"senders: [{control: reno, port: a.west, to: b.east, rtt: 17ms}]"), 1).Senders[0]
	law := 1.22 / ((0.020 + s.MeanDelay) * math.Sqrt(float64(s.Lost)/float64(s.Delivered))) // RFC 9332 equation 5
	within(t, "rate against the law", s.Rate/8/1500/law, 0.9, 1.1)
	within(t, "marks and timeouts", float64(s.Marked+s.Timeouts), 0, 0)
}

func TestScalableRateFollowsMarksAlone(t *testing.T) {
	for _, rtt := range []time.Duration{5 * time.Millisecond, 25 * time.Millisecond, 80 * time.Millisecond} {
		c, now, acked := newCongestion(true), time.Second, 0
		for i := 1; now < 120*time.Second; i++ {
			c.acknowledge(now, now-rtt, i%20 == 0)
			if now += c.gap(); now > 60*time.Second {
				acked++
			}
		}
		law := 2 / (max(rtt, typicalRTT).Seconds() * 0.05) // RFC 9332 equation 6
		within(t, "rate against the law at "+rtt.String(), float64(acked)/60/law, 0.85, 1.35)
	}
}

// Equation 6 takes a cut in every round. The same share of marks, in spells, brings fewer cuts.
func TestScalableTakesMoreMarksWhenTheyComeInSpells(t *testing.T) {
	const rtt, rounds = 50 * time.Millisecond, 2000
	marksPerRound := func(marking, cycle time.Duration) float64 {
		c, marks, due := newCongestion(true), 0, 0.0
		for now := rtt; now < 2*rounds*rtt; now += c.gap() {
			if now%cycle < marking {
				due += 0.02 * cycle.Seconds() / marking.Seconds()
			}
			ce := due >= 1
			if c.acknowledge(now, now-rtt, ce); ce {
				if due--; now > rounds*rtt {
					marks++
				}
			}
		}
		return float64(marks) / rounds
	}
	steady, spells := marksPerRound(rtt, rtt), marksPerRound(8*rtt, 16*rtt)
	t.Logf("marks a round: %.2f when steady, %.2f in spells", steady, spells)
	within(t, "marks a round, when steady", steady, 1.9, 2.1)
	within(t, "marks a round, in spells", spells, 3.8, 4.2)
}

func TestSenderOutlivesAFailureAndFollowsTheRate(t *testing.T) {
	r := run(t, load(t, bottleneck+`
senders: [{control: scalable, port: a.west, to: b.east, start: 1s, stop: 18s}]
events:
  - {at: 6s, fail: a.east}
  - {at: 8s, restore: a.east}
  - {at: 12050ms, set: {port: b.east, queue: 20Mbit}}
`), 1)
	s, q := r.Senders[0], r.Queues[0]
	within(t, "timeouts, with backoff", float64(s.Timeouts), 2, 4)
	within(t, "packets outside its time", float64(s.Samples[9].Delivered+s.Samples[182].Delivered), 0, 0)
	within(t, "the link's rate across the change", q.Samples[120].Rate, 14.99e6, 15.01e6)
	within(t, "rate after the change", q.Samples[170].L4S.Rate, 18e6, 20.2e6)
}

func TestQuantileIsExact(t *testing.T) {
	s := newSenderStats(&scenario.Scenario{Duration: time.Second, Sample: time.Second})
	for i := range 200 {
		s.deliver(0, time.Duration(i+1)*time.Microsecond, false)
	}
	within(t, "p99", s.quantile(0.99), 198e-6, 198e-6)
}
