package config

import (
	"errors"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Openings for the tests' files. Each is one line long.
const (
	wire   = "ports: [{name: west, wire: east}, {name: east}]\n"
	router = "ports: [{name: a, addresses: [10.0.0.1/24, 'fe80::1/64']}, {name: b, vlan: 7, addresses: [10.0.1.1/24, {address: 10.0.2.1/24, vlan: 8}, 'fe80::1/64']}, {name: loop, wire: loop}]\n"
	pcnOn  = "pcn: {dscp: EF}\n"
)

func mustParse(t testing.TB, text string) *Config {
	t.Helper()
	c, err := Parse("t.yaml", []byte(text))
	succeeds(t, err)
	return c
}

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

// settings drops what depends on the file's name and layout.
func settings(c *Config) Config {
	s := *c
	s.origin = origin{}
	return s
}

// wantLines checks that there is one line for each pattern, in which * matches anything.
func wantLines(t *testing.T, got []string, patterns ...string) {
	t.Helper()
	ok := len(got) == len(patterns)
	for i := 0; ok && i < len(got); i++ {
		rest := got[i]
		for part := range strings.SplitSeq(patterns[i], "*") {
			var found bool
			_, rest, found = strings.Cut(rest, part)
			ok = ok && found
		}
	}
	if !ok {
		t.Errorf("got:\n%s\nwant:\n%s", strings.Join(got, "\n"), strings.Join(patterns, "\n"))
	}
}

func wantProblems(t *testing.T, err error, patterns ...string) {
	t.Helper()
	if _, ok := errors.AsType[*Error](err); !ok {
		t.Fatalf("got %v, want an *Error with %q", err, patterns)
	}
	wantLines(t, strings.Split(err.Error(), "\n"), patterns...)
}

// wantRefused runs a subtest in which a file must get one message.
func wantRefused(t *testing.T, name, text, pattern string) {
	t.Run(pattern, func(t *testing.T) {
		_, err := Parse(name, []byte(text))
		wantProblems(t, err, pattern)
	})
}

func TestDefaults(t *testing.T) {
	catchAll := Class{TC: 0, NotCM: NoTC, CM: NoTC, L4SNotCM: NoTC, L4SCM: NoTC, NotPCN: NoTC, NM: NoTC, ThM: NoTC, ETM: NoTC}
	host, _ := os.Hostname()
	equal(t, settings(mustParse(t, wire)), Config{
		Node:  host,
		DPDK:  DPDK{Hugepages: "auto", Burst: 32, SIMD: "auto", Idle: "poll"},
		API:   API{Socket: DefaultSocket()},
		Ports: []Port{{Name: "west", Wire: 1}, {Name: "east", Wire: 0}},
		MPLS:  MPLS{CopyECN: true, Domains: []Domain{{"default", []Class{catchAll}}}},
		ICMP:  ICMP{Rate: 1000},

		Ingress: Ingress{DropOverRate: true, Burst: 200 * time.Millisecond, MaxFlows: 65536},
		Calls:   Calls{RingTime: 3 * time.Minute, Silence: time.Minute},
		Egress:  Egress{TMeas: 100 * time.Millisecond, TMaxSuppress: 3 * time.Second, RecordFlows: true},
		Decision: Decision{
			Admission: true, Termination: true, Pacing: true, Smoothing: 1, U: 1.25, TCrit: 3 * time.Second,
			RampRate: 1e6, RampShare: 0.05, ReportMaxAge: 3 * time.Second, Lease: 5 * time.Minute,
		},
	})
	equal(t, mustParse(t, wire+"labels: []").HasLabels, true)
}

func TestDefaultSocket(t *testing.T) {
	t.Setenv("TMPDIR", "/scratch")
	equal(t, socketFor(0, "/run/user/0"), "/run/pcnd/pcnd.sock")
	equal(t, socketFor(7, "/run/user/7"), "/run/user/7/pcnd/pcnd.sock")
	equal(t, socketFor(7, ""), "/scratch/pcnd-7/pcnd.sock")
}

func TestUnderstoodAsWritten(t *testing.T) {
	c := mustParse(t, `
DPDK: {hugepages: off, Workers: 1, simd: AVX2, burst: 064, eal_args: --no-pci}
pcn: {dscp: [ef, Af41, 0x2e], encoding: 3in1, marking: Excess, competing: cs5}
ports:
  - {name: WAN0, device: 0000:3b:00.0, side: OUTSIDE, wire: <b>x, mac: 02-00-00-00-00-0A, mtu: "9000", queues: 2}
  - {name: <b>x, device: "net_tap0,iface=x", meter: ~}
mpls:
icmp: {source: [192.0.2.1, "2001:db8::1"], rate: 1_000}
`)
	equal(t, c.DPDK, DPDK{[]int{1}, "off", 64, "avx2", "poll", []string{"--no-pci"}})
	equal(t, c.PCN, PCN{ThreeInOne, MarkExcess, []uint8{46, 34}, 1 << 40})
	equal(t, c.Ports[0], Port{Name: "WAN0", Device: "0000:3b:00.0", Outside: true, Wire: 1, MTU: 9000, Queues: 2, MAC: MAC{2, 0, 0, 0, 0, 10}})
	equal(t, c.ICMP, ICMP{[]netip.Addr{netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::1")}, 1000})
	if i, ok := c.PortIndex("<b>x"); i != 1 || !ok {
		t.Errorf("PortIndex = %d, %v", i, ok)
	}
}

func TestRoutesAndLabels(t *testing.T) {
	c := mustParse(t, router+`
mpls: {ttl: pipe, diffserv: short-pipe, copy_ecn: no}
neighbours:
  - {address: 10.0.2.9, mac: "02:00:00:00:00:09"}
routes:
  - {prefix: 0.0.0.0/0, via: 10.0.2.2, push: [implicit-null, 16, explicit-null], entropy: true}
  - {prefix: "::/0", via: "fe80::2", port: b, ttl: uniform}
  - {prefix: 10.0.0.0/25, push: 3}
labels:
  - {in: 16, swap: 3, via: 10.0.0.2}
  - {in: 17, pop: ethernet, control_word: true, port: loop}
  - {in: 18, pop: mpls, ttl: uniform, diffserv: uniform, copy_ecn: true, inner_ecn: e2e}
  - {in: 19, swap: [20, 21], l_lsp: {dscp: AF11, not_cm: 0, cm: 1}}
  - {in: 20, pop: ip, port: b, vlan: 8, l_lsp: {dscp: 10, cm: 1, not_cm: 0}}
`)
	addr, prefix, none := netip.MustParseAddr, netip.MustParsePrefix, NextHop{Port: NoPort}
	equal(t, c.Ports[1].Addresses, []Address{{prefix("10.0.1.1/24"), 7}, {prefix("10.0.2.1/24"), 8}, {prefix("fe80::1/64"), 7}})
	equal(t, c.Ports[2].Wire, 2)
	equal(t, c.Neighbours, []Neighbour{{1, 8, addr("10.0.2.9"), MAC{2, 0, 0, 0, 0, 9}}})
	equal(t, c.Routes, []Route{
		{Prefix: prefix("0.0.0.0/0"), Push: []uint32{16, 0}, NextHop: NextHop{1, 8, addr("10.0.2.2")}, TTL: TTLPipe, Entropy: true},
		{Prefix: prefix("::/0"), NextHop: NextHop{1, 7, addr("fe80::2")}},
		{Prefix: prefix("10.0.0.0/25"), NextHop: none, TTL: TTLPipe},
	})
	llsp := &Class{ClassECN, []uint8{10}, NoTC, 0, 1, NoTC, NoTC, NoTC, NoTC, NoTC, NoTC}
	equal(t, c.Labels, []Label{
		{In: 16, Payload: PayloadIP, NextHop: NextHop{0, 0, addr("10.0.0.2")}, TTL: TTLPipe, Diffserv: DiffservShortPipe},
		{In: 17, Payload: PayloadEthernet, ControlWord: true, NextHop: NextHop{Port: 2}, TTL: TTLPipe, Diffserv: DiffservShortPipe},
		{In: 18, NextHop: none, Diffserv: DiffservUniform, CopyECN: true, InnerECN: InnerE2E},
		{In: 19, Swap: []uint32{20, 21}, NextHop: none, TTL: TTLPipe, Diffserv: DiffservShortPipe, LLSP: llsp},
		{In: 20, Payload: PayloadIP, NextHop: NextHop{Port: 1, VLAN: 8}, TTL: TTLPipe, Diffserv: DiffservShortPipe, LLSP: llsp},
	})
	if c.Labels[3].LLSP != c.Labels[4].LLSP {
		t.Error("equal L-LSP classes are not shared")
	}
}

func TestPathsAndBlackholes(t *testing.T) {
	c := mustParse(t, router+`
routes:
  - {prefix: 1.0.0.0/8, entropy: true, paths: [{via: 10.0.0.2, push: 3}, {via: 10.0.2.2, push: [16, 17], weight: 256}]}
  - {prefix: 2.0.0.0/8, paths: [{via: 10.0.0.2, weight: 1}, {via: 10.0.2.2, port: b, push: [16, 17], weight: 256}]}
  - {prefix: 3.0.0.0/8, paths: {port: loop, push: 18, weight: 9}}
  - {prefix: 4.0.0.0/8, blackhole: true}
labels:
  - {in: 16, paths: [{via: 10.0.0.2, swap: 17}, {via: 10.0.0.2, swap: implicit-null}]}
  - {in: 17, pop: mpls, paths: [{via: 10.0.0.2}, {port: loop, weight: 2}]}
`)
	addr, prefix := netip.MustParseAddr, netip.MustParsePrefix
	a, b, loop := NextHop{0, 0, addr("10.0.0.2")}, NextHop{1, 8, addr("10.0.2.2")}, NextHop{Port: 2}
	both := []Path{{nil, a, 1}, {[]uint32{16, 17}, b, 256}}
	equal(t, c.Routes, []Route{
		{Prefix: prefix("1.0.0.0/8"), NextHop: a, Paths: both, Entropy: true},
		{Prefix: prefix("2.0.0.0/8"), NextHop: a, Paths: both},
		{Prefix: prefix("3.0.0.0/8"), NextHop: loop, Push: []uint32{18}},
		{Prefix: prefix("4.0.0.0/8"), NextHop: NextHop{Port: NoPort}, Blackhole: true},
	})
	equal(t, c.Labels, []Label{
		{In: 16, Swap: []uint32{17}, NextHop: a, Paths: []Path{{[]uint32{17}, a, 1}, {nil, a, 1}}, Payload: PayloadIP, CopyECN: true},
		{In: 17, NextHop: a, Paths: []Path{{nil, a, 1}, {nil, loop, 2}}, CopyECN: true},
	})
	if &c.Routes[0].Paths[0] != &c.Routes[1].Paths[0] {
		t.Error("equal paths are not shared")
	}
	roundTrip(t, c)
}

func TestDomainsAndPseudowire(t *testing.T) {
	c := mustParse(t, `
pcn: {dscp: EF, encoding: baseline}
ports:
  - {name: ac, pseudowire: {push: [3, 99], via: 10.0.0.0, dscp: EF, control_word: on}}
  - {name: core, addresses: 10.0.0.1/31, domain: far}
mpls:
  domains:
    - {name: far, classes: [{not_cm: 2, cm: 3}, {dscp: EF, nm: 0, pm: 1}]}
`)
	equal(t, *c.Ports[0].Pseudowire, Pseudowire{[]uint32{99}, NextHop{1, 0, netip.MustParseAddr("10.0.0.0")}, true, 46})
	equal(t, c.Ports[1].Domain, 1)
	equal(t, c.MPLS.Domains[1], Domain{"far", []Class{
		{ClassPCN, []uint8{46}, NoTC, NoTC, NoTC, NoTC, NoTC, NoTC, 0, NoTC, 1},
		{ClassECN, nil, NoTC, 2, 3, NoTC, NoTC, NoTC, NoTC, NoTC, NoTC},
	}})
}

const (
	sampleYAML = `pcn: {dscp: [EF]}
ports:
  - name: wést
    wire: east
    meter: &m {excess: {rate: 9999999999999, depth: 64000}}
  - name: east
    meter: {<<: *m, overhead: 24}
`
	sampleJSON = `{"pcn": {"dscp": [46]}, "mpls": null, "ports": [
	{"name": "w\u00e9st", "wire": "east", "meter": {"excess": {"rate": 9999999999999, "depth": 6.4e4}}},
	{"name": "east", "meter": {"overhead": 24.0, "excess": {"rate": "9.999999999999T", "depth": "64kB"}}}]}`
	sampleTOML = `pcn.dscp = ["EF"]
[[ports]]
name = "wést"
wire = "east"
meter = {excess = {rate = 9_999_999_999_999, depth = 64000}}
[[ports]]
name = "east"
[ports.meter.excess]
rate = 9999999999999
depth = "62.5KiB"
[ports.meter]
overhead = 0x18
`
)

func TestFormatsAndEncodingsAgree(t *testing.T) {
	want := settings(mustParse(t, sampleYAML))
	equal(t, want.Ports[1].Meter, Meter{Overhead: 24, Excess: Bucket{Rate: 9999999999999, Depth: 64000}})
	for name, text := range map[string]string{"a": sampleYAML, "a.JSON": sampleJSON, "a.toml": sampleTOML} {
		for _, enc := range []encoding.Encoding{
			unicode.UTF8, unicode.UTF8BOM,
			unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
			unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
			utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
		} {
			for _, lineEnd := range []string{"\n", "\r\n", "\r"} {
				data, err := enc.NewEncoder().Bytes([]byte(strings.ReplaceAll(text, "\n", lineEnd)))
				succeeds(t, err)
				c, err := Parse(name, data)
				if err != nil {
					t.Fatalf("%v, %q: %v", enc, lineEnd, err)
				}
				equal(t, settings(c), want)
			}
		}
	}
}

func TestLoadMissingFile(t *testing.T) {
	_, err := Load(filepath.Join(t.TempDir(), "none.yaml"))
	wantProblems(t, err, "none.yaml: cannot be read: no such file")
	equal(t, errors.Is(err, fs.ErrNotExist), true)
}

func TestEnvironment(t *testing.T) {
	for name, value := range map[string]string{
		"PCND_DPDK_BURST": "8", "PCND_DPDK_EAL_ARGS": "--vdev net_null0,size=64", "PCND_DPDK_WORKERS": "[2, 3]",
		"PCND_PCN_DSCP": "EF, af41", "PCND_PORTS_1_METER_EXCESS_RATE": "8Mbit", "PCND_MPLS_COPY_ECN": "false",
		"PCND_API_SOCKET": "", "PCND_OTHER": "1", "PCND_DPDK_BRUST": "9",
	} {
		t.Setenv(name, value)
	}
	c := mustParse(t, wire+"dpdk: {burst: 64, idle: sleep}\nmpls:\n")
	equal(t, c.DPDK, DPDK{[]int{2, 3}, "auto", 8, "auto", "sleep", []string{"--vdev", "net_null0,size=64"}})
	equal(t, c.PCN.DSCP, []uint8{46, 34})
	equal(t, c.Ports[1].Meter.Excess, Bucket{Rate: 8e6, Depth: 10000})
	equal(t, c.MPLS.CopyECN, false)
	equal(t, c.API.Socket, DefaultSocket())
	wantLines(t, c.Warnings, "PCND_DPDK_BRUST: names no key*PCND_DPDK_BURST")

	t.Setenv("PCND_DPDK_BURST", "300")
	t.Setenv("PCND_DPDK_WORKERS", "2-5")
	t.Setenv("PCND_PORTS_2_MTU", "1500")
	_, err := Parse("t.yaml", []byte(wire))
	wantProblems(t, err, "PCND_PORTS_2_MTU: the file has no such list item", "PCND_DPDK_BURST: dpdk.burst: *1 to 256", "PCND_DPDK_WORKERS: *several values")
}

func TestRequireDevices(t *testing.T) {
	c := mustParse(t, "ports:\n- {name: a, device: eth0, wire: b}\n- {name: b}")
	wantProblems(t, c.RequireDevices(), `t.yaml:3: ports[1]: device is missing from port "b"`)
}

func TestCheckLive(t *testing.T) {
	c := mustParse(t, wire)
	succeeds(t, c.CheckLive(mustParse(t, pcnOn+"ports: [{name: west, side: outside, addresses: 10.0.0.1/8}, {name: east, meter: {excess: {rate: 1M}}}]")))
	wantProblems(t, c.CheckLive(mustParse(t, "ports: [{name: east}, {name: west}]")), `ports: changing it from ["west" "east"] to ["east" "west"] needs a restart`)
	wantProblems(t, c.CheckLive(mustParse(t, `
dpdk: {workers: 1, hugepages: off, burst: 8, simd: avx2, idle: sleep, eal_args: -v}
api: {socket: /x}
ports: [{name: west}, {name: east, device: eth0, queues: 2, mtu: 1500, mac: "02:00:00:00:00:01"}]`)),
		"dpdk.workers", "dpdk.hugepages", "dpdk.burst: *32 to 8", "dpdk.simd", "dpdk.idle", "dpdk.eal_args", "api.socket",
		"t.yaml:4: ports[1].device", "ports[1].queues", "ports[1].mtu: *unset to 1500", "ports[1].mac")
}
