package mplslabel_test

import (
	"fmt"
	"slices"
	"testing"

	"pcnd/internal/base/packet"
	"pcnd/internal/testenv/rig"
)

func TestRFC3443PipeTTL(t *testing.T) {
	setup{mpls: ", ttl: pipe", tables: routes(", push: [100, 200]") + `
labels: [{in: 20, swap: 21 VIA}, {in: 30, swap: [31, 32] VIA}]`}.each(t, func(t *testing.T, n lsr) {
		n.forwards(t, "3.6_push", h(0, 2), h(0, 1, l(100, 0, 255), l(200, 0, 255)))
		n.drops(t, "3.5_push", h(0, 1), "ttl_expired")
		n.forwards(t, "3.5_swap", h(0, 1, l(20, 0, 9)), h(0, 1, l(21, 0, 8)))
		n.forwards(t, "3.5_swap_and_push", h(0, 1, l(30, 0, 9)), h(0, 1, l(31, 0, 255), l(32, 0, 8)))
		n.drops(t, "3.5_swap", h(0, 64, l(20, 0, 1)), "ttl_expired")
	})
	setup{mpls: ", ttl: pipe", tables: routes("") + "\nlabels: {in: 40, pop: ip}"}.each(t, func(t *testing.T, n lsr) {
		for _, in := range []uint32{40, 0} {
			n.forwards(t, "3.3_pop", h(0, 64, l(in, 0, 200)), h(0, 63))
			n.forwards(t, "3.4_the_label_is_not_checked", h(0, 64, l(in, 0, 1)), h(0, 63))
			n.drops(t, "3.4_the_IP_header_is", h(0, 1, l(in, 0, 200)), "ttl_expired")
		}
	})
}

var ttlModels = setup{tables: routes("") + `
labels:
  - {in: 20, swap: 21 VIA}
  - {in: 40, pop: ip}
  - {in: 41, pop: ip, ttl: pipe}
  - {in: 50, pop: ip VIA}
  - {in: 51, pop: ip, ttl: pipe VIA}`}

func TestRFC3443PenultimateHop(t *testing.T) {
	n := ttlModels.open(t, true)
	n.forwards(t, "uniform_to_IP", h(0, 64, l(50, 0, 9)), h(0, 8))
	n.forwards(t, "uniform_to_a_label", h(0, 64, l(50, 0, 9), l(20, 0, 70)), h(0, 64, l(20, 0, 8)))
	n.forwards(t, "pipe_to_IP", h(0, 1, l(51, 0, 9)), h(0, 1))
	n.forwards(t, "pipe_to_a_label", h(0, 64, l(51, 0, 9), l(20, 0, 1)), h(0, 64, l(20, 0, 1)))
	for _, in := range []uint32{50, 51} {
		n.drops(t, "to_IP", h(0, 64, l(in, 0, 1)), "ttl_expired")
		n.drops(t, "to_a_label", h(0, 64, l(in, 0, 1), l(20, 0, 70)), "ttl_expired")
	}
}

func TestRFC3443NestedModels(t *testing.T) {
	n := ttlModels.open(t, true)
	for _, c := range []struct {
		outer, inner uint32
		ttl          uint8
	}{{40, 40, 9}, {40, 41, 29}, {41, 40, 19}, {41, 41, 29}, {40, 50, 9}, {41, 50, 19}, {40, 51, 30}} {
		n.forwards(t, fmt.Sprint(c), h(0, 30, l(c.outer, 0, 10), l(c.inner, 0, 20)), h(0, c.ttl))
	}
	n.forwards(t, "uniform_then_swap", h(0, 30, l(40, 0, 10), l(20, 0, 20)), h(0, 30, l(21, 0, 9)))
	n.forwards(t, "pipe_then_swap", h(0, 30, l(41, 0, 10), l(20, 0, 20)), h(0, 30, l(21, 0, 19)))
	n.drops(t, "pipe_then_swap", h(0, 30, l(41, 0, 10), l(20, 0, 1)), "ttl_expired")
	ttlModels.open(t, false).forwards(t, "pipe_on_a_wire", h(0, 30, l(41, 0, 10), l(20, 0, 20)), h(0, 30, l(20, 0, 19)))

	n = setup{tables: routes(", push: 100") + "\nlabels: {in: 40, pop: ip}"}.open(t, true)
	n.forwards(t, "pop_then_push", h(ipNM, 64, l(40, tm, 9)), h(ipTM, 8, l(100, tm, 8)))
}

func diffserv(model string) setup {
	return setup{pcn: ", competing: AF41", mpls: ", diffserv: " + model, tables: routes("") + `
labels: [{in: 20, swap: 21 VIA}, {in: 40, pop: ip}, {in: 50, pop: ip VIA}]`}
}

