package mplslabel_test

import (
	"testing"

	"pcnd/internal/testenv/rig"
)

const border = `
labels:
  - {in: 20, swap: 21, payload: ip VIA}
  - {in: 22, swap: 21, payload: ip, copy_ecn: false VIA}
  - {in: 23, swap: 21, payload: ethernet VIA}
  - {in: 24, swap: 21 VIA}
  - {in: 50, pop: ip VIA}`

func TestRFC5129Section4_4RemappingKeepsMarks(t *testing.T) {
	setup{
		mpls: `, domains: {name: far, classes: [{dscp: EF, not_pcn: 3, nm: 2, thm: 1, etm: 0}, {dscp: AF11, not_cm: 7, cm: 6}, {tc: 5}]}`,
		east: "domain: far", tables: routes(", push: 100") + border,
	}.each(t, func(t *testing.T, n lsr) {
		for near, far := range map[uint8]uint8{plain: 5, tcAF41: 5, notCM: 7, cm: 6, notPCN: 3, nm: 2, am: 1, tm: 0} {
			n.forwards(t, "swap", h(notECT, 64, l(24, near, 9)), h(notECT, 64, l(21, far, 8)))
			n.forwards(t, "pop", h(notECT, 64, l(50, near, 9), l(99, near, 70)), h(notECT, 64, l(99, far, 8)))
			if !n.routed {
				n.forwards(t, "no_entry", h(notECT, 64, l(99, near, 9)), h(notECT, 64, l(99, far, 9)))
			}
		}
		n.forwards(t, "push", h(ce, 64), h(ce, 63, l(100, 6, 63)))
	})
}

var ecnDisabled = setup{mpls: ", domains: {name: far, ecn: false}", east: "domain: far", tables: routes(", push: 100") + border}

func TestRFC5129Section4_4ChecksWithoutPopping(t *testing.T) {
	ecnDisabled.each(t, func(t *testing.T, n lsr) {
		under := l(99, plain, 70)
		n.forwards(t, "Not-CM", h(notECT, 64, l(20, notCM, 9)), h(notECT, 64, l(21, plain, 8)))
		n.forwards(t, "ECT", h(ect0, 64, l(20, cm, 9)), h(ce, 64, l(21, plain, 8)))
		n.forwards(t, "ECT_deeper", h(ect1, 64, l(20, cm, 9), under), h(ce, 64, l(21, plain, 8), under))
		n.forwards(t, "without_copying", h(ect0, 64, l(22, cm, 9)), h(ect0, 64, l(21, plain, 8)))
		n.forwards(t, "push", h(ce, 64), h(ce, 63, l(100, plain, 63)))
		n.forwards(t, "PCN", h(ipNM, 64, l(20, tm, 9)), h(ipNM, 64, l(21, plain, 8)), markLost)
		n.drops(t, "Not-ECT", h(notECT, 64, l(20, cm, 9), under), notAnECT)
		n.drops(t, "Not-ECT without copying", h(notECT, 64, l(22, cm, 9)), notAnECT)
		n.drops(t, "a PCN field is not ECT", h(ipNM, 64, l(20, cm, 9)), notAnECT)
		for whole, size := rig.IPv4(ect0, l(20, cm, 9), under).Bytes(), 18; size < 42; size++ {
			n.Expect(t, rig.Case{In: whole[:size], Drop: notAnECT})
		}
	})
}

// Each payload here would pass for an ECT packet.
func TestRFC9790PayloadIsNeverGuessed(t *testing.T) {
	ecnDisabled.each(t, func(t *testing.T, n lsr) {
		n.drops(t, "Ethernet", h(ect0, 64, l(23, cm, 9)), notAnECT)
		n.drops(t, "unnamed", h(ect0, 64, l(24, cm, 9)), notAnECT)
		n.drops(t, "under a null", h(ect0, 64, l(0, cm, 9), l(23, notCM, 9)), notAnECT)
		if !n.routed {
			n.drops(t, "no entry", h(ect0, 64, l(99, cm, 9)), notAnECT)
		}
	})
}
