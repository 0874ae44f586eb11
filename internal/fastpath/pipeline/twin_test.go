package pipeline_test

import (
	"bytes"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"pcnd/internal/base/frame"
	"pcnd/internal/config"
	"pcnd/internal/control/offline"
	"pcnd/internal/fastpath/route"
	"pcnd/internal/fastpath/worker"
	"pcnd/internal/testenv/reference"
	"pcnd/internal/testenv/rig"
)

var twinRounds = flag.Int("twin.rounds", 1, "how many seeds each of the twin's nodes gets")

var twinLayouts = []layout{
	{},
	{mtus: [5]int{200, 1500}},
	{routed: true},
	{routed: true, mtus: [5]int{1500, 1500, 1500, 1500, 1500}},
	{routed: true, mtus: [5]int{0, 200, 4000, 200, 1500}}, // offline, a burst of larger frames would be split
}

// What the generators must reach, besides each length of burst.
var twinCases = []string{
	"malformed", "not_for_us", "unknown_label", "reserved_label", "wrong_payload", "cm_not_ect", "ttl_expired", "no_route", "martian",
	"too_big", "no_neighbour", "unexpected_exp", "unexpected_thm", "unexpected_etm", "pop_anomaly", "pcn_mark_lost", "router_alert",
	"ThM in mid-burst", "ETM in mid-burst", "competing", "unparsed", "marked in PPPoE", "chained", "chained and routed", "several ports",
	"another MAC", "a group MAC", "another VLAN", "a second tag", "a wrong checksum", "a wrong IP length", "routed with options",
	"punted: ARP or discovery", "punted: for the node", "punted: unresolved", "punted: expired", "punted: too big", "punted: no route",
	"a connected route", "steered off a wire", "steered onto a wire", "a tag added", "a tag replaced", "a tag removed", "a learnt tag type",
	"a push of 0", "a push of 1", "a push of 2", "a push of 3", "a push of 4", "a push of 5", "a push of 6", "a push of 7", "a push of 8",
	"a push into a pipe", "a swap for one label", "a swap for several labels", "a penultimate pop to IP", "a penultimate pop to a label",
	"a pop and an IP lookup", "a pop and a label lookup", "a change of domain", "a class inherited",
	"exactly the MTU", "a byte over the MTU", "a trailer cut", "fragments", "fragments under labels",
	"blackhole", "a route's paths", "a label's paths, by IP", "a label's paths, by labels", "a path down", "every path down",
}

// trial runs bursts through the twin and through a node of each SIMD variant.
type trial struct {
	*generator
	twin    *reference.Node
	nodes   map[string]*rig.Rig
	yaml    string
	reached map[string]uint64
}

func TestEveryVariantMatchesTheTwin(t *testing.T) {
	const configsPerNode = 24
	reached := map[string]uint64{}
	for seed := range *twinRounds * len(twinLayouts) {
		g := &generator{Rand: rand.New(rand.NewPCG(uint64(seed), 5670)), layout: twinLayouts[seed%len(twinLayouts)]}
		passed := t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			tr := &trial{generator: g, nodes: map[string]*rig.Rig{}, reached: reached}
			for range configsPerNode {
				tr.reconfigure(t)
				for _, length := range g.Perm(64) {
					if length%16 == 0 {
						tr.failLinks()
					}
					tr.run(t, length+1, style(g.IntN(int(anything)+1)), false)
					tr.run(t, length+1, identical, true)
					tr.run(t, length+1, oneOf(g, identical, identical, oneEntry, oneShape), true)
				}
			}
			tr.countTotals()
		})
		if !passed {
			return
		}
	}
	for _, name := range twinCases {
		if reached[name] < 20 {
			t.Errorf("the generators reached %q only %d times", name, reached[name])
		}
	}
	for length := range 64 {
		for _, routed := range []bool{false, true} {
			for _, name := range []string{burstCase(length+1, routed, false), burstCase(length+1, routed, true)} {
				if reached[name] == 0 {
					t.Errorf("the generators never reached %q", name)
				}
			}
		}
	}
}

func burstCase(length int, routed, butOne bool) string {
	return fmt.Sprintf("%d alike all leave; routed port: %v; but for one: %v", length, routed, butOne)
}

func (tr *trial) reconfigure(t *testing.T) {
	tr.yaml = tr.config()
	for _, simd := range worker.SIMD() {
		yaml := "dpdk: {burst: 64, simd: " + simd + "}\n" + tr.yaml
		if r := tr.nodes[simd]; r != nil {
			r.Apply(yaml)
		} else {
			tr.nodes[simd] = rig.New(t, yaml)
		}
		tr.cfg = tr.nodes[simd].Config
	}
	if tr.twin != nil {
		released := [][]frame.Frame{tr.twin.Apply(tr.cfg)}
		for simd, r := range tr.nodes {
			if difference := firstDifference(nil, released, r.Advance(0)); difference != "" {
				t.Fatalf("%s, on a change of config: %s%s", simd, difference, tr.yaml)
			}
		}
		return
	}
	var macs []config.MAC
	var links []route.Link
	for i := range tr.cfg.Ports {
		macs = append(macs, offline.MAC(&tr.cfg.Ports[i], i))
		links = append(links, route.Link{MAC: macs[i]})
	}
	tr.twin = reference.New(tr.cfg, macs, route.SeedOf(tr.cfg.Node, tr.cfg.Ports, links))
}

