package test

import (
	"strings"
	"testing"
	"time"

	"pcnd/internal/daemon/api"
	"pcnd/internal/testenv/lab"
)

// signals is what a transfer met with, by the daemon's counters and the sender's.
type signals struct {
	marked, droppedECN, droppedNotECN, droppedAtEgress, overflowed uint64
	echoed, resent                                                 uint32
}

// steadySignals measures a span in which the AQM gave at least five signals and was never overloaded.
// Slow start's overshoot, or a stalled worker, can overload it, and then it must drop ECT packets too.
func steadySignals(t *testing.T, n bottleneck, ecn bool) signals {
	sender := n.cubic(t, ecn)
	n.forward(t, 2e6)
	for deadline := time.Now().Add(lab.Patience); time.Now().Before(deadline); {
		info0 := sender()
		node0, q0 := n.read()
		for q0.Probability < 0.5 && time.Now().Before(deadline) {
			n.forward(t, 2e6)
			node, q := n.read()
			if q.OverloadSeconds != q0.OverloadSeconds || q.Probability >= 0.5 {
				t.Log("the queue was overloaded; measuring afresh")
				break
			}
			c, c0, info := q.Classic, q0.Classic, sender()
			s := signals{
				marked: c.Marked - c0.Marked, droppedECN: c.DroppedECN - c0.DroppedECN, droppedNotECN: c.DroppedNotECN - c0.DroppedNotECN,
				droppedAtEgress: node.Drops["cm_not_ect"] - node0.Drops["cm_not_ect"], overflowed: node.Drops["queue_full"] - node0.Drops["queue_full"],
				echoed: info.Delivered_ce - info0.Delivered_ce, resent: info.Total_retrans - info0.Total_retrans,
			}
			if s.marked+s.droppedECN+s.droppedNotECN >= 5 {
				t.Logf("%+v in %d packets", s, c.Arrived-c0.Arrived)
				return s
			}
		}
		n.forward(t, 1e5)
	}
	t.Fatal("the transfer never settled")
	return signals{}
}

func TestCUBICWithECNIsMarkedAndNotDropped(t *testing.T) {
	for name, lsp := range map[string]bool{"IP": false, "LSP": true} {
		t.Run(name, func(t *testing.T) {
			n := newBottleneck(t, "dualpi2", lsp)
			s := steadySignals(t, n, true)
			// The odd ARP frame or tail-loss probe is Not-ECT, and may meet a signal.
			if s.marked == 0 || s.echoed == 0 || s.droppedECN+s.overflowed != 0 || s.droppedNotECN+s.droppedAtEgress > 1 {
				t.Error("want marks that reach the sender, and no drops")
			}
			node := n.daemon.Stop()
			if far := node.Ports["far"]; lsp && far.RxBytes < node.Ports["east"].TxBytes+3*far.RxPackets {
				t.Errorf("the packets carried no label: %+v", node.Ports)
			}
		})
	}
}

func TestCUBICWithoutECNIsDroppedAndNotMarked(t *testing.T) {
	t.Run("IP", func(t *testing.T) {
		n := newBottleneck(t, "dualpi2", false)
		s := steadySignals(t, n, false)
		if _, q := n.read(); s.droppedNotECN == 0 || s.resent == 0 || s.echoed != 0 || q.Classic.Marked != 0 {
			t.Errorf("want drops and no marks: %+v", q)
		}
		n.daemon.Stop()
	})
	// RFC 5129 4.6: the label is marked, and the egress turns that into a drop.
	t.Run("LSP", func(t *testing.T) {
		n := newBottleneck(t, "dualpi2", true)
		if s := steadySignals(t, n, false); s.droppedAtEgress == 0 || s.resent == 0 || s.echoed != 0 {
			t.Error("want drops at the egress, and no marks at the sender")
		}
		n.daemon.Stop()
	})
}

func TestSetChangesAQueuesRate(t *testing.T) {
	d := lab.NewDaemon(t, idleSleep+strings.Replace(quietPorts, "name: east,", "name: east, queue: {rate: 20Mbit},", 1)).Start()
	d.Pcnd(0, "set", "east", "queue", "35Mbit")
	d.Pcnd(0, "status").WantStdout("queue of", "35 Mbit/s  Classic")
	d.Pcnd(2, "set", "west", "queue", "35Mbit").WantStderr("has no queue")
	d.Pcnd(0, "reload")
	if rate := d.Stop().Ports["east"].Queue.Rate; rate != 20e6 {
		t.Errorf("after a reload the rate is %d, want the file's", rate)
	}
}

func TestSetWarnsOfRatesThatTheQueueCannotCarry(t *testing.T) {
	d := lab.NewDaemon(t, idleSleep+`pcn: {dscp: [EF]}
ports:
  - {name: west, device: "net_null0,no-rx=1", wire: east}
  - name: east
    device: "net_null1,no-rx=1"
    meter: {threshold: {rate: 40Mbit}, excess: {rate: 50Mbit}}
    queue: {rate: 100Mbit}
`).Start()
	for _, c := range []struct{ name, unsafe, want, safe string }{
		{"excess", "99Mbit", "100Mbit is barely above the excess rate of 99Mbit", "50Mbit"},
		{"threshold", "100Mbit", "100Mbit is not above the threshold rate of 100Mbit", "40Mbit"},
		{"queue", "45Mbit", "45Mbit is not above the excess rate of 50Mbit", "100Mbit"},
	} {
		r := d.Pcnd(0, "set", "east", c.name, c.unsafe, "--json")
		r.WantStderr(`"level":"warn"`, c.want)
		r.WantStdout(c.want)
		if got := lab.Decode[api.RateSet](t, d.Pcnd(0, "set", "east", c.name, c.safe, "--json").Stdout).Warnings; len(got) != 0 {
			t.Errorf("%s %s brought %q", c.name, c.safe, got)
		}
	}
	d.Stop()
}