func TestRFC3270ExposedHeader(t *testing.T) {
	for model, c := range map[string]struct{ ds, tc uint8 }{"pipe": {0, plain}, "short-pipe": {0, plain}, "uniform": {af41, tcAF41}} {
		t.Run(model, func(t *testing.T) {
			diffserv(model).each(t, func(t *testing.T, n lsr) {
				for _, in := range []uint32{40, 50} {
					n.forwards(t, "IP", h(0b01, 64, l(in, tcAF41, 9)), h(c.ds|0b01, 8))
					n.forwards(t, "a_DSCP_of_the_class", h(af12, 64, l(in, notCM, 9)), h(af12, 8))
					n.forwards(t, "PCN_stays_PCN", h(ipAM, 64, l(in, tcAF41, 9)), h(ipAM, 8))
					n.forwards(t, "ECT_never_becomes_PCN", h(ect0, 64, l(in, nm, 9)), h(ect0, 8))
				}
				n.forwards(t, "label", h(0, 64, l(50, tcAF41, 9), l(99, plain, 70)), h(0, 64, l(99, c.tc, 8)))
			})
		})
	}
}

func TestRFC5129Section4_7ECNIgnoresTheModel(t *testing.T) {
	for model, dscp := range map[string]uint8{"pipe": af41, "short-pipe": af41, "uniform": af11} {
		t.Run(model, func(t *testing.T) {
			diffserv(model).each(t, func(t *testing.T, n lsr) {
				for _, in := range []uint32{40, 50} {
					n.forwards(t, "CM", h(af41|0b01, 64, l(in, cm, 9)), h(dscp|0b11, 8))
					n.forwards(t, "Not-CM", h(af41|0b01, 64, l(in, notCM, 9)), h(dscp|0b01, 8))
					n.forwards(t, "Not-ECT", h(af41, 64, l(in, notCM, 9)), h(dscp, 8))
					n.drops(t, "Not-ECT", h(af41, 64, l(in, cm, 9)), notAnECT)
					n.forwards(t, "PCN", h(ipNM, 64, l(in, tm, 9)), h(ipTM, 8))
				}
				n.forwards(t, "label", h(ect0, 64, l(50, cm, 9), l(99, notCM, 70)), h(ect0, 64, l(99, cm, 8)))
			})
		})
	}
}

func TestRFC3270ModelsNest(t *testing.T) {
	n := setup{tables: routes("") + "\nlabels: [{in: 40, pop: ip}, {in: 41, pop: ip, diffserv: uniform}]"}.open(t, true)
	for stack, ds := range map[[2]uint32]uint8{{40, 40}: 0, {41, 40}: 0, {40, 41}: af11, {41, 41}: af41} {
		n.forwards(t, fmt.Sprint(stack), h(0, 64, l(stack[0], tcAF41, 9), l(stack[1], notCM, 9)), h(ds, 8))
	}
}

// servedBy says whose class the last link meters a packet in: the popped label's or the exposed header's.
func (n lsr) servedBy(popped uint32, under ...uint32) string {
	competes := func(outer, inner, ds uint8) bool {
		p := rig.IPv4(ds, l(popped, outer, 9))
		for _, value := range under {
			p.Labels = append(p.Labels, l(value, inner, 9))
		}
		before := n.Stats().Ports["east"].PCN.Competing.Packets
		n.Cross(p.Bytes())
		return n.Stats().Ports["east"].PCN.Competing.Packets > before
	}
	return map[[2]bool]string{{true, false}: "popped", {false, true}: "exposed"}[[2]bool{competes(tcAF41, plain, 0), competes(plain, tcAF41, af41)}]
}

func TestRFC3270ClassOnTheLastLink(t *testing.T) {
	for model, egress := range map[string]string{"pipe": "popped", "short-pipe": "exposed", "uniform": "popped"} {
		t.Run(model, func(t *testing.T) {
			diffserv(model).each(t, func(t *testing.T, n lsr) {
				got, want := []string{n.servedBy(40), n.servedBy(40, 20)}, []string{egress, egress}
				if n.routed { // 2.6.2.1: a penultimate hop goes by the popped label
					got, want = append(got, n.servedBy(50), n.servedBy(50, 20)), append(want, "popped", "popped")
				}
				if !slices.Equal(got, want) {
					t.Errorf("served by %q, want %q", got, want)
				}
			})
		})
	}
}

func TestCatchAllCompetesAsTheLowestUnnamedDSCP(t *testing.T) {
	for competing, want := range map[string]uint64{"DF": 1, "CS1": 0} {
		n := setup{pcn: ", competing: " + competing}.open(t, false)
		n.Cross(rig.IPv4(8<<2, l(99, plain, 9)).Bytes())
		if got := n.Stats().Ports["east"].PCN.Competing.Packets; got != want {
			t.Errorf("with %s, %d packets compete, want %d", competing, got, want)
		}
	}
}