func (tr *trial) failLinks() {
	some := tr.oneIn(2)
	for port := range tr.cfg.Ports {
		up := !some || tr.oneIn(2)
		tr.twin.SetLink(port, up)
		for _, r := range tr.nodes {
			r.Node.SetLink(port, up)
		}
	}
}

func (tr *trial) run(t *testing.T, length int, s style, withOdd bool) {
	burst, odd := tr.burst(length, s, withOdd)
	before := maps.Clone(tr.twin.Stats.Ports)
	each, own := tr.twin.Forward(burst)
	for simd, r := range tr.nodes {
		difference := firstDifference(burst, append(each, own), r.Run(burst...))
		if got, want := r.Stats(), tr.twin.Stats; !maps.Equal(got.Drops, want.Drops) || !maps.Equal(got.Alarms, want.Alarms) {
			difference += fmt.Sprintf("drops and alarms\n got %v %v\nwant %v %v\n", got.Drops, got.Alarms, want.Drops, want.Alarms)
		} else if difference == "" && !maps.Equal(got.Ports, want.Ports) {
			difference = fmt.Sprintf("counters\n got %+v\nwant %+v\n", got.Ports, want.Ports)
		}
		if difference == "" {
			continue
		}
		if difference += fmt.Sprintf("first frame: %.160x\n", burst[0].Data); withOdd {
			difference += fmt.Sprintf("odd frame %d: %.160x\n", odd, burst[odd].Data)
		}
		t.Fatalf("%s, a burst of %d in style %d at port %d: %s%s", simd, length, s, tr.port, difference, tr.yaml)
	}

	left, ports, routed := 0, map[int]bool{}, tr.cfg.Ports[tr.port].Routed()
	for i, out := range each {
		if in := burst[i].Data; len(out) == 1 {
			left++
			ports[out[0].Port] = true
			tr.count("chained", len(in) > 2048)
			tr.count("chained and routed", len(in) > 2048 && routed)
			tr.count("marked in PPPoE", !bytes.Equal(out[0].Data, in) && bytes.HasPrefix(in[12:], []byte{0x88, 0x64}))
		}
	}
	tr.count("several ports", len(ports) > 1)
	tr.count(burstCase(length, routed, false), s <= oneShape && left == length)
	tr.count(burstCase(length, routed, true), s <= oneShape && withOdd && left == length-1 && len(each[odd]) != 1)
	for name, port := range tr.twin.Stats.Ports {
		start, end := before[name].PCN, port.PCN
		tr.count("ThM in mid-burst", end.NM != start.NM && end.MarkedThM != start.MarkedThM)
		tr.count("ETM in mid-burst", (end.NM != start.NM || end.ThM != start.ThM) && end.MarkedETM != start.MarkedETM)
	}
}

// firstDifference compares the frames that left, in each port's own order. want has those
// of each frame of the burst, and then the slow path's.
func firstDifference(burst []frame.Frame, want [][]frame.Frame, got []frame.Frame) string {
	for i, frames := range want {
		for _, w := range frames {
			var g frame.Frame
			at := slices.IndexFunc(got, func(f frame.Frame) bool { return f.Port == w.Port })
			if at >= 0 {
				g = got[at]
				got = slices.Delete(got, at, at+1)
			}
			if at >= 0 && bytes.Equal(g.Data, w.Data) && g.Time == w.Time {
				continue
			}
			from := "the slow path's frame"
			if i < len(burst) {
				from = fmt.Sprintf("packet %d\n  in %.160x", i, burst[i].Data)
			}
			return fmt.Sprintf("%s\n got %.160x (%d bytes)\nwant %.160x (%d bytes) at port %d\n", from, g.Data, len(g.Data), w.Data, len(w.Data), w.Port)
		}
	}
	if len(got) > 0 {
		return fmt.Sprintf("%d frames too many, such as %.160x at port %d\n", len(got), got[0].Data, got[0].Port)
	}
	return ""
}

func (tr *trial) count(name string, happened bool) {
	if happened {
		tr.reached[name]++
	}
}

func (tr *trial) countTotals() {
	for _, counts := range []map[string]uint64{tr.twin.Stats.Drops, tr.twin.Stats.Alarms, tr.twin.Cases} {
		for name, n := range counts {
			tr.reached[name] += n
		}
	}
	for _, port := range tr.twin.Stats.Ports {
		tr.reached["competing"] += port.PCN.Competing.Packets
		tr.reached["unparsed"] += port.Unparsed.Packets
	}
}
