package edge_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"pcnd/internal/base/flow"
	"pcnd/internal/base/packet"
	"pcnd/internal/base/stats"
	"pcnd/internal/control/admission"
	"pcnd/internal/testenv/rig"
)

const fromNear = "{name: near, prefixes: [192.0.2.0/24, '2001:db8:1::/48']}"

// marks is so many of a packet with each mark.
func marks(p packet.Packet, nm, thm, etm uint64) stats.Marks {
	count := func(n uint64) stats.Count { return stats.Count{Packets: n, Bytes: n * octets(p)} }
	return stats.Marks{NM: count(nm), ThM: count(thm), ETM: count(etm)}
}

func TestRFC6660Section5_3ClearsMarks(t *testing.T) {
	eachVariant(t, func(t *testing.T, v variant) {
		r := v.open(t, egress, "egress: {aggregates: ["+fromNear+"]}", "")
		for ecn := range uint8(4) {
			r.Expect(t, v.becomes(v.packet(ef|ecn), ef))
			r.Expect(t, v.becomes(v.packet(va|ecn), va))
			r.Expect(t, v.becomes(v.packet(af11|ecn), af11|ecn))
		}
		p := v.packet(ef | thm)
		p.Src = p.Dst.Next()
		r.Expect(t, v.becomes(p, ef))
		equal(t, "by prefix", r.Stats().Egress.Aggregates["near"].Marks, marks(p, 2, 2, 2))
		equal(t, "in no aggregate", r.Stats().Egress.Other, marks(p, 0, 1, 0))
	})
}

func TestRFC6660Section5_3OneMarking(t *testing.T) {
	eachVariant(t, func(t *testing.T, v variant) {
		p := v.packet(0)
		for pcn, c := range map[string]struct {
			thmAlarm, etmAlarm string
			want               stats.Marks
		}{
			"marking: excess":    {"unexpected_thm", "", marks(p, 0, 0, 2)},
			"marking: threshold": {"", "unexpected_etm", marks(p, 0, 2, 0)},
			"encoding: baseline": {"unexpected_exp", "", marks(p, 1, 0, 1)},
		} {
			r := v.open(t, egress, "pcn: {dscp: EF, "+pcn+"}", "")
			r.Expect(t, v.becomes(v.packet(ef|thm), ef, c.thmAlarm))
			r.Expect(t, v.becomes(v.packet(ef|etm), ef, c.etmAlarm))
			equal(t, pcn, r.Stats().Egress.Other, c.want)
		}
	})
}

func TestEgressOfAnLSP(t *testing.T) {
	eachVariant(t, func(t *testing.T, v variant) {
		via := map[bool]string{true: ", via: 10.0.1.2"}[v.routed]
		r := v.open(t, egress, classes+"labels: [{in: 100, pop: ip}, {in: 101, pop: ip, inner_ecn: pcn}, {in: 102, swap: 200"+via+"}]\n"+
			"egress: {aggregates: ["+fromNear+", {name: e2e, labels: 100}, {name: pcn, labels: 101}, {name: swap, labels: 102}]}", "")
		for tc := uint8(5); tc <= 7; tc++ {
			label := func(value uint32) packet.Label { return packet.Label{Value: value, TC: tc, TTL: 9} }
			for _, ds := range []uint8{0, ect1, ef | ect0, ef | ce} {
				r.Expect(t, rig.Case{In: v.packet(ds, label(100)).Bytes(), Out: withTTL(v.packet(ds), 8).Bytes()})
			}
			r.Expect(t, rig.Case{In: v.packet(ef|nm, label(101)).Bytes(), Out: withTTL(v.packet(ef), 8).Bytes()})
			r.Expect(t, rig.Case{In: v.packet(0, label(102)).Bytes(), Out: v.packet(0, packet.Label{Value: 200, TC: 4, TTL: 8}).Bytes()})
		}
		for name, n := range map[string]uint64{"near": 0, "e2e": 4, "pcn": 1, "swap": 1} {
			equal(t, name, r.Stats().Egress.Aggregates[name].Marks, marks(v.packet(0), n, n, n))
		}
	})
}

func TestRFC6660AppendixBEgressOfATunnel(t *testing.T) {
	eachTunnel(t, func(t *testing.T, v variant, k tunnel) {
		r := v.open(t, egress, k.atTail()+"egress: {aggregates: ["+fromNear+", {name: t, tunnels: t}]}", "")
		for outer := range uint8(4) {
			for inner := range uint8(4) {
				p := v.packet(ef | inner)
				r.Expect(t, rig.Case{In: k.wrap(ef|outer, p), Out: withTTL(p, 63).Bytes()})
			}
		}
		equal(t, "by tunnel", r.Stats().Egress.Aggregates["t"].Marks, marks(v.packet(0), 4, 4, 4))
		// Under another DSCP, the outer field is ECN.
		r.Expect(t, rig.Case{In: k.wrap(ce, v.packet(ect1)), Out: withTTL(v.packet(ce), 63).Bytes()})
	})
}

