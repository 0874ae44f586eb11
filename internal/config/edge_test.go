package config

import (
	"fmt"
	"testing"
)

const (
	edgeNode  = "ports: [{name: west, side: outside, wire: east}, {name: east}]\n"
	edgeOn    = edgeNode + pcnOn
	oneTunnel = "tunnels: [{name: t, local: 10.0.0.1, remote: 10.0.0.2}]\n"
)

func TestEdgeRefusals(t *testing.T) {
	flows := func(list string) string { return edgeOn + "ingress: {flows: [" + list + "]}" }
	leaving := func(list string) string { return edgeOn + oneTunnel + "egress: {aggregates: [" + list + "]}" }
	for _, c := range [][2]string{
		{wire + "api: {listen: 7070}", "api.listen: *address and port"},
		{wire + "api: {listen: '192.0.2.1:7070', token_file: t}", "api.listen: *needs TLS"},
		{wire + "api: {listen: '[::]:7070', tls: {cert: c, key: k}}", "api.listen: *api.token_file or api.tls.client_ca"},
		{wire + "api: {tls: {cert: c}}", "give both"},
		{wire + "api: {tls: {client_ca: c}}", "client certificates need TLS"},

		{wire + "tunnels: [{name: t, local: 10.0.0.1, remote: '2001:db8::1'}]", "tunnels[0].remote: *family"},
		{wire + "tunnels: [{name: t, local: 10.0.0.1, remote: 10.0.0.2}, {name: u, local: 10.0.0.1, remote: 10.0.0.2}]", "tunnels[1]: *keep only one"},
		{wire + "routes: [{prefix: 10.0.0.0/8, tunnel: t}]", "add it to tunnels"},
		{wire + oneTunnel + "routes: [{prefix: 10.0.0.0/8, tunnel: t, push: 16}]", "both tunnel and push"},

		{edgeNode + "pcn: {dscp: [EF, 0]}", "pcn.dscp: *DSCP 0"},
		{edgeOn + "ingress: {ecn_capable: pass}", "tunnel, drop-ce or drop"},
		{edgeOn + "ingress: {burst: 200}", "ingress.burst: *with its unit"},
		{edgeOn + "ingress: {max_flows: 7}", "8 to 16777216"},
		{edgeOn + "ingress: {implicit: {idle: 5s}}", "rate is missing"},
		{edgeOn + "ingress: {aggregates: [{name: a, egress: e, prefixes: 10.0.0.0/8}, {name: b, egress: e, prefixes: 10.0.0.0/8}]}", "aggregates[1].prefixes*keep only one"},
		{flows("{src: 10.0.0.1, dst: '2001:db8::1'}"), "different families"},
		{flows("{proto: icmp, dst_port: 1}"), "has no ports"},
		{flows("{dst_port: 0}"), "1 to 65535"},
		{flows("{dst_port: 1}, {dst_port: 1, rate: 1Mbit}"), "flows[1]: *keep only one"},
		{flows(repeated(70, func(i int) string { return fmt.Sprintf("{dst: '2000::/%d'}", 8+i) })), "flows[64]: *more than 64"},

		{edgeOn + "decision: {cle_limit: 101%}", "decision.cle_limit: *to 1"},
		{edgeOn + "decision: {u: 1}", "decision.u: *1.001"},
		{edgeOn + "decision: {smoothing: NaN}", "decision.smoothing"},
		{edgeNode + "pcn: {dscp: EF, marking: threshold}\ndecision: {termination: true}", "only the excess meter"},

		{leaving("{name: a}"), "add labels, tunnels or prefixes"},
		{leaving("{name: a, labels: 100}"), "label 100 has no entry"},
		{leaving("{name: a, tunnels: u}"), `no tunnel is named "u"`},
		{leaving("{name: a, tunnels: t}, {name: b, tunnels: t}"), "aggregates[1].tunnels*keep only one"},
		{leaving("{name: a, tunnels: t, report_to: 'http://192.0.2.1:7070'}"), "use https off loopback"},
		{leaving("{name: a, tunnels: t, report_to: '192.0.2.1:7070'}"), "the address of a daemon's API"},
	} {
		wantRefused(t, "t.yaml", c[0], c[1])
	}
}

func TestEdgeWarnings(t *testing.T) {
	for text, want := range map[string]string{
		wire + pcnOn + "ingress: {unadmitted: drop}":                               "ingress: *has no effect",
		edgeOn + "decision: {cle_limit: 0, smoothing: 0.5}":                        "decision.smoothing: *raise cle_limit",
		edgeOn + "ingress: {implicit: {rate: 1Mbit}}":                              "add ingress.aggregates",
		edgeOn + "egress: {report_suppression: on, cle_reporting_threshold: 100%}": "not below decision.cle_limit",
	} {
		wantLines(t, mustParse(t, text).Warnings, want)
	}
}

func TestAWrittenSettingKeepsItsMeaning(t *testing.T) {
	for keys, want := range map[string]Decision{
		"":                              {Pacing: true},
		"u: 1.5":                        {Pacing: true},
		"cle_limit: 2%":                 {Pacing: true, CLELimit: 0.02},
		"smoothing: 0.3":                {Pacing: true, CLELimit: 0.05},
		"ramp_rate: 1Mbit":              {},
		"ramp_share: 0.1":               {},
		"ramp_share: 0.1, pacing: true": {Pacing: true},
		"rules: rfc":                    {RFCRules: true, CLELimit: 0.05},
		"rules: rfc, cle_limit: 0":      {RFCRules: true},
	} {
		c := mustParse(t, edgeOn+"decision: {"+keys+"}")
		d := c.Decision
		equal(t, Decision{RFCRules: d.RFCRules, Pacing: d.Pacing, CLELimit: d.CLELimit}, want)

		// What is printed has every key written.
		equal(t, mustParse(t, printed(t, c.WriteYAML)).Decision, d)
	}
}

func TestBehaviourFollowsTheMarking(t *testing.T) {
	for pcn, want := range map[string][2]bool{ // Single Marking, termination
		"marking: both":                       {false, true},
		"marking: excess":                     {true, true},
		"marking: threshold":                  {false, false},
		"encoding: baseline":                  {false, false},
		"encoding: baseline, marking: excess": {true, true},
	} {
		d := mustParse(t, edgeNode+"pcn: {dscp: EF, "+pcn+"}").Decision
		equal(t, [2]bool{d.SingleMarking, d.Termination}, want)
	}
}
