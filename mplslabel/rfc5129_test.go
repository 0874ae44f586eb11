package mplslabel_test

import (
	"fmt"
	"testing"

	"pcnd/internal/base/packet"
	"pcnd/internal/testenv/rig"
)

const node = `
pcn: {dscp: [EF], marking: %s}
ports: [{name: west, wire: east}, {name: east}]
mpls:
  classes:
    - {dscp: [EF], not_pcn: 4, nm: 5, thm: 6, etm: 7}
    - {dscp: [AF11], not_cm: 2, cm: 3}
routes:
  - {prefix: 198.51.100.0/24, push: [100, 200]}
  - {prefix: "2001:db8:2::/48", push: [100, 200]}
labels:
  - {in: 20, swap: [21]}
  - {in: 30, swap: [31, 32, 33]}
  - {in: 40, pop: ip}
  - {in: 41, pop: ip, copy_ecn: false}
  - {in: 42, pop: ip, inner_ecn: e2e}
  - {in: 43, pop: ethernet}
`

func open(t *testing.T, marking string) lsr { return lsr{Rig: rig.New(t, fmt.Sprintf(node, marking))} }

func TestRFC5129PushOntoIP(t *testing.T) {
	n := open(t, "both")
	for name, c := range map[string]struct{ ds, tc uint8 }{
		"4.1_Not-ECT": {notECT, notCM}, "4.1_ECT(0)": {ect0, notCM}, "4.1_ECT(1)": {ect1, notCM}, "4.1_CE": {ce, cm},
		"A.1_NM": {ipNM, nm}, "A.1_AM": {ipAM, am}, "A.1_TM": {ipTM, tm}, "A.1_not-PCN": {ipNotPCN, notPCN},
		"CE_in_a_class_without_ECN": {0b11, plain},
	} {
		n.forwards(t, name, h(c.ds, 64), h(c.ds, 63, l(100, c.tc, 63), l(200, c.tc, 63)))
	}
}

func TestRFC5129Transit(t *testing.T) {
	n := open(t, "both")
	for tc := range uint8(8) {
		under := l(99, notCM, 77)
		n.forwards(t, fmt.Sprint("4.2_and_A.2_push_copies_TC_", tc), h(ect0, 64, l(30, tc, 9), under), h(ect0, 64, l(31, tc, 8), l(32, tc, 8), l(33, tc, 8), under))
		// Per-domain ECT checking: only the egress drops a CM packet that is Not-ECT.
		n.forwards(t, fmt.Sprint("4.3_swap_keeps_TC_", tc), h(notECT, 64, l(20, tc, 9)), h(notECT, 64, l(21, tc, 8)))
	}
}

func TestRFC5129A3MarksTheOutgoingLabelOnly(t *testing.T) {
	for meter, tc := range map[string]uint8{"threshold": am, "excess": tm} {
		n := lsr{Rig: rig.New(t, `
pcn: {dscp: [EF]}
ports: [{name: west, wire: east}, {name: east, meter: {`+meter+`: {rate: 1Mbit, depth: 10}}}]
mpls: {classes: [{dscp: [EF], nm: 5, thm: 6, etm: 7}]}
labels: [{in: 30, swap: [31, 32]}]`)}
		n.Cross(rig.IPv4(ipNM).Bytes()) // overdraws the bucket
		n.forwards(t, meter, h(ipNM, 64, l(30, nm, 9)), h(ipNM, 64, l(31, tc, 8), l(32, nm, 8)))
	}
}

// transfer is a row of a pop's table. Names give the inner state, then the outer.
type transfer struct {
	inner, outer, want uint8
	alarm              string
}

func TestRFC5129PopExposingALabel(t *testing.T) {
	n := open(t, "both")
	for name, c := range map[string]transfer{
		"4.5_Not-CM_under_Not-CM": {notCM, notCM, notCM, ""},
		"4.5_Not-CM_under_CM":     {notCM, cm, cm, ""},
		"4.5_CM_under_Not-CM":     {cm, notCM, cm, anomaly},
		"4.5_CM_under_CM":         {cm, cm, cm, ""},
		"A.4_NM_under_NM":         {nm, nm, nm, ""},
		"A.4_NM_under_AM":         {nm, am, am, ""},
		"A.4_NM_under_TM":         {nm, tm, tm, ""},
		"A.4_AM_under_NM":         {am, nm, am, anomaly},
		"A.4_AM_under_AM":         {am, am, am, ""},
		"A.4_AM_under_TM":         {am, tm, tm, ""},
		"A.4_TM_under_NM":         {tm, nm, tm, anomaly},
		"A.4_TM_under_AM":         {tm, am, tm, anomaly},
		"A.4_TM_under_TM":         {tm, tm, tm, ""},
		"not-PCN_under_NM":        {notPCN, nm, notPCN, ""},
		"not-PCN_under_AM":        {notPCN, am, notPCN, markLost},
		"not-PCN_under_TM":        {notPCN, tm, notPCN, markLost},
	} {
		for how, above := range map[string][]packet.Label{
			"entry": {l(40, c.outer, 9)}, "null": {l(0, c.outer, 9)}, "entropy": {l(40, c.outer, 9), l(7, 0, 9), l(777, 0, 0)},
		} {
			n.forwards(t, name+"/"+how, h(notECT, 64, append(above, l(99, c.inner, 77))...), h(notECT, 64, l(99, c.want, 8)), c.alarm)
		}
	}
}

