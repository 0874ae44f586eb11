package mplslabel_test

import (
	"fmt"
	"slices"
	"testing"

	"pcnd/internal/base/packet"
	"pcnd/internal/testenv/rig"
)

var reserved = setup{tables: routes("") + `
labels:
  - {in: 20, swap: 21 VIA}
  - {in: 22, swap: explicit-null VIA}
  - {in: 23, swap: implicit-null VIA}
  - {in: 24, swap: [implicit-null, 25] VIA}
  - {in: 40, pop: ip}
  - {in: 41, pop: mpls}
  - {in: 42, pop: ip VIA}`}

func TestRFC4182ExplicitNull(t *testing.T) {
	reserved.each(t, func(t *testing.T, n lsr) {
		n.forwards(t, "written", h(ipNM, 64, l(22, am, 9)), h(ipNM, 64, l(0, am, 8)))
		for _, null := range []uint32{0, 2} {
			n.forwards(t, "PCN", h(ipNM, 64, l(null, tm, 9)), h(ipTM, 8))
			n.forwards(t, "ECN", h(ect1, 64, l(null, cm, 9)), h(ce, 8))
			n.drops(t, "Not-ECT", h(notECT, 64, l(null, cm, 9)), notAnECT)
			n.forwards(t, "under_a_swap", h(ipNM, 64, l(20, am, 9), l(null, nm, 70)), h(ipNM, 64, l(21, am, 8), l(null, nm, 70)))

			above := h(ipNM, 64, l(null, am, 9), l(20, nm, 70))
			between := h(ipNM, 64, l(41, am, 9), l(null, nm, 70), l(40, nm, 70))
			if n.routed {
				n.forwards(t, "above", above, h(ipNM, 64, l(21, am, 8)))
				n.forwards(t, "between", between, h(ipAM, 8))
			} else {
				n.forwards(t, "above", above, h(ipNM, 64, l(20, am, 8)))
				n.forwards(t, "between", between, h(ipNM, 64, l(null, am, 8), l(40, nm, 70)))
			}
		}
	})
}

func TestRFC3032ImplicitNullIsNeverSent(t *testing.T) {
	reserved.each(t, func(t *testing.T, n lsr) {
		n.forwards(t, "to_IP", h(ipNM, 64, l(23, tm, 9)), h(ipTM, 8))
		n.forwards(t, "to_a_label", h(ect0, 64, l(23, cm, 9), l(20, notCM, 70)), h(ect0, 64, l(20, cm, 8)))
		n.forwards(t, "among_others", h(0, 64, l(24, 0, 9)), h(0, 64, l(25, 0, 8)))
	})
}

func TestRFC3032RouterAlert(t *testing.T) {
	const alarm = "router_alert"
	reserved.each(t, func(t *testing.T, n lsr) {
		n.forwards(t, "swap", h(ipNM, 64, l(alert, am, 9), l(20, nm, 9)), h(ipNM, 64, l(alert, am, 8), l(21, am, 8)), alarm)
		n.forwards(t, "pop", h(ipNM, 64, l(alert, am, 9), l(42, nm, 9), l(99, nm, 70)), h(ipNM, 64, l(alert, am, 8), l(99, am, 8)), alarm)
		n.forwards(t, "never_at_the_bottom", h(ipNM, 64, l(alert, am, 9), l(40, nm, 9)), h(ipAM, 8), alarm)
		n.drops(t, "arriving_at_the_bottom", h(0, 64, l(alert, 0, 9)), "malformed")
		n.drops(t, "expired", h(0, 64, l(alert, 0, 1), l(20, 0, 9)), "ttl_expired")
		if unknown := h(0, 64, l(alert, 0, 9), l(99, 0, 9)); n.routed {
			n.drops(t, "unknown", unknown, "unknown_label")
		} else {
			n.forwards(t, "unknown", unknown, unknown, alarm)
		}
	})
}

func TestRFC3032OtherReservedLabelsAreDropped(t *testing.T) {
	reserved.each(t, func(t *testing.T, n lsr) {
		for _, value := range []uint32{3, 4, 5, 6, 8, 9, 10, 11, 12, 13, 14, 15} {
			n.drops(t, fmt.Sprint(value), h(0, 64, l(value, 0, 9)), "reserved_label")
			n.drops(t, fmt.Sprint(value, " above"), h(0, 64, l(value, 0, 9), l(20, 0, 9)), "reserved_label")
		}
	})
	n := setup{}.open(t, false)
	for value := range uint32(16) {
		n.forwards(t, "without_a_labels_list", h(0, 64, l(value, 0, 9)), h(0, 64, l(value, 0, 9)))
	}
}

func TestRFC6790PushedPair(t *testing.T) {
	setup{tables: routes(", push: [100, 200], entropy: true")}.each(t, func(t *testing.T, n lsr) {
		for _, p := range rig.IPv4And6(ipAM) {
			entropy := func(p packet.Packet) uint32 {
				out, err := packet.Parse(n.Cross(p.Bytes()))
				if err != nil || len(out.Labels) != 4 {
					t.Fatalf("%+v, %v", out, err)
				}
				el, ttl := out.Labels[2], p.TTL-1
				want := []packet.Label{l(100, am, ttl), l(eli, am, ttl), l(el.Value, el.TC, 0), l(200, am, ttl)}
				if !slices.Equal(out.Labels, want) || el.Value < 16 {
					t.Fatalf("labels %v, want %v with an unreserved third", out.Labels, want)
				}
				return el.Value
			}
			var paths [4]int
			for p.SrcPort = 5000; p.SrcPort < 5400; p.SrcPort++ {
				later := p
				later.TTL, later.Size = 9, 300
				value := entropy(p)
				if again := entropy(later); again != value {
					t.Fatalf("one flow has the labels %d and %d", value, again)
				}
				paths[value%4]++
			}
			if slices.Min(paths[:]) < 70 {
				t.Errorf("400 flows spread as %v", paths)
			}
		}
	})
}

