package queue_test

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pcnd/internal/base/packet"
	"pcnd/internal/testenv/rig"
)

const cs6, cs7 = 48 << 2, 56 << 2

// ethernet returns a frame with an EtherType or a length, and then the given bytes.
func ethernet(etherType uint16, payload ...byte) []byte {
	data := append(binary.BigEndian.AppendUint16(ip(0)[:12], etherType), payload...)
	return append(data, make([]byte, size-len(data))...)
}

func tagged(data []byte) []byte {
	return slices.Concat(data[:12], []byte{0x88, 0xa8, 0, 1, 0x81, 0, 0, 2}, data[12:])
}

func icmpv6(kind byte) []byte {
	data := sized(rig.IPv6(0), size)
	data[14+6], data[14+40] = 58, kind
	return data
}

// fromHost returns a full frame from one of many hosts.
func fromHost(host int, ds uint8) []byte {
	p := rig.IPv4(ds)
	p.Src = netip.AddrFrom4([4]byte{10, 0, 0, byte(host)})
	return sized(p, 1514)
}

var (
	arp, lacp = ethernet(0x0806), ethernet(0x8809, 1, 1)

	linkProtocols = [][]byte{
		arp, lacp, icmpv6(135),
		ethernet(0x88cc),                     // LLDP
		ethernet(38, 0x42, 0x42, 3),          // STP
		ethernet(80, 0xfe, 0xfe, 3, 0x83, 8), // IS-IS
	}
)

func TestWhatIsControl(t *testing.T) {
	inSession := rig.IPv4(0, packet.Label{Value: 0x42420, TC: 1, TTL: 64}) // its label reads as STP's LLC
	inSession.Session = 1
	for _, aqm := range []string{"dualpi2", "fifo"} {
		r := rig.New(t, shaped(link+", aqm: "+aqm))
		for want, frames := range map[string][][]byte{
			"Control": append([][]byte{
				icmpv6(133), icmpv6(137), ip(cs6), ip(cs7), ip(cs6 | ect1), rig.IPv6(cs6).Bytes(), rig.IPv6(cs7 | ect0).Bytes(),
				ethernet(50, 0xaa, 0xaa, 3, 0, 0, 0x0c, 1, 0x0b), // PVST+
				ethernet(0x8870, 0xfe, 0xfe, 3, 0x83),            // IS-IS in a jumbo frame
			}, linkProtocols...),
			"Classic": {
				icmpv6(128), icmpv6(132), icmpv6(138), ip(cs5), ip(cs6 + 4), ethernet(0x88b5, 0x42, 0x42, 3),
				ethernet(50, 0xaa, 0xaa, 3, 0, 0, 0, 8, 0), labelled(100, 6, cs6), inSession.Bytes(),
			},
		} {
			for _, data := range frames {
				equal(t, fmt.Sprintf("%s: %x", aqm, data[12:24]), laneOf(r, data), want)
				equal(t, fmt.Sprintf("%s: tagged %x", aqm, data[12:24]), laneOf(r, tagged(data)), want)
			}
		}
		for _, cut := range [][]byte{arp[:13], ethernet(38, 0x42, 0x42, 3)[:16], icmpv6(135)[:54]} {
			was := queueOf(r).Control.Arrived
			r.Send(cut)
			equal(t, fmt.Sprintf("control frames in %x", cut), queueOf(r).Control.Arrived, was)
		}
	}
}

const routed = `
ports:
  - {name: west, mac: "02:00:00:00:00:02", addresses: [192.0.2.254/24, "2001:db8:1::fe/64"]}
  - {name: east, addresses: [198.51.100.254/24, "2001:db8:2::fe/64"], queue: {` + link + `}}`

func TestControlFollowsTheConfiguration(t *testing.T) {
	const network = "mpls: {classes: [{dscp: [CS6, CS7], tc: 6}, {tc: 0}]}\n"
	for _, c := range []struct {
		name, config string
		data         []byte
		want         string
	}{
		{"a label of the class", network + shaped(link), labelled(100, 6, 0), "Control"},
		{"a label of another", network + shaped(link), labelled(100, 0, cs6), "Classic"},
		{"pushed into the class", network + shaped(link) + "routes: [{prefix: 0.0.0.0/0, push: [100]}]", ip(cs7), "Control"},
		{"pushed into the catch-all", shaped(link) + "routes: [{prefix: 0.0.0.0/0, push: [100]}]", ip(cs7), "Classic"},
		{"ND that is routed", routed + `
neighbours: [{address: "2001:db8:2::1", mac: "02:00:00:00:00:09"}]`, icmpv6(135), "Classic"},
		{"out of a pseudowire", shaped(link) + "labels: [{in: 100, pop: ethernet}]", slices.Concat(labelled(100, 0, 0)[:18], arp), "Control"},
		{"in l4s_dscp", shaped(link + ", l4s_dscp: [CS6]"), ip(cs6), "L"},
		{"in pcn.dscp", "pcn: {dscp: [CS6]}\n" + shaped(link), ip(cs6 | 2), "PCN"},
	} {
		r := rig.New(t, c.config)
		r.Advance(time.Minute) // past a routed port's announcements
		equal(t, c.name, laneOf(r, c.data), c.want)
	}
}

