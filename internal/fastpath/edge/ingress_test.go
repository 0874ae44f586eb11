package edge_test

import (
	"strings"
	"testing"
	"time"

	"pcnd/internal/base/packet"
	"pcnd/internal/base/stats"
	"pcnd/internal/testenv/rig"
)

const toFar = "aggregates: [{name: far, egress: e, prefixes: [198.51.100.0/24, '2001:db8:2::/48']}]"

func TestRFC6660Section5_1Colouring(t *testing.T) {
	eachVariant(t, func(t *testing.T, v variant) {
		for _, encoding := range []string{"3-in-1", "baseline"} {
			r := v.open(t, ingress, "pcn: {dscp: [EF, VA], encoding: "+encoding+"}\ningress: {"+standing+", "+toFar+"}", "")
			for in, out := range map[uint8]uint8{0: ef, af11: ef, ef: ef, va: va} {
				r.Expect(t, v.becomes(v.packet(in), out|nm))
			}
			r.Send(append(v.packet(0).Bytes(), 0, 0, 0)) // padding is no part of the packet
			equal(t, "coloured", r.Stats().Ingress.Aggregates["far"].Coloured, stats.Count{Packets: 5, Bytes: 5 * octets(v.packet(0))})
		}
	})
}

func TestRFC6660Section5_1ColoursTheOuterHeaderOnly(t *testing.T) {
	hosts := []uint8{0, af11 | ect0, ect1, ce, ef, ef | ect1, ef | ce}
	eachVariant(t, func(t *testing.T, v variant) {
		r := v.open(t, ingress, classes+"ingress: {"+standing+"}", "push: [100, 200]")
		for _, ds := range hosts {
			out := v.packet(ds, packet.Label{Value: 100, TC: 5, TTL: 63}, packet.Label{Value: 200, TC: 5, TTL: 63})
			r.Expect(t, rig.Case{In: v.packet(ds).Bytes(), Out: withTTL(out, 63).Bytes()})
		}
		// What is not admitted gets no PCN TC.
		for in, want := range map[uint8][2]uint8{ef: {ef, 4}, ef | ect0: {ect0, 0}} {
			out := withTTL(v.unlisted(want[0]), 63)
			out.Labels = []packet.Label{{Value: 100, TC: want[1], TTL: 63}, {Value: 200, TC: want[1], TTL: 63}}
			equal(t, "unadmitted", r.Cross(v.unlisted(in).Bytes()), out.Bytes())
		}
	})
	eachTunnel(t, func(t *testing.T, v variant, k tunnel) {
		r := v.open(t, ingress, k.atHead()+"ingress: {"+standing+"}", "tunnel: t")
		for _, ds := range hosts {
			r.Expect(t, rig.Case{In: v.packet(ds).Bytes(), Out: k.wrap(ef|nm, withTTL(v.packet(ds), 63))})
		}
		r.Expect(t, rig.Case{In: v.unlisted(ef | ce).Bytes(), Out: k.wrap(ce, withTTL(v.unlisted(ce), 63)), Alarm: "unadmitted"})
	})
}

func TestRFC6660Section5_1ECNCapable(t *testing.T) {
	eachVariant(t, func(t *testing.T, v variant) {
		for _, policy := range []string{"tunnel", "drop-ce", "drop"} {
			r := v.open(t, ingress, "ingress: {ecn_capable: "+policy+", "+standing+", "+toFar+"}", "")
			r.Expect(t, v.becomes(v.packet(ef), ef|nm))
			var dropped uint64
			for _, ecn := range []uint8{ect0, ect1, ce} {
				switch p := v.packet(ef | ecn); {
				case policy == "tunnel":
					r.Expect(t, v.becomes(p, ecn, "no_tunnel"))
				case policy == "drop" || ecn == ce:
					r.Expect(t, rig.Case{In: p.Bytes(), Drop: "ecn_capable"})
					dropped++
				default:
					r.Expect(t, v.becomes(p, ef|nm))
				}
			}
			equal(t, "dropped", r.Stats().Ingress.Aggregates["far"].Dropped.Packets, dropped)
			r.Expect(t, v.becomes(v.unlisted(af11|ce), af11|ce))
		}
	})
}

func TestRFC6660Section5_1Policing(t *testing.T) {
	eachVariant(t, func(t *testing.T, v variant) {
		for _, keys := range []string{"", "unadmitted: drop,", "not_pcn: police,", "not_pcn: police, unadmitted: drop,"} {
			r := v.open(t, ingress, "ingress: {"+keys+standing+"}", "")
			for ecn := range uint8(4) {
				r.Expect(t, v.becomes(v.unlisted(af11|ecn), af11|ecn))
				switch p := v.unlisted(va | ecn); {
				case ecn == notECT && !strings.Contains(keys, "police"):
					r.Expect(t, v.becomes(p, va))
				case strings.Contains(keys, "drop"):
					r.Expect(t, rig.Case{In: p.Bytes(), Drop: "unadmitted", Alarm: "unadmitted"})
				default:
					r.Expect(t, v.becomes(p, ecn, "unadmitted"))
				}
			}
			if r.Drain(); !strings.Contains(r.Log(), "unadmitted") {
				t.Errorf("the log lacks the event: %s", r.Log())
			}
		}
	})
}