func TestRFC6790PoppedPair(t *testing.T) {
	reserved.each(t, func(t *testing.T, n lsr) {
		el := l(777, cm, 0) // neither its TC nor its TTL counts
		n.forwards(t, "transit", h(ipNM, 64, l(20, am, 9), l(eli, nm, 70), el), h(ipNM, 64, l(21, am, 8), l(eli, nm, 70), el))
		for _, in := range []uint32{40, 42, 0} {
			n.forwards(t, "PCN", h(ipNM, 64, l(in, tm, 9), l(eli, nm, 70), el), h(ipTM, 8))
			n.forwards(t, "ECN", h(ect0, 64, l(in, cm, 9), l(eli, notCM, 70), el), h(ce, 8))
			n.drops(t, "ELI_at_the_bottom", h(0, 64, l(in, 0, 9), l(eli, 0, 9)), "malformed")
		}
		n.forwards(t, "to_a_label", h(ipNM, 64, l(42, tm, 9), l(eli, nm, 70), el, l(99, nm, 70)), h(ipNM, 64, l(99, tm, 8)))
		n.forwards(t, "ELI_on_top", h(ipNM, 64, l(eli, am, 9), el), h(ipAM, 8))
		n.drops(t, "ELI_alone", h(0, 64, l(eli, 0, 9)), "malformed")
		if n.routed {
			n.forwards(t, "two_pairs", h(ipNM, 64, l(41, tm, 9), l(eli, nm, 70), el, l(eli, nm, 70), el, l(40, nm, 70)), h(ipTM, 8))
		}
	})
}

func TestSeveralPopsAtOneNode(t *testing.T) {
	n := reserved.open(t, true)
	n.forwards(t, "then_swap", h(ect0, 64, l(41, cm, 9), l(41, notCM, 70), l(20, notCM, 70)), h(ect0, 64, l(21, cm, 8)))
	n.forwards(t, "CM_past_a_plain_class", h(ect0, 64, l(41, cm, 9), l(41, plain, 70), l(40, plain, 70)), h(ce, 8))
	n.forwards(t, "sixteen", h(ipNM, 64, slices.Repeat([]packet.Label{l(40, am, 9)}, 16)...), h(ipAM, 8))
	n.drops(t, "seventeen", h(ipNM, 64, slices.Repeat([]packet.Label{l(40, am, 9)}, 17)...), "malformed")
	n.drops(t, "unknown", h(0, 64, l(41, 0, 9), l(1<<20-1, 0, 9)), "unknown_label")
	n.drops(t, "no_label_follows", h(0, 64, l(41, 0, 9)), "wrong_payload")
}

func TestTruncatedStacks(t *testing.T) {
	reserved.each(t, func(t *testing.T, n lsr) {
		for _, stack := range [][]packet.Label{
			{l(40, cm, 9)}, {l(eli, cm, 9), l(777, 0, 0)}, {l(alert, cm, 9), l(42, cm, 9), l(eli, 0, 9), l(777, 0, 0)},
		} {
			for header, p := range map[int]packet.Packet{20: rig.IPv4(ect0, stack...), 40: rig.IPv6(ect0, stack...)} {
				whole := p.Bytes()
				p.Labels, p.TOS, p.TTL = nil, ce, 8
				want := p.Bytes()
				// A wire passes what is too short to hold a label. The rig checks that the rest is counted.
				for size := range len(whole) + 1 {
					out := n.Cross(whole[:size])
					switch left := size - 4*len(stack); {
					case size < 18 && !n.routed:
						if !slices.Equal(out, whole[:size]) {
							t.Errorf("%d bytes became %x", size, out)
						}
					case left < 14+header:
						if out != nil {
							t.Errorf("%v cut to %d bytes left as %x", stack, size, out)
						}
					case (out != nil || size == len(whole)) && !slices.Equal(out, want[:left]):
						t.Errorf("%v cut to %d bytes left as %x, want %x", stack, size, out, want[:left])
					}
				}
			}
		}
	})
}

func TestDeepStacks(t *testing.T) {
	reserved.each(t, func(t *testing.T, n lsr) {
		for depth := 1; depth <= 700; depth++ { // the deepest fill more than one buffer
			under := slices.Repeat([]packet.Label{l(99, nm, 70)}, depth)
			stack := func(top ...packet.Label) []byte { return rig.IPv4(ipNM, slices.Concat(top, under[1:])...).Bytes() }
			n.Expect(t, rig.Case{In: stack(l(20, am, 9)), Out: stack(l(21, am, 8))})
			n.Expect(t, rig.Case{In: stack(l(42, am, 9), under[0]), Out: stack(l(99, am, 8))})
		}
	})
}
