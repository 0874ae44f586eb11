package pipeline_test

import (
	"strings"
	"testing"

	"pcnd/internal/base/packet"
	"pcnd/internal/testenv/rig"
)

func TestAnAlarmNamesThePortThatItIsAbout(t *testing.T) {
	const (
		classes = "pcn: {dscp: [EF]}\nmpls: {classes: [{dscp: [EF], nm: 5, thm: 6, etm: 7}, {tc: 0}]}\n"
		wire    = classes + "ports: [{name: west, wire: east}, {name: east, mtu: 1400}, {name: north, mtu: 1400}]\n"
		north   = "{name: north, mtu: 1400, addresses: [10.1.0.1/24]}]\n"
		router  = classes + "ports: [{name: west, addresses: [192.0.2.254/24]}, " + north
	)
	big := func(labels ...packet.Label) packet.Packet {
		p := rig.IPv4(0, labels...)
		p.DF, p.Size = true, 1500
		return p
	}
	marked, plain := packet.Label{Value: 100, TC: 7, TTL: 9}, packet.Label{Value: 101, TTL: 9}
	for _, c := range []struct {
		name, config string
		in           packet.Packet
		alarm, port  string
	}{
		{"across a wire", wire, big(), "too_big", "east"},
		{"by a route", wire + "routes: [{prefix: 0.0.0.0/0, port: north}]", big(), "too_big", "north"},
		{"under a label", wire + "labels: [{in: 101, swap: [102], payload: ethernet}]", big(plain), "too_big", "east"},
		{
			"into a tunnel", wire + "tunnels: [{name: t, local: 10.0.0.1, remote: 10.0.0.2}]\nroutes: [{prefix: 0.0.0.0/0, tunnel: t}]",
			big(), "too_big", "east",
		},
		{"into a pseudowire", "ports: [{name: west, pseudowire: {push: [100], via: 10.1.0.2}}, " + north, big(), "too_big", "north"},
		{"a pop to IP", wire + "labels: [{in: 100, pop: ip}]", rig.IPv4(0, marked), "pcn_mark_lost", "east"},
		{"a pop to a label", wire + "labels: [{in: 100, pop: ip, port: north}]", rig.IPv4(0, marked, plain), "pcn_mark_lost", "north"},
		{
			"two pops and a route", router + "labels: [{in: 100, pop: ip}, {in: 101, pop: ip}]\nroutes: [{prefix: 0.0.0.0/0, via: 10.1.0.2}]",
			rig.IPv4(0, marked, plain), "pcn_mark_lost", "north",
		},
		{"what arrives", wire + "labels: [{in: 101, pop: ip}]", rig.IPv4(0, packet.Label{Value: 1, TTL: 9}, plain), "router_alert", "west"},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := rig.New(t, c.config)
			r.Send(c.in.Bytes())
			r.Drain()
			want := `"alarm":"` + c.alarm + `","port":"` + c.port + `","packets":1,`
			if log := r.Log(); !strings.Contains(log, want) || strings.Count(log, `"alarm"`) != 1 {
				t.Errorf("want only %s in the log:\n%s", want, log)
			}
		})
	}
}
