package queue_test

import (
	"bytes"
	"flag"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"pgregory.net/rapid"

	"pcnd/internal/base/frame"
	"pcnd/internal/base/packet"
	"pcnd/internal/testenv/rig"
)

func TestRFC9331Identifier(t *testing.T) {
	const l, c = "L", "Classic"
	for _, row := range []struct {
		keys string
		dscp uint8
		want [4]string // for Not-ECT, ECT(1), ECT(0) and CE
	}{
		{"", 0, [4]string{c, l, c, l}},
		{"", ef, [4]string{c, l, c, l}}, // PCN is off
		{"l4s: false", 0, [4]string{c, c, c, c}},
		{"aqm: fifo", 0, [4]string{c, c, c, c}},
		{"l4s_dscp: [CS5]", cs5, [4]string{l, l, l, l}},
		{"l4s_dscp: [CS5]", af11, [4]string{c, l, c, l}},
	} {
		t.Run(fmt.Sprint(row.keys, " DSCP ", row.dscp>>2), func(t *testing.T) {
			r := rig.New(t, shaped(link+", "+row.keys))
			for ecn, want := range row.want {
				equal(t, fmt.Sprint("IPv4, ECN ", ecn), laneOf(r, rig.IPv4(row.dscp|uint8(ecn)).Bytes()), want)
				equal(t, fmt.Sprint("IPv6, ECN ", ecn), laneOf(r, rig.IPv6(row.dscp|uint8(ecn)).Bytes()), want)
			}
			notIP := ip(ect1)
			notIP[12], notIP[13] = 0x88, 0xb5
			equal(t, "a frame that is not IP", laneOf(r, notIP), c)
		})
	}
}

func TestRFC9331FlowAwareCE(t *testing.T) {
	for _, aware := range []bool{false, true} {
		r := rig.New(t, shaped(fmt.Sprint(link, ", flow_aware_ce: ", aware)))
		for flow, row := range []struct {
			before  []uint8
			classic bool
		}{
			{[]uint8{ect0}, true},
			{[]uint8{ect0, ce, notECT, ect0}, true},
			{nil, false},
			{[]uint8{notECT, ce}, false},
			{[]uint8{ect0, ect1}, false},
			{[]uint8{ect1, ect0}, false}, // Classic by the draft, which looked at the latest only
		} {
			for _, p := range rig.IPv4And6(0) {
				p.SrcPort += uint16(flow)
				for _, p.TOS = range row.before {
					laneOf(r, p.Bytes())
				}
				p.TOS = ce
				equal(t, fmt.Sprintf("flow_aware_ce %v, from %v: CE after %v is Classic", aware, p.Src, row.before),
					laneOf(r, p.Bytes()) == "Classic", aware && row.classic)
			}
		}
	}
}

func TestRFC9331DisabledTreatsECT1AsNotECT(t *testing.T) {
	r := rig.New(t, shaped(link+", l4s: false"))
	f := offer(t, r, 10*time.Second, 10*time.Second, source{ip(ect1), 0.4}, source{ip(notECT), 0.4}, source{ip(ect0), 0.28})
	equal(t, "ECT(1) marked", f[0].left[ce], 0)
	near(t, "the loss of ECT(1)", f[0].lost(), f[1].lost(), 0.15)
	near(t, "the marking of ECT(0)", f[2].share(ce), f[1].lost(), 0.15)
	equal(t, "the loss of ECT(0)", f[2].lost(), 0)
}

// Under any load, a packet leaves as it came or with CE for its ECT, and in order within its queue.
func TestRFC9331Transitions(t *testing.T) {
	if seed := flag.Lookup("rapid.seed").Value; seed.String() == "0" {
		equal(t, "seeding", seed.Set("9331"), nil)
	}
	var marked [4]int
	r := rig.New(t, shaped(link))
	rapid.Check(t, func(t *rapid.T) {
		keys := rapid.SampledFrom([]string{"", "l4s_dscp: [CS5]", "l4s: false", "flow_aware_ce: true", "coupling: 1", "buffer: 4kB"}).Draw(t, "keys")
		r.Apply(shaped(link + ", target: 1ms, rtt_max: 20ms, " + keys))
		gap := rapid.Int64Range(1, int64(4*slot)).Draw(t, "longest gap")
		random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "traffic"), 0))
		sent, in := make([]packet.Packet, 200), make([]frame.Frame, 200)
		for i := range sent {
			p := []func(uint8, ...packet.Label) packet.Packet{rig.IPv4, rig.IPv6}[random.IntN(2)](uint8(random.IntN(2)*cs5 | random.IntN(4)))
			p.TTL, p.Payload = uint8(random.Uint32()), numbered(make([]byte, 4+random.IntN(80)), i)
			p.Tags, p.Options = make([]packet.Tag, random.IntN(3)), bytes.Repeat([]byte{1}, 4*random.IntN(2))
			r.Now += random.Int64N(gap) * random.Int64N(3)
			sent[i], in[i] = p, frame.Frame{Time: r.Now, Data: p.Bytes()}
		}
		latest := map[bool]int{}
		for _, f := range append(r.Run(in...), r.Drain()...) {
			i := numberOf(f)
			p, ecn := sent[i], sent[i].TOS&3
			if !bytes.Equal(f.Data, in[i].Data) {
				// Building it afresh gives the right checksum.
				if p.TOS |= ce; ecn == notECT || !bytes.Equal(f.Data, p.Bytes()) {
					t.Fatalf("%x\nbecame\n%x", in[i].Data, f.Data)
				}
				marked[ecn]++
			}
			if ecn == ce && keys == "flow_aware_ce: true" {
				continue
			}
			inL := ecn&1 == 1 && keys != "l4s: false" || p.TOS&^3 == cs5 && keys == "l4s_dscp: [CS5]"
			if i < latest[inL] {
				t.Fatalf("packet %d left after %d of the same queue", i, latest[inL])
			}
			latest[inL] = i
		}
		r.Now += int64(time.Minute)
	})
	if marked[ect0] == 0 || marked[ect1] == 0 {
		t.Errorf("the load never led to both kinds of mark: %v", marked)
	}
}

func TestPPPoEIsQueuedAndMarkedByItsIPHeader(t *testing.T) {
	for _, p := range rig.IPv4And6(ect1) {
		r := rig.New(t, shaped(link))
		p.Session, p.Tags, p.Size = 7, []packet.Tag{{ID: 5}}, 1000
		in := p.Bytes()
		equal(t, "queue", laneOf(r, in), "L")
		out := burst(r, times(20, in))
		last, err := packet.Parse(out[len(out)-1].Data)
		if err != nil || last.TOS != ce || !last.ChecksumOK || last.Session != 7 {
			t.Errorf("the packet that waited longest left as %+v, %v", last, err)
		}
	}
}
