package offline_test

import (
	"bytes"
	"net/netip"
	"strings"
	"testing"

	"pcnd/internal/base/frame"
	"pcnd/internal/base/packet"
	"pcnd/internal/config"
	"pcnd/internal/fastpath/route"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/rig"
)

// withHost has a wire from port 0, routed ports 2 and 3, and port 4 with a host.
const withHost = `pcn: {dscp: [EF]}
mpls: {ttl: uniform, classes: [{dscp: EF, nm: 5, thm: 6, etm: 7}]}
ports:
  - {name: west, wire: east}
  - {name: east}
  - {name: a, addresses: 10.1.0.1/24}
  - {name: b, addresses: 10.2.0.1/24}
  - {name: c, host: c0}
neighbours: [{address: 10.1.0.2, mac: "02:00:00:00:01:02"}, {address: 10.2.0.2, mac: "02:00:00:00:02:02"}]
`

func TestLearntEntriesActAsStaticOnesButLeaveWiresAlone(t *testing.T) {
	const entries = `routes:
  - {prefix: 198.51.100.0/24, push: [100], via: 10.1.0.2}
  - {prefix: "::/0", paths: [{via: 10.1.0.2, push: [101]}, {via: 10.2.0.2}]}
labels:
  - {in: 16, swap: [0], via: 10.1.0.2, payload: ip}
  - {in: 17, pop: ip}
  - {in: 18, payload: ip, paths: [{via: 10.1.0.2, swap: [102]}, {via: 10.2.0.2, swap: [implicit-null]}]}
`
	learnt, static := rig.New(t, withHost), rig.New(t, withHost+entries)
	for i := range static.Config.Routes {
		testenv.Must(t, learnt.Node.Change(route.Change{Learnt: true, Route: &static.Config.Routes[i]}))
	}
	for i := range static.Config.Labels {
		testenv.Must(t, learnt.Node.Change(route.Change{Learnt: true, Label: &static.Config.Labels[i]}))
	}
	packets := rig.IPv4And6(efNM)
	for label := range uint32(3) {
		packets = append(packets, rig.IPv4(efNM, packet.Label{Value: 16 + label, TC: 7, TTL: 9}))
	}
	for _, model := range []string{"uniform", "pipe"} {
		config := strings.Replace(withHost, "uniform", model, 1)
		learnt.Apply(config)
		static.Apply(config + entries)
		for _, p := range packets {
			in := frame.Frame{Port: 4, Data: p.Bytes()}
			got, want := learnt.Run(in), static.Run(in)
			if len(got) != 1 || got[0].Port != want[0].Port || !bytes.Equal(got[0].Data, want[0].Data) {
				t.Errorf("%s: %+v left as %v, want %v", model, p, got, want)
			}
			if crossed := learnt.Send(p.Bytes()); len(crossed) != 1 || crossed[0].Port != 1 || !bytes.Equal(crossed[0].Data, p.Bytes()) {
				t.Errorf("%s: %+v crossed the wire as %v", model, p, crossed)
			}
		}
	}
}

func TestAFloodOfOneKindLeavesLinuxsOtherShares(t *testing.T) {
	r := rig.New(t, withHost)
	own := rig.IPv4(0).Dst
	testenv.Must(t, r.Node.Change(route.Change{Learnt: true, End: route.ToHost, Route: &config.Route{Prefix: netip.PrefixFrom(own, 32)}}))
	to := func(port uint16) []byte {
		p := rig.IPv4(0)
		p.DstPort = port
		return p.Bytes()
	}
	multicast := rig.IPv4(0)
	multicast.DstMAC, multicast.Dst = packet.MAC{1, 0, 0x5e, 0, 0, 9}, netip.MustParseAddr("239.0.0.9")
	const flood = 2000
	// All come at one time, so each share gives only its burst.
	for _, c := range []struct {
		name  string
		data  []byte
		taken uint64
	}{{"multicast", multicast.Bytes(), 64}, {"UDP", to(53), 512}, {"BFD", to(3784), 512}, {"LDP, in BFD's share", to(646), 0}} {
		before := r.Stats()
		for range flood {
			r.Run(frame.Frame{Port: 4, Data: c.data})
		}
		after := r.Stats()
		if taken := after.Consumed - before.Consumed; taken != c.taken || after.Drops["slow_path_limit"]-before.Drops["slow_path_limit"] != flood-taken {
			t.Errorf("%s: Linux was given %d, want %d; drops: %v", c.name, taken, c.taken, after.Drops)
		}
	}
}
