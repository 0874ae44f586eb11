package edge_test

import (
	"strings"
	"testing"

	"pcnd/internal/testenv/rig"
)

func TestRFC6040Figure3(t *testing.T) {
	eachTunnel(t, func(t *testing.T, v variant, k tunnel) {
		r := v.open(t, interior, k.atHead(), "tunnel: t")
		for ecn := range uint8(4) {
			p := v.packet(af11 | ecn)
			r.Expect(t, rig.Case{In: p.Bytes(), Out: k.wrap(af11|ecn, withTTL(p, 63))})
		}
	})
}

func TestRFC6040Figure4(t *testing.T) {
	const drop, unused = 4, 8
	order := [4]uint8{notECT, ect0, ect1, ce}
	figure := [4][4]uint8{ // a row for each inner field, a column for each outer
		{notECT, notECT | unused, notECT | unused, drop | unused},
		{ect0, ect0, ect1, ce},
		{ect1, ect1 | unused, ect1, ce},
		{ce, ce, ce | unused, ce},
	}
	eachTunnel(t, func(t *testing.T, v variant, k tunnel) {
		for alarms, alarm := range map[string]string{"true": "tunnel_anomaly", "false": ""} {
			r := v.open(t, interior, strings.Replace(k.atTail(), "}", ", alarms: "+alarms+"}", 1), "")
			for row, inner := range order {
				for column, outer := range order {
					cell := figure[row][column]
					c := rig.Case{In: k.wrap(outer, v.packet(af11|inner)), Out: withTTL(v.packet(af11|cell&3), 63).Bytes()}
					if cell&drop != 0 {
						c.Out, c.Drop = nil, "cm_not_ect"
					}
					if cell&unused != 0 {
						c.Alarm = alarm
					}
					r.Expect(t, c)
				}
			}
		}
	})
}

// Figure 4 ranks the codepoints as PCN does, so a tunnel within the domain needs no rule of its own.
func TestRFC5559Section4_7TunnelsInsideKeepMarks(t *testing.T) {
	rising := []uint8{nm, thm, etm}
	eachTunnel(t, func(t *testing.T, v variant, k tunnel) {
		head, tail := v.open(t, interior, k.atHead(), "tunnel: t"), v.open(t, interior, k.atTail(), "")
		for i, inner := range rising {
			p := v.packet(ef | inner)
			head.Expect(t, rig.Case{In: p.Bytes(), Out: k.wrap(ef|inner, withTTL(p, 63))})
			for o, outer := range rising {
				equal(t, "the mark after the tunnel", dsOf(tail.Cross(k.wrap(ef|outer, p))), ef|rising[max(i, o)])
			}
		}
	})
}

func TestTunnelsRefuse(t *testing.T) {
	eachTunnel(t, func(t *testing.T, v variant, k tunnel) {
		dropped := func(r *rig.Rig, frame []byte, reason string) {
			t.Helper()
			before := r.Stats().Drops[reason]
			for _, f := range r.Send(frame) {
				equal(t, reason+": port", f.Port, 0) // only an ICMP error may leave
			}
			equal(t, reason, r.Stats().Drops[reason], before+1)
		}
		head, tail := v.open(t, interior, k.atHead(), "tunnel: t"), v.open(t, interior, k.atTail(), "")
		dropped(head, withTTL(v.packet(0), 1).Bytes(), "ttl_expired")
		dropped(tail, k.wrap(0, withTTL(v.packet(0), 1)), "ttl_expired")
		dropped(tail, fragment(k.wrap(0, v.packet(0)), 1, 0), "tunnel_fragment")
		dropped(tail, fragment(k.wrap(0, v.packet(0)), 1, 5), "tunnel_fragment")
		dropped(tail, fixIP(k.wrap(0, v.packet(0))[:14+k.overhead()+19]), "malformed")
		if foreign := (tunnel{k.head.Next(), k.tail}).wrap(0, v.packet(0)); !v.routed {
			tail.Expect(t, rig.Case{In: foreign, Out: foreign})
		}
	})
}

func TestTunnelMTU(t *testing.T) {
	eachTunnel(t, func(t *testing.T, v variant, k tunnel) {
		r := v.open(t, ingress, k.atHead()+"icmp: {source: [10.9.9.9, '2001:db8:9::9']}\ningress: {"+standing+"}", "tunnel: t")
		if v.routed {
			r.Apply(strings.Replace(v.config(ingress, k.atHead()+"ingress: {"+standing+"}", "tunnel: t"), "routes: [",
				"routes: [{prefix: 192.0.2.0/24, via: 10.0.1.2}, {prefix: '2001:db8:1::/48', via: 10.0.1.2}, ", 1))
		}
		p := v.packet(ect1)
		p.DF, p.Size = true, 14+1500-k.overhead()
		r.Expect(t, rig.Case{In: p.Bytes(), Out: k.wrap(ef|nm, withTTL(p, 63))})

		p.Size++
		icmp, tooBig := r.Cross(p.Bytes()), []byte{3, 4}
		if len(icmp) < 62 {
			t.Fatalf("no ICMP error: %x, %v", icmp, r.Stats().Drops)
		}
		if icmp = icmp[34:]; v.v6 {
			icmp, tooBig = icmp[20:], []byte{2, 0}
		}
		equal(t, "ICMP type and code", icmp[:2], tooBig)
		equal(t, "usable size", int(be.Uint16(icmp[6:])), 1500-k.overhead())
		if v.v6 {
			return
		}

		p.DF = false
		tail := v.open(t, egress, k.atTail(), "")
		var joined []byte
		parts := r.Send(p.Bytes())
		for i, f := range parts {
			if len(f.Data) > 14+1500 || dsOf(f.Data) != ef|nm {
				t.Errorf("fragment %d has %d bytes and DS %#x", i, len(f.Data), dsOf(f.Data))
			}
			inner := tail.Cross(f.Data)
			equal(t, "inner DS", dsOf(inner), ect1)
			equal(t, "more fragments and offset", int(be.Uint16(inner[20:])), (1-i)<<13|len(joined)/8)
			joined = append(joined, inner[34:]...)
		}
		equal(t, "payload", joined, p.Bytes()[34:])
	})
}
