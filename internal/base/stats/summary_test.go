package stats

import (
	"strings"
	"testing"
	"time"
)

func TestSummary(t *testing.T) {
	got := Summary(Node{
		Ports: map[string]Port{
			"w\x1b": {RxPackets: 1001, RxBytes: 1234567, RxMissed: 2, TxBurstMode: "Scalar"},
			"east": {
				LinkUp: true, TxErrors: 3, RxBurstMode: "Vector AVX2", TxBurstMode: "Vector SSE", TxPackets: 1000, TxBytes: 60000, Meter: Meter{ExcessRate: 40_960_000_000},
				PCN:      PCN{NM: Count{Packets: 750}, ETM: Count{Packets: 250}, MarkedETM: Count{Packets: 100}},
				Unparsed: Count{Packets: 20, Bytes: 1200},
			},
		},
		Drops: map[string]uint64{"ttl_expired": 1},
	})
	const want = `port     link  rx packets  rx bytes   tx packets  tx bytes  missed  tx errors
east     up    0           0          1,000       60,000    0       3
"w\x1b"  down  1,001       1,234,567  0           0         2       0

burst mode of  receive      transmit
east           Vector AVX2  Vector SSE
"w\x1b"        -            Scalar

PCN out of  threshold  excess        NM           ThM  ETM          marked here
east        -          40.96 Gbit/s  750 (75.0%)  0    250 (25.0%)  100 (10.0%)

unparsed out of  packets  bytes
east             20       1,200

drops   ttl_expired  1
alarms  none
`
	if got != want {
		t.Errorf("got:\n%s", got)
	}
}

func TestSummaryOfTheEdges(t *testing.T) {
	got := Summary(Node{
		Ingress: Ingress{
			Flows: Flows{Admitted: 1200, Terminated: 3}, Refusals: map[string]uint64{"ramp": 2}, RefusedReports: map[string]uint64{"stale": 1},
			Aggregates: map[string]IngressAggregate{
				"a-b": {Egress: "b", State: "block", LostContact: true, CLE: 0.25, Flows: 1200, GrantedRate: 96e6, TerminatedFlows: 3, Reports: 9,
					LastTermination: &Termination{Time: time.Unix(1e9, 0).UTC(), Flows: 2, Cause: "the path was full"}},
			},
		},
		Egress: Egress{Aggregates: map[string]EgressAggregate{
			"b-a": {Marks: Marks{NM: Count{Packets: 3}, ThM: Count{Packets: 1}}, Reports: 7, FailedReports: 2},
		}},
	})
	const want = `
ingress of  egress  state                 CLE    flows  granted    terminated  reports
a-b         b       block (lost contact)  25.0%  1,200  96 Mbit/s  3           9
a-b: last ended 2 of its flows at 2001-09-09T01:46:40Z, as the path was full.

egress of  NM         ThM        ETM  reports  failed
b-a        3 (75.0%)  1 (25.0%)  0    7        2

flows            admitted    1,200
                 terminated  3
refused flows    ramp        2
refused reports  stale       1
drops            none
alarms           none
`
	if !strings.HasSuffix(got, want) {
		t.Errorf("got:\n%s", got)
	}
}

func TestSummaryOfQueues(t *testing.T) {
	delay := Delay{SumSeconds: 0.4, MaxSeconds: 0.009, Edges: []float64{0.001, 0.002}, Bins: []uint64{900, 95, 5}}
	got := Summary(Node{Ports: map[string]Port{
		"a": {Queue: &Queue{
			Rate: 20e6, AQM: "dualpi2",
			L4S: Lane{Arrived: 2000, Presented: 1500, Forwarded: Count{Packets: 1000}, Marked: 100, DroppedECN: 300, DroppedNotECN: 200, Delay: delay},
		}},
		"b": {Queue: &Queue{Rate: 1e9, AQM: "fifo", PCN: Lane{Arrived: 1, Presented: 1}}},
		"c": {},
	}})
	const want = `
queue of  rate       queue    forwarded  marked       AQM drops    tail drops   mean delay  99% within
a         20 Mbit/s  L        1,000      100 (10.0%)  500 (25.0%)  500 (25.0%)  0.40 ms     2.00 ms
                     Classic  0          0            0            0            -           -
b         1 Gbit/s   PCN      0          0            0            0            -           -
                     FIFO     0          0            0            0            -           -

`
	if !strings.Contains(got, want) {
		t.Errorf("got:\n%s", got)
	}
}
