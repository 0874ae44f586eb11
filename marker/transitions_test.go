package marker_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"

	"pcnd/internal/base/packet"
	"pcnd/internal/testenv/rig"
)

const (
	ef   = 46 << 2
	af11 = 10 << 2
)

// The codepoints of RFC 6660 figure 1 and RFC 5696 table 1.
const (
	notPCN  = 0b00
	nm      = 0b10
	thm     = 0b01
	etm     = 0b11
	exp, pm = thm, etm
)

// header is a place for a PCN state.
type header struct {
	name  string
	frame func(state uint8) []byte
}

func label(tcs [4]uint8) header {
	return header{"TC", func(state uint8) []byte {
		return rig.IPv4(ef|nm, packet.Label{Value: 100, TC: tcs[state], TTL: 9}, packet.Label{Value: 200, TC: 5, TTL: 9}).Bytes()
	}}
}

var (
	ipv4 = header{"IPv4", func(state uint8) []byte { return rig.IPv4(ef | state).Bytes() }}
	ipv6 = header{"IPv6", func(state uint8) []byte { return rig.IPv6(ef | state).Bytes() }}
)

// indication says which meters indicate a need to mark.
type indication struct {
	name              string
	threshold, excess bool
}

var (
	neither       = indication{"neither", false, false}
	thresholdOnly = indication{"threshold", true, false}
	excessOnly    = indication{"excess", false, true}
	both          = indication{"both", true, true}
	all           = []indication{neither, thresholdOnly, excessOnly, both}
)

// indicating returns a node whose meters indicate as asked for as long as its clock stands still.
func indicating(t *testing.T, pcn, class string, i indication) *rig.Rig {
	depth := map[bool]string{true: "10", false: "1MB"}
	r := rig.New(t, fmt.Sprintf(`
pcn: {dscp: [EF], %s}
mpls: {classes: [{dscp: [EF], not_pcn: 4, nm: 5, %s}]}
ports:
  - {name: west, wire: east}
  - {name: east, meter: {threshold: {rate: 1Mbit, depth: %s}, excess: {rate: 1Mbit, depth: %s}}}
`, pcn, class, depth[i.threshold], depth[i.excess]))
	r.Cross(ipv4.frame(nm)) // overdraws a shallow bucket
	return r
}

func TestRFC5696Table2(t *testing.T) {
	names := [4]string{notPCN: "not-PCN", nm: "NM", exp: "EXP", pm: "PM"}
	valid := [4][4]bool{
		notPCN: {notPCN: true, nm: false, exp: false, pm: false},
		nm:     {notPCN: false, nm: true, exp: false, pm: true},
		exp:    {notPCN: false, nm: false, exp: true, pm: true},
		pm:     {notPCN: false, nm: false, exp: false, pm: true},
	}
	// EXP has no TC.
	headers := []header{ipv4, ipv6, label([4]uint8{notPCN: 4, nm: 5, pm: 7})}
	marksOn := map[string][]indication{
		"both": {thresholdOnly, excessOnly, both}, "threshold": {thresholdOnly, both}, "excess": {excessOnly, both},
	}
	for marking, marks := range marksOn {
		for _, h := range headers {
			t.Run(marking+"/"+h.name, func(t *testing.T) {
				var seen [4][4]bool
				for _, i := range all {
					r := indicating(t, "encoding: baseline, marking: "+marking, "pm: 7", i)
					for in := range uint8(4) {
						if in == exp && h.name == "TC" {
							continue
						}
						c := rig.Case{In: h.frame(in), Out: h.frame(in)}
						if in != notPCN && slices.Contains(marks, i) {
							c.Out = h.frame(pm) // section 4.1
						}
						if in == exp {
							c.Alarm = "unexpected_exp" // the table's footnote
						}
						r.Expect(t, c)
						got := r.Cross(c.In)
						for out := range uint8(4) {
							seen[in][out] = seen[in][out] || bytes.Equal(got, h.frame(out))
						}
					}
				}
				for in, row := range valid {
					for out, want := range row {
						if in == exp && h.name == "TC" {
							continue
						}
						t.Run(names[in]+"_to_"+names[out], func(t *testing.T) {
							if seen[in][out] != want {
								t.Errorf("happened: %v; valid: %v", seen[in][out], want)
							}
						})
					}
				}
			})
		}
	}
}

