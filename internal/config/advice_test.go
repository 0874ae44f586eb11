package config

import (
	"strings"
	"testing"
	"time"
)

const blockPorts = "ports:\n  - name: west\n    wire: east\n  - name: east\n"

// Each is a usual mistake, and must get one message with the line at fault and its own remedy.
var mistakes = [][3]string{
	{"t.yaml", pcnOn + blockPorts + "   mtu: 1500\nnode: a\n", `t.yaml:6: not valid YAML*"mtu: 1500"; line it up`},
	{"t.yaml", pcnOn + blockPorts + "     mtu: 1500\n", "t.yaml:6: *line it up"},
	{"t.yaml", blockPorts + "dpdk:\n  \tburst: 8\n", "t.yaml:6: *not tabs"},
	{"t.yaml", blockPorts + "dpdk:\n  burst:8\n  idle: sleep\n", `t.yaml:6: *"burst:8"; put a space after the colon`},
	{"t.yaml", blockPorts + "dpdk:\n  idle: sleep\n  burst 8\n", "t.yaml:7: *write key: value"},
	{"t.yaml", blockPorts + "dpdk:\n  burst = 8\n", "t.yaml:5: dpdk: *write key: value"},
	{"t.yaml", blockPorts + "pcn:\n  dscp: [EF\nnode: a\n", "t.yaml:6: *close the bracket"},
	{"t.yaml", blockPorts + "node: \"a\n" + pcnOn, "t.yaml:5: *close the quotes"},
	{"t.yaml", blockPorts + "// note\n", "t.yaml:5: *start a comment with #"},
	{"t.yaml", blockPorts + "api:\n  listen: [::1]:7070\n", "t.yaml:6: *in quotes"},
	{"t.yaml", blockPorts + "routes:\n  - {prefix: ::/0, push: 16}\n", "t.yaml:6: *in quotes"},
	{"t.yaml", "duration: 1s\nnodes: []\n", "give it to pcnd sim"},
	{"t.conf", "[[ports]]\nname = 'a'\n", "t.conf:2: *.toml"},
	{"t.conf", "node = 'a'\n[[ports]]\n", "t.conf:1: *.toml"},

	{"t.yaml", blockPorts + "    meter:\n      excess:\n      rate: 1M\n", "t.yaml:7: ports[1].meter.rate: *further in, under threshold or excess"},
	{"t.yaml", blockPorts + "    rate: 1M\n", "ports[1].rate: *further in, under queue"},
	{"t.yaml", blockPorts + "    meter:\n      mtu: 1500\n", "further out, in ports[1]"},
	{"t.yaml", blockPorts + "    meter: {excess: 50Mbit}\n", "write {rate: 50Mbit}"},
	{"t.yaml", blockPorts + "dpdk.burst: 8\n", "burst indented under dpdk"},
	{"t.yaml", blockPorts + "dpdk:\n  - burst: 8\n", "remove the dashes"},
	{"t.yaml", "port: []", `did you mean "ports"?`},
	{"t.yaml", "ports:\n  -name: a\n", "a plain dash and a space"},
	{"t.yaml", "ports:\n  west: {wire: east}\n  east: {}\n", `"- name: west"`},
	{"t.yaml", "defaults: &d {mtu: 9000}\nports: {<<: *d, name: a}", "on its first use"},
	{"t.yaml", "ports: {name: a, device: net_tap0,iface=a}", "a comma ends a value"},
	{"t.yaml", "ports:\n  name: a\n  addresses: 10.0.0.1/24, 10.0.1.1/24", "several values"},
	{"t.yaml", wire + "dpdk: {workers: 2-5}", "several values"},
	{"t.yaml", wire + "pcn: {dscp: EF AF41}", "several values"},
	{"t.yaml", metered("excess: {rate: “1M”}"), "curly quotes"},
	{"t.yaml", wire + "decision: {t_crit: 3}", "from 10ms to 1h"},

	{"t.json", "{\"ports\": [{\"name\": \"a\"},\n]}", "t.json:1: *a comma after the last item"},
	{"t.json", "{\n// note\n}", "t.json:2: *no comments"},
	{"t.json", "{ports: []}", "double quotes"},
	{"t.json", "{“ports”: []}", "'“'*curly quotes"},
	{"t.json", blockPorts, ".yaml"},
	{"t.toml", "[[ports]]\nname = 'a'\nnode = 'b'", "t.toml:3: ports[0].node: *at the top level"},
	{"t.toml", "[[ports]]\nname = “a”", "t.toml:2: *curly quotes"},
	{"t.toml", "[[ports]]\nname =\n", "t.toml:2: *write a value"},
}

func TestMistakesGetTheirLineAndRemedy(t *testing.T) {
	for _, c := range mistakes {
		wantRefused(t, c[0], c[1], c[2])
	}
}

func TestSyntaxErrorInALongTableGetsItsLine(t *testing.T) {
	const item = "    - {src: 192.0.2.1}\n"
	half := strings.Repeat(item, 256<<10/len(item)) // enough for the reader of large files
	_, err := Parse("t.yaml", []byte(wire+"ingress:\n  flows:\n"+half[:9996*len(item)]+"   - {src: 192.0.2.2}\n"+half))
	wantProblems(t, err, "t.yaml:10000: *192.0.2.2")
}

func TestWhatCannotBeSeenIsIgnored(t *testing.T) {
	want := settings(mustParse(t, blockPorts+"dpdk:\n  burst: 8\n"+pcnOn))
	equal(t, settings(mustParse(t, blockPorts+"\t\n\u200bdpdk:\n  burst:\t8\n \t# note\n\ufeff"+pcnOn)), want)
}

func TestTimesTakeTheSameUnitsEverywhere(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"3 sec": 3 * time.Second, "1500msec": 1500 * time.Millisecond, "2 Minutes": 2 * time.Minute, "1.5h": 90 * time.Minute, "7d": MaxLease,
	} {
		c := mustParse(t, metered("excess: {rate: 8, depth: "+text+"}")+"\ndecision: {lease: "+text+"}")
		equal(t, c.Decision.Lease, want)
		equal(t, c.Ports[0].Meter.Excess.Depth, uint64(want/time.Second))
	}
	equal(t, mustParse(t, wire+"decision: {lease: 1m30s}").Decision.Lease, 90*time.Second)
}
