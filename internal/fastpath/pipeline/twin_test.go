package pipeline_test

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"testing"

	"pcnd/internal/base/frame"
	"pcnd/internal/testenv/reference"
	"pcnd/internal/testenv/rig"
)

func TestEveryVariantMatchesTheTwin(t *testing.T) {
	const nodes, configsPerNode = 3, 16
	rig.EachSIMD(t, func(t *testing.T, dpdk string) {
		reached := map[string]uint64{}
		for seed := range uint64(nodes) {
			gen := &generator{Rand: rand.New(rand.NewPCG(seed, 5670))}
			r := rig.New(t, dpdk+twinPorts("{}", "{}"))
			twin := reference.New(r.Config)
			for range configsPerNode {
				yaml := gen.config()
				r.Apply(dpdk + yaml)
				twin.Apply(r.Config)
				for _, length := range gen.Perm(64) {
					if compareWithTwin(t, r, twin, gen.burst(length+1), reached); t.Failed() {
						t.Fatalf("seed %d, a burst of %d, config:\n%s", seed, length+1, yaml)
					}
				}
			}
			for _, counts := range []map[string]uint64{twin.Stats.Drops, twin.Stats.Alarms} {
				for name, n := range counts {
					reached[name] += n
				}
			}
			reached["competing"] += twin.Stats.Ports["east"].PCN.Competing.Packets
			reached["unparsed"] += twin.Stats.Ports["east"].Unparsed.Packets
		}
		t.Log(reached)
		for _, name := range []string{
			"malformed", "ttl_expired", "reserved_label", "wrong_payload", "cm_not_ect",
			"unexpected_exp", "unexpected_thm", "unexpected_etm", "pop_anomaly", "pcn_mark_lost", "router_alert",
			"ThM in mid-burst", "ETM in mid-burst", "competing", "grown", "shrunk", "chained", "unparsed", "marked in PPPoE",
		} {
			if reached[name] < 20 {
				t.Errorf("the generators reached %q only %d times", name, reached[name])
			}
		}
	})
}

// compareWithTwin runs one burst through both, and counts in reached what it exercised.
func compareWithTwin(t *testing.T, r *rig.Rig, twin *reference.Node, burst []frame.Frame, reached map[string]uint64) {
	t.Helper()
	count := func(name string, happened bool) {
		if happened {
			reached[name]++
		}
	}
	got := r.Run(burst...)
	out := r.Config.Ports[1-burst[0].Port].Name
	start := twin.Stats.Ports[out].PCN
	for i, in := range burst {
		want, sent := twin.Forward(in)
		if !sent {
			continue
		}
		if len(got) == 0 {
			t.Errorf("packet %d did not leave: %.160x", i, in.Data)
			return
		}
		if g := got[0]; !bytes.Equal(g.Data, want.Data) || g.Port != want.Port || g.Time != want.Time {
			t.Errorf("packet %d\n  in %.160x\n got %.160x at port %d\nwant %.160x at port %d", i, in.Data, g.Data, g.Port, want.Data, want.Port)
			return
		}
		got = got[1:]
		count("grown", len(want.Data) > len(in.Data))
		count("shrunk", len(want.Data) < len(in.Data))
		count("chained", len(in.Data) > 2048)
		count("marked in PPPoE", !bytes.Equal(want.Data, in.Data) && bytes.HasPrefix(in.Data[12:], []byte{0x88, 0x64}))
	}
	end := twin.Stats.Ports[out].PCN
	count("ThM in mid-burst", end.NM != start.NM && end.MarkedThM != start.MarkedThM)
	count("ETM in mid-burst", (end.NM != start.NM || end.ThM != start.ThM) && end.MarkedETM != start.MarkedETM)

	s, want := r.Stats(), twin.Stats
	if len(got) > 0 || !maps.Equal(s.Ports, want.Ports) || !maps.Equal(s.Drops, want.Drops) || !maps.Equal(s.Alarms, want.Alarms) {
		t.Errorf("%d frames too many; counters\n got %v %v %+v\nwant %v %v %+v", len(got), s.Drops, s.Alarms, s.Ports, want.Drops, want.Alarms, want.Ports)
	}
}