// The L-LSPs' codepoints mean other things in the domain.
const (
	pcnLSP = ", l_lsp: {dscp: EF, not_pcn: 0, nm: 3, thm: 2, etm: 1}"
	ecnLSP = ", l_lsp: {dscp: AF41, not_cm: 3, cm: 5}"
)

var llsps = routes(", push: 100"+pcnLSP) + `
labels:
  - {in: 20, swap: 21` + pcnLSP + ` VIA}
  - {in: 40, pop: ip` + pcnLSP + ` VIA}
  - {in: 41, pop: ip` + ecnLSP + ` VIA}
  - {in: 42, pop: ip, diffserv: uniform` + ecnLSP + ` VIA}`

func TestLLSP(t *testing.T) {
	setup{tables: llsps}.each(t, func(t *testing.T, n lsr) {
		for ds, tc := range map[uint8]uint8{ipNotPCN: 0, ipNM: 3, ipAM: 2, ipTM: 1, ce: 0} {
			n.forwards(t, "push", h(ds, 64), h(ds, 63, l(100, tc, 63)))
			n.forwards(t, "swap", h(ds, 64, l(20, tc, 9)), h(ds, 64, l(21, tc, 8)))
			n.forwards(t, "alert", h(ds, 64, l(alert, tc, 9), l(20, tc, 9)), h(ds, 64, l(alert, tc, 8), l(21, tc, 8)), "router_alert")
		}
		n.forwards(t, "pop_NM", h(ipNM, 64, l(40, 3, 9)), h(ipNM, 8))
		n.forwards(t, "pop_ETM", h(ipNM, 64, l(40, 1, 9)), h(ipTM, 8))
		n.forwards(t, "pop_to_an_E-LSP", h(ipNM, 64, l(40, 2, 9), l(99, nm, 70)), h(ipNM, 64, l(99, am, 8)))
		n.forwards(t, "pop_Not-CM", h(notECT, 64, l(41, 3, 9)), h(notECT, 8))
		n.forwards(t, "pop_CM", h(ect0, 64, l(41, 5, 9)), h(ce, 8))
		n.forwards(t, "pop_uniform", h(ect1, 64, l(42, 3, 9)), h(af41|0b01, 8))
	})
}

func TestLLSPIsMarkedInItsOwnCodepoints(t *testing.T) {
	for meter, tc := range map[string]uint8{"threshold": 2, "excess": 1} {
		setup{east: "meter: {" + meter + ": {rate: 1Mbit, depth: 10}}", tables: llsps}.each(t, func(t *testing.T, n lsr) {
			n.Cross(rig.IPv4(ipNM).Bytes()) // overdraws the bucket
			n.forwards(t, "push", h(ipNM, 64), h(ipNM, 63, l(100, tc, 63)))
			n.forwards(t, "swap", h(ipNM, 64, l(20, 3, 9)), h(ipNM, 64, l(21, tc, 8)))
			n.forwards(t, "not-PCN", h(ipNM, 64, l(20, 0, 9)), h(ipNM, 64, l(21, 0, 8)))
		})
	}
}

// A second domain, even an idle one, takes the short loop out of use.
func TestShortPushMatchesTheGeneralOne(t *testing.T) {
	for _, routed := range []bool{false, true} {
		s := setup{east: "mtu: 200, meter: {excess: {rate: 1Mbit, depth: 5kB}}", tables: routes(", push: 100")}
		short := s.open(t, routed)
		s.east, s.mpls = s.east+", domain: twin", ", domains: {name: twin, "+usualClasses+"}"
		general := s.open(t, routed)

		var in [][]byte
		for i := range 4096 {
			p := rig.IPv4(uint8(i))
			p.TTL, p.Size, p.DF = uint8(i/3), 205+i%7, i%5 == 0
			switch i % 11 {
			case 0:
				p.Options = []byte{1, 1, 1, 1}
			case 1:
				p.Src, p.Dst = rig.IPv6(0).Src, rig.IPv6(0).Dst
			}
			if i%13 < 2 && !routed {
				p.Tags = []packet.Tag{{ID: 5}, {ID: 6}}[i%13:]
				p.Size += 4 * len(p.Tags)
			}
			in = append(in, p.Bytes())
		}
		got, want := short.Send(in...), general.Send(in...)
		if len(got) != len(want) || len(got) < len(in) {
			t.Fatalf("%d and %d frames left", len(got), len(want))
		}
		for i := range got {
			if !slices.Equal(got[i].Data, want[i].Data) {
				t.Fatalf("frame %d\n got %x\nwant %x", i, got[i].Data, want[i].Data)
			}
		}
	}
}
