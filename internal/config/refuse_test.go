package config

import (
	"fmt"
	"strings"
	"testing"
)

func classes(list string) string { return "mpls: {classes: [" + list + "]}\n" }

func repeated(n int, item func(int) string) string {
	items := make([]string, n)
	for i := range items {
		items[i] = item(i)
	}
	return strings.Join(items, ", ")
}

// secondPath returns a route whose second path is on line 6, and its key on line 7.
func secondPath(key, path string) string {
	return router + "routes:\n- prefix: 0.0.0.0/0\n  paths:\n  - {via: 10.0.0.2}\n  - " + path + "\n  " + key
}

// Each file has one fault, and must get one message.
var refusals = [][2]string{
	{"", "t.yaml:1: ports is missing"},
	{"ports: [{name: a, host: a/b}]", "cannot name a Linux interface"},
	{"ports: [{name: a, host: a0}, {name: b, host: a0}]", "is also the host of"},
	{"ports: [{name: a, device: eth0, host: eth0}]", "is the device of a port"},
	{"ports: [{name: a, host: a0, addresses: 10.0.0.1/24}]", "cannot have both addresses and host"},
	{"ports: [{name: a, wire: b}, {name: b, host: b0}]", "has host, so it cannot be the end of a wire"},
	{"ports: [{name: a, host: a0}]\nroutes: [{prefix: 0.0.0.0/0, via: 10.0.0.2}]", "known only to Linux; add port"},
	{"ports: [{name: a, host: a0}]\nneighbours: [{address: 10.0.0.2, port: a, mac: '02:00:00:00:00:02'}]", "add it with ip neighbour add"},
	{"hello", `expected a mapping with a ports key, found "hello"`},
	{"ports: []", "ports: is empty"},
	{"ports: [west]", `ports[0]: expected a mapping of name,*found "west"`},
	{"prots: []", `t.yaml:1: prots: unknown key; did you mean "ports"?`},
	{wire + "dpdk:\n  colour: red", "t.yaml:3: dpdk.colour: unknown key; the nearest is*workers, hugepages"},
	{wire + "dpdk:\n  burst: 1\n  Burst: 2", "t.yaml:4: dpdk.burst: repeated key, first on line 3"},
	{wire + "dpdk: {burst:8}", "put a space after the colon"},
	{wire + "dpdk:\n  burst:", "dpdk.burst: has no value"},
	{wire + "dpdk: {burst: [1]}", "found a list"},
	{wire + "dpdk: {burst: 1.5}", "1 to 256"},
	{wire + "dpdk: {burst: 18446744073709551648}", "1 to 256"},
	{wire + "dpdk: {hugepages: false}", "auto, require or off"},
	{wire + "api: {socket: /" + strings.Repeat("x", 107) + "}", "shorten it to 107"},
	{wire + "pcn: {dscp: [-1]}", "t.yaml:2: pcn.dscp[0]: *0 to 63"},
	{wire + "pcn:\n  dscp: EF, AF41", "[brackets]"},
	{wire + "icmp: {source: [192.0.2.1, 192.0.2.2]}", "icmp.source[1]: *same family"},
	{wire + "icmp: {source: 224.0.0.1}", "unicast"},

	{"```yaml\n" + wire + "```", "Markdown fence"},
	{wire + "dpdk:\n\u00a0\u00a0burst:\u00a00", "dpdk.burst: *1 to 256"},
	{wire + "---\n" + pcnOn, "t.yaml:2: a second YAML document"},
	{wire + "dpdk:\n\tburst: 1", "t.yaml:3: *not tabs"},
	{wire + "\ndpdk: *nowhere", "t.yaml:3: *unknown anchor"},
	{wire + "dpdk: !fast {}", "as a tag"},
	{wire + "a: &a [*a]", "nested more than 32"},
	{"a: " + strings.Repeat("[", 20000), "nested more than 32"},

	{"ports: {name: a=b}", `ports.name: "a=b" holds "="`},
	{`ports: {name: "a\nb"}`, "control character"},
	{"ports: {name: a, mtu: 67}", "68 to 16000"},
	{"ports: {name: a, mac: '01:00:5e:00:00:01'}", "multicast"},
	{"ports:\n- name: a\n- name: a", "t.yaml:3: ports[1].name: *ports[0] (line 2)"},
	{"ports: [{name: a, device: '0000:3B:00.0'}, {name: b, device: '3b:00.0,x=1'}]", "also the device"},
	{"ports: [{name: a, wire: East}, {name: east}]", `no port is named "East"; did you mean "east"?`},
	{"ports: [{name: a, wire: b}, {nmae: b}]", `did you mean "name"?`},
	{"ports: [{name: a, wire: c}, {name: b, wire: c}, {name: c}]", `ports[1].wire: port "c" is already wired to "a"`},
	{"ports: [{name: a, wire: b}, {name: b, addresses: 10.0.0.1/8}]", "cannot be the end of a wire"},
	{"ports: {name: a, wire: a, addresses: 10.0.0.1/8}", "both wire and addresses"},
	{"ports: {name: a, vlan: 5}", "applies only to a port's addresses"},
	{"ports: {name: a, domain: far}", `no domain is named "far"`},
	{"ports: [" + repeated(65, func(i int) string { return fmt.Sprintf("{name: p%d}", i) }) + "]", "keep at most 64"},
	{"ports: {name: a, addresses: 10.0.0.1}\nroutes: {prefix: 0.0.0.0/0, via: 10.0.0.2}", "with its subnet's length"},
	{"ports: {name: a, addresses: 10.0.0.255/24}", "broadcast"},
	{"ports: {name: a, addresses: [10.0.0.1/24, 10.0.0.1/16]}", "10.0.0.1 is also ports.addresses[0]"},
	{"ports: {name: a, addresses: [10.0.0.1/24, {address: 10.0.0.2/24, vlan: 2}]}", "subnet 10.0.0.0/24 is also on"},
	{"ports: {name: a, addresses: [" + repeated(65, func(i int) string { return fmt.Sprintf("{address: 10.0.%d.1/24, vlan: %[1]d}", i) }) + "]}", "more than 64 VLANs"},
	{"ports: {name: a, pseudowire: {push: 16}}", "via is missing"},
	{"ports: [{name: a, pseudowire: {push: [16, 0], via: 10.0.0.2}}, {name: b, addresses: 10.0.0.1/8}]", "identifies the pseudowire"},

	{metered("excess: {rate: 1.5.0}"), "ports[0].meter.excess.rate: *1bit to 10Tbit"},
	{metered("excess: {depth: 1ms}"), "rate is missing"},
	{metered("excess: {rate: 1M, trigger: 1}"), "trigger: unknown key"},
	{metered("excess: {rate: 1M, depth: 64kb}"), "ambiguous"},
	{metered("excess: {rate: 1M, depth: 0}"), "from 1 to 1TiB"},
	{metered("excess: {rate: 10T, depth: 1s}"), "more than 1TiB"},
	{metered("excess: {rate: 1, depth: 1ms}"), "less than one byte"},
	{metered("threshold: {rate: 1M, depth: 5kB, trigger: 5001}"), "more than the depth"},

	{wire + classes("{tc: 300}"), "mpls.classes[0].tc: *0 to 7"},
	{wire + classes("{dscp: 1}"), "no codepoint"},
	{wire + classes("{dscp: [], tc: 1}"), "is empty"},
	{wire + classes("{dscp: 1, tc: 1, cm: 2}"), "both tc and cm"},
	{wire + classes("{dscp: 1, cm: 2}"), "not_cm is missing"},
	{wire + classes("{dscp: 1, tc: 1}, {dscp: 2, tc: 1}"), "TC 1 is also mpls.classes[0].tc"},
	{wire + classes("{dscp: 1, tc: 1}, {dscp: 1, tc: 2}"), "DSCP 1 is also in"},
	{wire + classes("{dscp: 1, tc: 0}"), "implicit catch-all"},
	{wire + classes("{tc: 1}, {tc: 2}"), "a second catch-all"},
	{wire + classes("{dscp: EF, nm: 1, thm: 2, etm: 3}"), "not in pcn.dscp"},
	{wire + "pcn: {dcsp: EF}\n" + classes("{dscp: EF, nm: 1, thm: 2, etm: 3}"), `did you mean "dscp"`},
	{wire + pcnOn + classes("{nm: 1, thm: 2, etm: 3}"), "cannot be the catch-all"},
	{wire + pcnOn + classes("{dscp: EF, not_cm: 1, cm: 2}"), "holds PCN marks"},
	{wire + pcnOn + classes("{dscp: EF, nm: 1, etm: 2}"), "thm is missing"},
	{wire + pcnOn + classes("{dscp: EF, nm: 1, pm: 2}"), "belongs to the baseline"},
	{wire + "pcn: {dscp: EF, marking: excess}\n" + classes("{dscp: EF, nm: 1, thm: 2}"), "etm is missing"},
	{wire + "pcn: {dscp: EF, marking: threshold}\n" + classes("{dscp: EF, nm: 1, etm: 2}"), "thm is missing"},
	{wire + "pcn: {dscp: EF, encoding: baseline}\n" + classes("{dscp: EF, nm: 1}"), "pm is missing"},
	{wire + "pcn: {dscp: EF, encoding: baseline}\n" + classes("{dscp: EF, nm: 1, etm: 2}"), "write nm and pm"},
	{wire + "mpls: {ecn: false, classes: {not_cm: 0, cm: 1}}", "ecn: false"},
	{wire + "mpls: {domains: {name: default}}", "choose another name"},
	{wire + "mpls: {domains: [{name: a}, {name: a}]}", "give each domain its own"},

	{wire + "routes: {prefix: 10.0.0.1/8}", "host bits set; write 10.0.0.0/8"},
	{wire + "routes: [{prefix: 10.0.0.0/8}, {prefix: 10.0.0.0/8}]", "routes[1].prefix: *also the prefix of routes[0]"},
	{wire + "routes: {prefix: 10.0.0.0/8, push: 1}", "16 to 1048575"},
	{wire + "routes: {prefix: 10.0.0.0/8, entropy: true}", "needs a label"},
	{wire + "routes: {prefix: 10.0.0.0/8, entropy: true, push: [16, 16, 16, 16, 16, 16, 16]}", "push at most 6"},
	{wire + "routes: {prefix: 10.0.0.0/8, l_lsp: {dscp: 1, tc: 0}}", "l_lsp: needs a label"},
	{wire + "routes: {prefix: 10.0.0.0/8, vlan: 2}", "needs via or a port with addresses"},
	{router + "routes: {prefix: 10.0.0.0/24}", "connected subnet"},
	{router + "routes: {prefix: 0.0.0.0/0, via: 10.9.0.1}", "no connected subnet"},
	{router + "routes: {prefix: 0.0.0.0/0, via: 10.0.0.1}", "own address"},
	{router + "routes: {prefix: 0.0.0.0/0, via: 10.0.0.255}", "broadcast"},
	{router + "routes: {prefix: 0.0.0.0/0, via: 10.0.2.2, port: a}", `is on port "b", VLAN 8`},
	{router + "routes: {prefix: 0.0.0.0/0, via: 'fe80::2'}", "link-local*add port"},
	{router + "routes: {prefix: 0.0.0.0/0, via: 'fe80::1', port: a}", "own address"},
	{router + "routes: {prefix: 0.0.0.0/0, port: b, vlan: 9}", "one of [7 8]"},
	{router + "routes: {prefix: 0.0.0.0/0, port: a, push: 16}", "via is missing"},
	{router + "routes: {prefix: 0.0.0.0/0, port: loop, via: 10.0.0.2}", "has no addresses"},
	{router + "neighbours: [&n {address: 10.0.0.2, mac: '02:00:00:00:00:01'}, *n]", "also neighbours[0]"},

	{wire + "labels: {in: 1048576, pop: ip}", "labels.in: *16 to 1048575"},
	{wire + "labels: [{in: 16, pop: ip}, {in: 0x10, pop: ip}]", "label 16 is also"},
	{wire + "labels: {in: 16}", "add swap or pop"},
	{wire + "labels: {in: 16, swap: []}", "is empty"},
	{wire + "labels: {in: 16, swap: 17, pop: ip}", "both swap and pop"},
	{wire + "labels: {in: 16, pop: ip, payload: ip}", "belongs to swap"},
	{wire + "labels: {in: 16, pop: ip, control_word: true}", "Ethernet payload only"},
	{wire + "labels: {in: 16, pop: ip, l_lsp: {tc: 0}}", "dscp is missing"},
	{wire + pcnOn + "labels: {in: 16, pop: ip, l_lsp: {dscp: EF, nm: 0, thm: 1, etm: 2}}", "not_pcn is missing"},
	{wire + "labels: [" + repeated(255, func(i int) string {
		return fmt.Sprintf("{in: %d, pop: ip, l_lsp: {dscp: %d, tc: %d}}", 16+i, i%64, i/64)
	}) + "]", "labels[254].l_lsp: more than 255"},
	{router + "labels: {in: 16, pop: mpls, port: a}", "via is missing"},
	{router + "labels: {in: 16, pop: ethernet, via: 10.0.0.2}", "remove via"},
	{router + "labels: {in: 16, pop: ethernet, port: a}", "cannot be a routed port"},

	{secondPath("", "{via: 10.9.0.1}"), "t.yaml:6: routes[0].paths[1].via: *no connected subnet"},
	{secondPath("", "{port: a, push: 16}"), "t.yaml:6: routes[0].paths[1]: via is missing"},
	{secondPath("", "{port: loop, vlan: 2}"), "paths[1].vlan: needs via"},
	{secondPath("", "{push: 16}"), "t.yaml:6: routes[0].paths[1]: the path names no way out"},
	{secondPath("", "{vai: 10.0.0.3}"), `paths[1].vai: *did you mean "via"?`},
	{secondPath("", "10.0.0.3"), "paths[1]: expected a mapping"},
	{secondPath("", "{via: 10.0.0.3, weight: 0}"), "paths[1].weight: *1 to 256"},
	{secondPath("", "{via: 10.0.0.3, entropy: true}"), "belongs further out, in routes[0]"},
	{secondPath("", "{via: 10.0.0.2, port: a, push: 3, weight: 2}"), "paths[1]: has the next hop and labels of routes[0].paths[0] (line 5)"},
	{secondPath("entropy: true", "{via: 10.0.0.3, push: [16, 16, 16, 16, 16, 16, 16]}"), "paths[1].push: *push at most 6"},
	{secondPath("entropy: true", "{via: 10.0.0.3, push: 3}"), "entropy: needs a label"},
	{secondPath("l_lsp: {dscp: 1, tc: 0}", "{via: 10.0.0.3}"), "l_lsp: needs a label"},
	{secondPath("via: 10.0.0.2", "{via: 10.0.0.3}"), "t.yaml:7: routes[0].via: *both paths and via"},
	{secondPath("push: 16", "{via: 10.0.0.3}"), "both paths and push"},
	{secondPath("tunnel: t\ntunnels: {name: t, local: 10.0.0.1, remote: 10.9.0.1}", "{port: a}"), "both tunnel and paths"},
	{secondPath("blackhole: true", "{via: 10.0.0.3}"), "routes[0].paths: a blackhole route sends nothing on"},
	{wire + "routes: {prefix: 0.0.0.0/0, blackhole: true, entropy: true}", "remove entropy or blackhole"},
	{wire + "routes: {prefix: 0.0.0.0/0, weight: 2}", "belongs further in, under paths"},
	{wire + "routes: {prefix: 0.0.0.0/0, paths: [], entropy: true}", "routes.paths: is empty"},
	{wire + "labels: {in: 16, paths: []}", "labels.paths: is empty"},
	{wire + "routes: {prefix: 0.0.0.0/0, paths: [" + repeated(17, func(i int) string { return fmt.Sprintf("{port: east, push: %d}", 16+i) }) + "]}", "has 17 items; keep at most 16"},
	{"ports: [{name: a}, {name: b, domain: far}]\nmpls: {domains: {name: far, ecn: false}}\n" +
		"labels: {in: 16, l_lsp: {dscp: 1, not_cm: 0, cm: 1}, paths: [{port: a, swap: 17}, {port: b, swap: 17}]}", "domain with ecn: false"},
	{wire + "labels: {in: 16, paths: [{port: east, swap: 17}, {port: west}]}", "paths[1]: the path does nothing"},
	{wire + "labels: {in: 16, paths: [{port: east, swap: 17}, {port: west, swap: []}]}", "paths[1].swap: is empty"},
	{wire + "labels: {in: 16, pop: ip, paths: [{port: east}, {port: west, swap: 17}]}", "paths[1].swap: *both swap and pop"},
	{wire + "labels: {in: 16, swap: 17, paths: [{port: east}, {port: west}]}", "both paths and swap"},
	{router + "labels: {in: 16, pop: mpls, paths: [{via: 10.0.0.2}, {port: a}]}", "paths[1]: via is missing"},
	{router + "labels: {in: 16, pop: ethernet, paths: [{port: loop}, {via: 10.0.0.2}]}", "paths[1].via: *remove via"},
	{router + "labels: {in: 16, pop: ethernet, paths: [{port: loop}, {port: a}]}", "paths[1].port: *cannot be a routed port"},
}