func TestRFC6661Section3_2ReportsNameMarkedFlows(t *testing.T) {
	eachVariant(t, func(t *testing.T, v variant) {
		for record, flows := range map[bool][]flow.Key{true: {keyOf(v.unlisted(0))}, false: nil} {
			r := v.open(t, egress, fmt.Sprintf("egress: {t_meas: 500ms, record_flows: %t, aggregates: [%s]}", record, fromNear), "")
			var got []admission.Report
			r.OnReport(func(report admission.Report) { got = append(got, report) })
			r.Send(v.packet(ef|nm).Bytes(), v.packet(ef|thm).Bytes(), v.unlisted(ef|etm).Bytes(), v.unlisted(ef|etm).Bytes())
			if r.Advance(time.Second); len(got) != 2 {
				t.Fatalf("%d reports in two intervals", len(got))
			}
			one := 2 * float64(octets(v.packet(0)))
			equal(t, "rates", []float64{got[0].NMRate, got[0].ThMRate, got[0].ETMRate, got[1].ETMRate}, []float64{one, one, 2 * one, 0})
			equal(t, "flows", [][]flow.Key{got[0].ETMFlows, got[1].ETMFlows}, [][]flow.Key{flows, nil})
		}
	})
}

func TestOwnDecisionPointExplainsARefusalOnce(t *testing.T) {
	const both = "node: %s\ningress: {aggregates: [{name: near, egress: e, prefixes: 10.0.0.0/8}]}\negress: {aggregates: [" + fromNear + "]}"
	r := variant{}.open(t, egress, fmt.Sprintf(both, "e"), "")
	for _, step := range []struct {
		node          string
		failed, lines int
	}{{"e", 0, 0}, {"misspelt", 10, 1}, {"misspelt", 20, 1}, {"e", 20, 1}, {"misspelt", 30, 2}} {
		r.Apply(variant{}.config(egress, fmt.Sprintf(both, step.node), ""))
		r.Advance(time.Second)
		equal(t, "failed reports", int(r.Stats().Egress.Aggregates["near"].FailedReports), step.failed)
		equal(t, "lines", strings.Count(r.Log(), "correct node there or egress here"), step.lines)
	}
	equal(t, "reports made", r.Stats().Egress.Aggregates["near"].Reports, 50)
}

func TestEndToEndECNSurvivesTheDomain(t *testing.T) {
	cross := func(t *testing.T, v variant, head, route, tail string) {
		t.Helper()
		in := v.open(t, ingress, classes+head+"ingress: {"+standing+"}", route)
		core := rig.New(t, classes+"pcn: {dscp: [EF, VA]}\n"+
			rig.Wire("meter: {threshold: {rate: 8kbit, depth: 2kB}, excess: {rate: 8kbit, depth: 2kB}}"))
		out := v.open(t, egress, classes+tail, "")
		for i := range uint8(40) {
			p := v.packet([]uint8{ef, af11}[i/4%2] | i%4)
			out.Expect(t, rig.Case{In: core.Cross(in.Cross(p.Bytes())), Out: withTTL(p, 62).Bytes()})
		}
		if m := out.Stats().Egress.Other; m.NM.Packets*m.ThM.Packets*m.ETM.Packets == 0 || m.NM.Bytes+m.ThM.Bytes+m.ETM.Bytes != in.Stats().Ingress.Coloured.Bytes {
			t.Errorf("the egress measured %+v of %+v", m, in.Stats().Ingress.Coloured)
		}
	}
	eachVariant(t, func(t *testing.T, v variant) { cross(t, v, "", "push: 100", "labels: [{in: 100, pop: ip}]") })
	eachTunnel(t, func(t *testing.T, v variant, k tunnel) { cross(t, v, k.atHead(), "tunnel: t", k.atTail()) })
}

func TestAggregatesChangeLive(t *testing.T) {
	eachVariant(t, func(t *testing.T, v variant) {
		p := v.packet(ef | nm)
		host := fmt.Sprintf("{name: host, prefixes: '%s'}", p.Src)
		r := v.open(t, egress, "", "")
		for _, step := range []struct {
			list string
			want map[string]uint64
		}{
			{fromNear, map[string]uint64{"near": 1}},
			{host + "," + fromNear, map[string]uint64{"near": 1, "host": 1}},
			{fromNear, map[string]uint64{"near": 2}},
			{fromNear + "," + host, map[string]uint64{"near": 2, "host": 1}},
			{"", map[string]uint64{}},
		} {
			r.Apply(v.config(egress, "egress: {aggregates: ["+step.list+"]}", ""))
			r.Send(p.Bytes())
			r.Advance(time.Second)
			got := map[string]uint64{}
			for name, a := range r.Stats().Egress.Aggregates {
				got[name] = a.NM.Packets
			}
			equal(t, step.list, got, step.want)
		}

		r = v.open(t, ingress, noAdmission, "")
		request(t, r, p, 1e6)
		for _, keys := range []string{toFar, "", toFar} {
			r.Apply(v.config(ingress, noAdmission+"ingress: {"+keys+"}", ""))
			r.Expect(t, v.becomes(v.packet(0), ef|nm))
		}
		far := r.Stats().Ingress.Aggregates["far"]
		equal(t, "flows, rate and packets", []uint64{uint64(far.Flows), far.GrantedRate, far.Coloured.Packets}, []uint64{1, 1e6, 1})
		equal(t, "the node's total", r.Stats().Ingress.Coloured.Packets, 3)
	})
}