func TestRFC6660Section5_2(t *testing.T) {
	noExcess, excess := []indication{neither, thresholdOnly}, []indication{excessOnly, both}
	noThreshold, threshold := []indication{neither, excessOnly}, []indication{thresholdOnly, both}
	rules := []struct {
		name, marking string
		when          []indication
		in, out       uint8
		alarm         string
	}{
		{"5.2.1_not-PCN_stays", "both", all, notPCN, notPCN, ""},
		{"5.2.1_not-PCN_stays", "excess", all, notPCN, notPCN, ""},
		{"5.2.1_not-PCN_stays", "threshold", all, notPCN, notPCN, ""},
		{"5.2.1_NM_stays", "both", []indication{neither}, nm, nm, ""},
		{"5.2.1_ThM_stays", "both", noExcess, thm, thm, ""},
		{"5.2.1_ThM_stays", "threshold", all, thm, thm, ""},
		{"5.2.1_ETM_stays", "both", all, etm, etm, ""},
		{"5.2.1_ETM_stays", "excess", all, etm, etm, ""},
		{"5.2.2_NM_to_ThM", "both", []indication{thresholdOnly}, nm, thm, ""},
		{"5.2.2_NM_to_ETM", "both", []indication{excessOnly}, nm, etm, ""},
		{"5.2.2_ThM_to_ETM", "both", excess, thm, etm, ""},
		{"5.2.2_excess_takes_precedence", "both", []indication{both}, nm, etm, ""},
		{"5.2.3.1_threshold_meter_marks_nothing", "excess", noExcess, nm, nm, ""},
		{"5.2.3.1_ThM_raises_alarm", "excess", noExcess, thm, thm, "unexpected_thm"},
		{"5.2.3.1_NM_to_ETM", "excess", excess, nm, etm, ""},
		{"5.2.3.1_ThM_to_ETM_with_alarm", "excess", excess, thm, etm, "unexpected_thm"},
		{"5.2.3.2_excess_meter_marks_nothing", "threshold", noThreshold, nm, nm, ""},
		{"5.2.3.2_NM_to_ThM", "threshold", threshold, nm, thm, ""},
		{"5.2.3.2_ETM_stays_with_alarm", "threshold", all, etm, etm, "unexpected_etm"},
	}
	headers := []header{ipv4, ipv6, label([4]uint8{notPCN: 4, nm: 5, thm: 6, etm: 7})}
	for _, rule := range rules {
		for _, i := range rule.when {
			t.Run(fmt.Sprintf("%s/marking_%s/%s_indicating", rule.name, rule.marking, i.name), func(t *testing.T) {
				r := indicating(t, "marking: "+rule.marking, "thm: 6, etm: 7", i)
				for _, h := range headers {
					t.Run(h.name, func(t *testing.T) {
						r.Expect(t, rig.Case{In: h.frame(rule.in), Out: h.frame(rule.out), Alarm: rule.alarm})
					})
				}
			})
		}
	}
}

func TestRFC6660Section5_2_3AlarmsAreLimited(t *testing.T) {
	r := indicating(t, "marking: excess", "etm: 7", neither)
	r.SendCopies(1000, ipv4.frame(thm))
	r.Drain()
	if log := r.Log(); strings.Count(log, "unexpected_thm") != 1 || !strings.Contains(log, `"packets":1000`) {
		t.Errorf("want one line for 1000 packets, got:\n%s", log)
	}
}

func TestOtherDSCPsAreNeverMarked(t *testing.T) {
	r := indicating(t, "marking: both", "thm: 6, etm: 7", both)
	for ds := range 256 {
		for _, p := range rig.IPv4And6(uint8(ds)) {
			if ds&^3 != ef {
				r.Expect(t, rig.Case{In: p.Bytes(), Out: p.Bytes()})
			}
		}
	}
}

func TestIPv6ExtensionHeadersAreMarkedLikeAnyOther(t *testing.T) {
	const next, length, payload = 14 + 6, 14 + 4, 14 + 40
	withHopByHop := func(ds uint8) []byte {
		f := rig.IPv6(ds).Bytes()
		f = slices.Insert(f, payload, f[next], 0, 1, 4, 0, 0, 0, 0)
		f[next] = 0
		binary.BigEndian.PutUint16(f[length:], uint16(len(f)-payload))
		return f
	}
	r := rig.New(t, "pcn: {dscp: [EF]}\n"+rig.Wire("meter: {threshold: {rate: 1, depth: 2000, trigger: 2000}}"))
	if got, want := r.Cross(withHopByHop(ef|nm)), withHopByHop(ef|thm); !bytes.Equal(got, want) {
		t.Errorf("got  % x\nwant % x", got, want)
	}
}