func TestRefusals(t *testing.T) {
	for _, c := range refusals {
		wantRefused(t, "t.yaml", c[0], c[1])
	}
}

func TestRefusalsInOtherFormats(t *testing.T) {
	for _, c := range [][3]string{
		{"t.json", "{\"ports\": {\"name\": \"a\",\n\"name\": \"b\"}}", "t.json:2: ports.name: repeated key, first on line 1"},
		{"t.json", "{\"ports\": [\n{\"name\": \"a\"},]}", "t.json:2: not valid JSON"},
		{"t.json", "{\"ports\": [", "t.json:1: not valid JSON"},
		{"t.json", "{}\n{}", "t.json:2: not valid JSON"},
		{"t.json", strings.Repeat("[", 100) + strings.Repeat("]", 100), "nested more than 32"},
		{"t.toml", "[[ports]]\nname = 'a'\nmtu = 70000", "t.toml:3: ports[0].mtu: *68 to 16000"},
		{"t.toml", "[[ports]]\nname = 'a'\n[pcn]\n[pcn]", "t.toml:4: pcn: repeated key, first on line 3"},
		{"t.toml", "[[ports]]\nname = west\n\n", "t.toml:2: not valid TOML"},
		{"t.toml", "a = " + strings.Repeat("[", 5_000_000), "t.toml:1: nested more than 32"},
		{"t.toml", strings.Repeat("a.", 100) + "a = 1", "nested more than 32"},
	} {
		wantRefused(t, c[0], c[1], c[2])
	}
}