func TestRFC5129PopExposingIP(t *testing.T) {
	n := open(t, "both")
	for name, c := range map[string]transfer{
		"4.6_Not-ECT_under_Not-CM": {notECT, notCM, notECT, ""},
		"4.6_ECT(0)_under_Not-CM":  {ect0, notCM, ect0, ""},
		"4.6_ECT(1)_under_Not-CM":  {ect1, notCM, ect1, ""},
		"4.6_CE_under_Not-CM":      {ce, notCM, ce, anomaly},
		"4.6_ECT(0)_under_CM":      {ect0, cm, ce, ""},
		"4.6_ECT(1)_under_CM":      {ect1, cm, ce, ""},
		"4.6_CE_under_CM":          {ce, cm, ce, ""},
		"A.5_NM_under_NM":          {ipNM, nm, ipNM, ""},
		"A.5_NM_under_AM":          {ipNM, am, ipAM, ""},
		"A.5_NM_under_TM":          {ipNM, tm, ipTM, ""},
		"A.5_AM_under_NM":          {ipAM, nm, ipAM, anomaly},
		"A.5_AM_under_AM":          {ipAM, am, ipAM, ""},
		"A.5_AM_under_TM":          {ipAM, tm, ipTM, ""},
		"A.5_TM_under_NM":          {ipTM, nm, ipTM, anomaly},
		"A.5_TM_under_AM":          {ipTM, am, ipTM, anomaly},
		"A.5_TM_under_TM":          {ipTM, tm, ipTM, ""},
		"not-PCN_under_NM":         {ipNotPCN, nm, ipNotPCN, ""},
		"not-PCN_under_AM":         {ipNotPCN, am, ipNotPCN, markLost},
		"not-PCN_under_TM":         {ipNotPCN, tm, ipNotPCN, markLost},
	} {
		n.forwards(t, name, h(c.inner, 64, l(40, c.outer, 9)), h(c.want, 8), c.alarm)
	}
	n.dropsSilently(t, "4.6_Not-ECT_under_CM", h(notECT, 64, l(40, cm, 9)), notAnECT)
	n.dropsSilently(t, "4.6_Not-ECT_under_CM_without_copying", h(notECT, 64, l(41, cm, 9)), notAnECT)
	n.dropsSilently(t, "4.6_not_IP_under_CM", h(ect0, 64, l(43, cm, 9)), notAnECT)
	n.forwards(t, "4.6_copying_is_optional", h(ect0, 64, l(41, cm, 9)), h(ect0, 8))
	n.forwards(t, "e2e_field_is_left_alone", h(ef|0b10, 64, l(42, tm, 9)), h(ef|0b10, 8))
}

// The alarm is about the state that the node receives, which is the label's.
func TestRFC6660Section5_2_3AlarmAtAPop(t *testing.T) {
	n := open(t, "excess")
	n.forwards(t, "ThM_label", h(ipNM, 64, l(40, am, 9)), h(ipAM, 8), "unexpected_thm")
	n.forwards(t, "ECT(1)_of_the_end_hosts", h(ef|0b01, 64, l(42, nm, 9)), h(ef|0b01, 8))
}

func TestRFC3443UniformTTL(t *testing.T) {
	n := open(t, "both")
	for _, ttl := range []uint8{0, 1, 2, 255} {
		for name, c := range map[string]struct{ in, out hdr }{
			"3.6_push":           {h(0, ttl), h(0, ttl-1, l(100, 0, ttl-1), l(200, 0, ttl-1))},
			"3.5_swap":           {h(0, 1, l(20, 0, ttl)), h(0, 1, l(21, 0, ttl-1))},
			"3.5_swap_and_push":  {h(0, 1, l(30, 0, ttl)), h(0, 1, l(31, 0, ttl-1), l(32, 0, ttl-1), l(33, 0, ttl-1))},
			"3.4_pop_to_IP":      {h(0, 1, l(40, 0, ttl)), h(0, ttl-1)},
			"3.4_pop_to_a_label": {h(0, 64, l(40, 0, ttl), l(99, 0, 1)), h(0, 64, l(99, 0, ttl-1))},
		} {
			name = fmt.Sprintf("%s/iTTL_%d", name, ttl)
			if ttl <= 1 {
				n.dropsSilently(t, name, c.in, "ttl_expired")
			} else {
				n.forwards(t, name, c.in, c.out)
			}
		}
	}
}