func TestLabelsFromOutsideAreNeverPCN(t *testing.T) {
	eachVariant(t, func(t *testing.T, v variant) {
		labels := "labels: [{in: 100, swap: [200, 300]}, {in: 101, pop: ip}]\n"
		if v.routed {
			labels = strings.Replace(labels, "300]", "300], via: 10.0.1.2", 1)
		}
		r := v.open(t, ingress, classes+labels+"ingress: {"+standing+"}", "")
		for tc := range uint8(8) {
			c := rig.Case{In: v.packet(0, packet.Label{Value: 100, TC: tc, TTL: 9}).Bytes()}
			if tc >= 5 {
				tc, c.Alarm = 0, "unadmitted"
			}
			c.Out = v.packet(0, packet.Label{Value: 200, TC: tc, TTL: 8}, packet.Label{Value: 300, TC: tc, TTL: 8}).Bytes()
			r.Expect(t, c)
		}
		popped := v.unlisted(ef | ect0)
		popped.Labels = []packet.Label{{Value: 101, TTL: 9}}
		r.Expect(t, rig.Case{In: popped.Bytes(), Out: withTTL(v.unlisted(ect0), 8).Bytes(), Alarm: "unadmitted"})

		r.Apply(v.config(ingress, classes+labels+"ingress: {unadmitted: drop}", ""))
		r.Expect(t, rig.Case{In: v.packet(0, packet.Label{Value: 100, TC: 5, TTL: 9}).Bytes(), Drop: "unadmitted", Alarm: "unadmitted"})
	})
}

func TestFlowsArePolicedToTheirRate(t *testing.T) {
	eachVariant(t, func(t *testing.T, v variant) {
		for _, policy := range []string{"drop", "remark"} {
			r := v.open(t, ingress, noAdmission+"ingress: {burst: 100ms, over_rate: "+policy+", flows: [{dst_port: 6000, rate: 80kbit}]}", "")
			filtered, signalled := v.packet(ef), v.unlisted(ef)
			filtered.Size, signalled.Size = 114, 114
			request(t, r, signalled, 160_000)
			coloured := map[uint16]int{}
			for range 500 { // 400 kbit/s each, for a second
				for _, p := range []packet.Packet{filtered, signalled} {
					if out := r.Cross(p.Bytes()); out != nil && dsOf(out) != 0 {
						coloured[p.DstPort]++
					}
				}
				r.Advance(2 * time.Millisecond)
			}
			// 100 and 200 packets a second, for that second and the burst.
			equal(t, "coloured", coloured, map[uint16]int{6000: 110, 6002: 220})
			s := r.Stats()
			equal(t, "over the rate", map[string]uint64{"drop": s.Drops["over_rate"], "remark": s.Ingress.Remarked.Packets}[policy], 670)
		}
	})
}

func TestImplicitFlows(t *testing.T) {
	eachVariant(t, func(t *testing.T, v variant) {
		r := v.open(t, ingress, "decision: {t_crit: 1s}\ningress: {implicit: {rate: 100kbit, idle: 2s}, "+toFar+"}", "")
		r.Expect(t, v.becomes(v.packet(af11), af11))
		r.Expect(t, v.becomes(v.packet(ef), 0)) // best effort until it is judged
		for range 5 {
			r.Advance(time.Second)
			r.Expect(t, v.becomes(v.packet(ef), ef|nm))
		}
		// No report has come, so by now a new flow is blocked.
		for range 2 {
			r.Expect(t, v.becomes(v.unlisted(ef), 0))
			r.Advance(time.Millisecond)
		}
		r.Advance(1900 * time.Millisecond)
		equal(t, "flows", r.Stats().Ingress.Flows, stats.Flows{Admitted: 1, Blocked: 1, Capacity: 65536})
		r.Advance(3 * time.Second)
		equal(t, "flows after the silence", r.Stats().Ingress.Flows, stats.Flows{Capacity: 65536})
		r.Expect(t, v.becomes(v.packet(ef), 0))
	})
}

func TestOutsideToOutsideIsUntouched(t *testing.T) {
	eachVariant(t, func(t *testing.T, v variant) {
		r := v.open(t, outside, "ingress: {unadmitted: drop, not_pcn: police, "+standing+"}", "")
		for _, ds := range []uint8{0, ce, ef, ef | nm, ef | thm, ef | etm} {
			r.Expect(t, v.becomes(v.packet(ds), ds))
			r.Expect(t, v.becomes(v.unlisted(ds), ds))
		}
		equal(t, "measured", r.Stats().Egress.Other, stats.Marks{})
	})
}