func TestAllProblemsAtOnce(t *testing.T) {
	_, err := Parse("t.yaml", []byte(`routes:
  - {prefix: 10.0.0.0/8, port: nowhere}
  - {prefix: 10.0.0.0/8, ttl: short}
ports:
  - {name: a, mtu: 5, wire: b}
pcn: {dscp: 64}
`))
	wantProblems(t, err, ":2: routes[0].port", ":3: routes[1].ttl", ":3: routes[1].prefix", ":5: ports[0].mtu", ":5: ports[0].wire", ":6: pcn.dscp")
}

func TestLimits(t *testing.T) {
	_, err := Parse("t.yaml", []byte(wire+"routes: ["+strings.Repeat("x, ", 1005)+"]"))
	if err == nil || !strings.HasSuffix(err.Error(), "\nand 5 more problems") {
		t.Errorf("got %.200v", err)
	}
	bomb := "a0: &a0 x\n"
	for i := range 10 {
		bomb += fmt.Sprintf("a%d: &a%[1]d [%s]\n", i+1, strings.Repeat(fmt.Sprintf("*a%d, ", i), 10))
	}
	_, err = Parse("t.yaml", []byte(bomb))
	wantProblems(t, err, "aliases expand to more than")
	_, err = Parse("t.yaml", make([]byte, 256<<20+1))
	wantProblems(t, err, "larger than 256 MiB")
	_, err = Parse("t.yaml", []byte("a: ["+strings.Repeat("1,", 10_000_000)+"]"))
	wantProblems(t, err, "too many values")
}