func TestTheNodesOwnRequestsAreControl(t *testing.T) {
	r := rig.New(t, routed)
	out := burst(r, [][]byte{ip(0), rig.IPv6(0).Bytes()})
	kinds := map[uint16]bool{}
	for _, f := range out {
		if f.Port == 1 {
			kinds[binary.BigEndian.Uint16(f.Data[12:])] = true
		}
	}
	equal(t, "ARP and IPv6 were sent", kinds[0x0806] && kinds[0x86dd], true)
	equal(t, "control frames", queueOf(r).Control.Forwarded.Packets, r.Stats().Ports["east"].TxPackets)
}

func TestControlGoesFirst(t *testing.T) {
	r := rig.New(t, pcnOn+shaped(link))
	wantOrder(t, burst(r, [][]byte{ip(notECT), ip(ect1), ip(nm), arp, ip(cs6), ip(nm), ip(cs6)}), 3, 4, 6, 2, 5, 1, 0)
}

// sparse returns a source of ten frames a second for each.
func sparse(frames ...[]byte) (sources []source) {
	for _, data := range frames {
		sources = append(sources, source{data, 10.0 / linkPPS})
	}
	return sources
}

func TestControlCrossesAnOverloadedQueue(t *testing.T) {
	control := sparse(append([][]byte{ip(cs6), ip(cs7)}, linkProtocols...)...)
	for _, aqm := range []string{"dualpi2", "fifo"} {
		r := rig.New(t, pcnOn+shaped(link+", aqm: "+aqm))
		outcomes := offer(t, r, 0, 5*time.Second, append(control, source{ip(nm), 1.5}, source{ip(ect1), 1}, source{ip(notECT), 1})...)
		for i, f := range outcomes[:len(control)] {
			if f.out != f.sent || f.delay() > 2*slot {
				t.Errorf("%s: of %x, %g of %g crossed, in %v", aqm, control[i].data[12:16], f.out, f.sent, f.delay())
			}
		}
	}
}

func TestControlFloodIsBounded(t *testing.T) {
	for _, c := range []struct {
		name                 string
		calls, data          float64 // offered
		control, pcn, others float64 // shares of the link
	}{
		{"alone", 0, 0, 1, 0, 0},
		{"beside data", 0, 2, 0.2, 0, 0.8},
		{"beside calls", 0.8, 0, 0.2, 0.8, 0},
		{"beside too many calls", 2, 0, 0.05, 0.95, 0},
		{"beside both", 2, 2, 0.05, 0.9, 0.05},
	} {
		r := rig.New(t, pcnOn+shaped(link+", aqm: fifo"))
		got := shares(r, 5*time.Second, source{arp, 2}, source{ip(nm), c.calls}, source{ip(notECT), c.data})
		for i, want := range []float64{c.control, c.pcn, c.others} {
			near(t, fmt.Sprint(c.name, ": share ", i), got[i], want, 0.06)
		}
		s := queueOf(r).Control
		equal(t, c.name+": control_queue_full", r.Stats().Drops["control_queue_full"], s.Arrived-s.Presented)
		equal(t, c.name+": presented", s.Presented, s.Forwarded.Packets+s.Backlog.Packets)
	}
}

func TestFloodOfOneKindSparesTheOthers(t *testing.T) {
	var hosts []source
	for host := range 64 {
		hosts = append(hosts, source{fromHost(host, cs6), 0.003})
	}
	for name, c := range map[string]struct{ flood, spared []source }{
		"CS6 from a host":     {[]source{{ip(cs6), 2}}, sparse(arp, lacp, icmpv6(136), ip(cs7), sized(rig.IPv6(cs6), size))},
		"CS6 from many hosts": {hosts, sparse(arp, lacp)},
		"ARP":                 {[]source{{arp, 2}}, sparse(lacp, icmpv6(136), ip(cs6))},
	} {
		r := rig.New(t, pcnOn+shaped(link))
		outcomes := offer(t, r, 0, 5*time.Second, slices.Concat(c.spared, c.flood, []source{{ip(nm), 0.8}, {ip(notECT), 1}})...)
		for i, f := range outcomes[:len(c.spared)] {
			if f.out != f.sent || f.delay() > 100*time.Millisecond {
				t.Errorf("beside %s: of %x, %g of %g crossed, in %v", name, c.spared[i].data[12:16], f.out, f.sent, f.delay())
			}
		}
		if r.Stats().Drops["control_queue_full"] == 0 {
			t.Errorf("%s was no flood", name)
		}
	}
}

// On a fast link, mbufs run out before bytes do.
func TestControlFloodLeavesMbufsForTheOthers(t *testing.T) {
	r := rig.New(t, shaped("rate: 1Mbit, buffer: 100MB"))
	r.Send(slices.Concat(times(2000, ip(cs6)), times(2000, sized(rig.IPv4(cs7), 9000)), times(2000, arp))...)
	lost := r.Stats().Drops["control_queue_full"]
	if held := queueOf(r).Control.Backlog.Packets; held > 1024 || held+lost < 5999 {
		t.Errorf("%d wait, and %d were dropped", held, lost)
	}
	r.Send(times(20, lacp)...)
	equal(t, "LACP frames lost", r.Stats().Drops["control_queue_full"]-lost, 0)
	r.Drain()
}