func TestWarnings(t *testing.T) {
	const twoDomains = "ports: [{name: a, wire: b}, {name: b, domain: far}]\nmpls: {classes: {dscp: 10, not_cm: 2, cm: 3}, domains: {name: far, ecn: false}}\n"
	for _, c := range [][]string{
		{metered("excess: {rate: 1M}"), "t.yaml:1: ports[0].meter.excess.rate: *PCN is off"},
		{pcnOn + metered("excess: {rate: 1M, depth: 1513}"), "excess.depth: 1513 bytes is less than one full frame of 1514*however low the load"},
		{pcnOn + metered("excess: {rate: 1M, depth: 1514}, threshold: {rate: 1M}")},
		{pcnOn + metered("excess: {rate: 1M}, threshold: {rate: 2M}"), "2Mbit is above the excess rate"},
		{"pcn: {dscp: EF, marking: excess}\n" + metered("excess: {rate: 1M}, threshold: {rate: 2M}"), "threshold.rate: *pcn.marking is excess"},
		{pcnOn + "ports: {name: a, wire: a, side: outside, meter: {excess: {rate: 1M}}}", "outside port"},
		{"ports: [{name: a, wire: a}, {name: b}]\nlabels: {in: 16, pop: ip}", `nothing can enter or leave by port "b"`},
		{"ports: [{name: a}, {name: b}]\nlabels: {in: 16, pop: ip, port: b}"},
		{"ports: [{name: a}, {name: b}]\nroutes: {prefix: 0.0.0.0/0, port: b}"},
		{pcnOn + "ports: [{name: a}, {name: b}]\nroutes: {prefix: 0.0.0.0/0, port: b, push: 16}", "has no PCN class"},
		{blockPorts + "    meter:\n      excess:\n", "t.yaml:6: ports[1].meter.excess: is empty*indent rate"},
		{blockPorts + "    queue: ~\n    meter:\n"},
		{wire + "node: “a”", "curly quotes"},
		{wire + "api: {socket: ~/pcnd.sock}", "no ~ or $ expanded"},
		{wire + "dpdk: {eal_args: --log-level pmd:info}", "one argument"},
		{"ports: {name: a, addresses: 10.0.0.1/8}\nlabels: {in: 16, swap: 17}", "names no way out"},
		{wire + "routes: [{prefix: 239.1.0.0/16, push: 16}, {prefix: 224.0.0.0/3, push: 16}]", "routes[0].prefix: multicast crosses a wire unchanged"},
		{wire + pcnOn + "routes: [{prefix: 0.0.0.0/0, push: 16}, {prefix: '::/0', push: 16}]", "routes[0].push: PCN DSCP 46 has no PCN class"},
		{router + pcnOn + "labels: {in: 16, pop: ip, via: 10.0.0.2, inner_ecn: e2e}", "penultimate-hop"},
		{router + pcnOn + "labels: {in: 16, swap: 3, via: 10.0.0.2, payload: ethernet}", "labels.payload: *dropped as wrong_payload"},
		{router + "labels: {in: 16, swap: 3, via: 10.0.0.2, payload: ethernet}", "dropped as wrong_payload"},
		{router + pcnOn + "labels: {in: 16, swap: 3, via: 10.0.0.2}"},
		{router + "labels: {in: 16, pop: ip, via: 10.0.0.2, inner_ecn: e2e}"},
		{twoDomains + "labels: {in: 16, swap: 17}", `"default" has no ECN counterpart in "far"*dropped`},
		{twoDomains + "labels: {in: 16, swap: 17, payload: ip}"},
		{twoDomains + "labels: {in: 16, paths: [{port: a, swap: 17}, {port: b, swap: 17}]}", "paths[1].swap: *no ECN counterpart"},
		{pcnOn + secondPath("", "{via: 10.0.0.2, push: 16}"), "paths[1].push: PCN DSCP 46 has no PCN class"},
		{router + pcnOn + "labels: {in: 16, inner_ecn: e2e, paths: [{via: 10.0.0.2, swap: 17}, {via: 10.0.0.2, swap: 3}, {via: 10.0.0.3, swap: 3}]}", "penultimate-hop"},
		{router + "labels: {in: 16, payload: ethernet, paths: [{via: 10.0.0.2, swap: 17}, {via: 10.0.0.2, swap: 3}]}", "dropped as wrong_payload"},
		{wire + "routes: {prefix: 239.1.0.0/16, blackhole: true}", "multicast crosses a wire unchanged"},
	} {
		wantLines(t, mustParse(t, c[0]).Warnings, c[1:]...)
	}
}
