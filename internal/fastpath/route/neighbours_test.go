package route_test

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pcnd/internal/base/packet"
	"pcnd/internal/testenv/rig"
)

// lan makes the messages of hosts on the first port, which has VLAN 7.
type lan struct {
	subnet          netip.Prefix
	request, answer func(from, to netip.Addr) []byte
}

const taggedLink = "\x02\x00\x00\x00\x00\x02" + "\x02\x00\x00\x00\x00\xaa" + "\x81\x00\x00\x07"

func arp(op byte) func(from, to netip.Addr) []byte {
	return func(from, to netip.Addr) []byte {
		link := []byte(taggedLink)
		return slices.Concat(link, []byte{8, 6, 0, 1, 8, 0, 6, 4, 0, op}, link[6:12], from.AsSlice(), link[:6], to.AsSlice())
	}
}

func nd(kind, flags, option byte) func(from, to netip.Addr) []byte {
	return func(from, to netip.Addr) []byte {
		link, target := []byte(taggedLink), map[byte]netip.Addr{135: to, 136: from}[kind]
		body := slices.Concat(from.AsSlice(), to.AsSlice(), []byte{kind, 0, 0, 0, flags, 0, 0, 0}, target.AsSlice(), []byte{option, 1}, link[6:12])
		binary.BigEndian.PutUint16(body[34:], rig.Checksum(append(body, 0, 32, 0, 58))) // with the length and next header
		return slices.Concat(link, []byte{0x86, 0xdd, 0x60, 0, 0, 0, 0, 32, 58, 255}, body)
	}
}

// host returns the nth address of the subnet. The router has the first.
func (l lan) host(n int) netip.Addr {
	b := l.subnet.Addr().AsSlice()
	b[len(b)-2], b[len(b)-1] = byte(n>>8), byte(n)
	a, _ := netip.AddrFromSlice(b)
	return a
}

func eachLAN(t *testing.T, test func(t *testing.T, l lan, open func() *rig.Rig)) {
	t.Helper()
	for name, l := range map[string]lan{
		"ARP": {netip.MustParsePrefix("10.0.0.1/16"), arp(1), arp(2)},
		"ND":  {netip.MustParsePrefix("2001:db8::1/64"), nd(135, 0, 1), nd(136, 0x60, 2)},
	} {
		t.Run(name, func(t *testing.T) {
			test(t, l, func() *rig.Rig {
				return rig.New(t, `ports: [{name: a, vlan: 7, mac: "02:00:00:00:00:02", addresses: ["`+l.subnet.String()+`"]}]`)
			})
		})
	}
}

// towards is a packet that the router must send to a host.
func (l lan) towards(host netip.Addr) []byte {
	p := between(l.host(9).String(), host.String())
	p.Tags = []packet.Tag{{ID: 7}}
	return p.Bytes()
}

func TestAnswersGetPastAFlood(t *testing.T) {
	eachLAN(t, func(t *testing.T, l lan, open func() *rig.Rig) {
		us, hop := l.host(1), l.host(2)
		for name, noise := range map[string]func(n int) []byte{
			"requests":        func(n int) []byte { return l.request(l.host(1000+n), l.host(3)) },
			"unasked answers": func(n int) []byte { return l.answer(l.host(1000+n), us) },
			"the hop's own":   func(int) []byte { return l.request(hop, l.host(3)) },
		} {
			r := open()
			answerAmidFlood := func() {
				var frames [][]byte
				for n := range 500 {
					frames = append(frames, noise(n))
				}
				r.Send(append(frames, l.answer(hop, us))...)
			}
			r.Send(l.towards(hop))
			if answerAmidFlood(); r.Stats().SlowPath.Released != 1 {
				t.Errorf("%s: the next hop was not resolved: %+v", name, r.Stats().SlowPath)
			}
			r.Advance(30500 * time.Millisecond) // it is probed
			answerAmidFlood()
			r.Advance(10 * time.Second)
			if r.Send(l.towards(hop)); r.Stats().SlowPath.Solicitations != 2 || r.Stats().Drops["slow_path_limit"] < 2*(500-64) {
				t.Errorf("%s: want the hop confirmed and the flood limited: %+v, %v", name, r.Stats().SlowPath, r.Stats().Drops)
			}
		}
	})
}

func TestAwaitedAnswersAreLimitedToo(t *testing.T) {
	eachLAN(t, func(t *testing.T, l lan, open func() *rig.Rig) {
		r := open()
		r.Send(l.towards(l.host(2)))
		answer := l.answer(l.host(2), l.host(1))
		answer[len(taggedLink)+2] ^= 0x0f // spoils ARP's hardware type
		answer[len(answer)-1] ^= 0x0f     // and ND's checksum, so that the question stays open
		r.SendCopies(1000, answer)
		if s := r.Stats(); s.SlowPath.Malformed != 64+256 || s.Drops["slow_path_limit"] != 1000-64-256 {
			t.Errorf("want a burst and the reserve taken, got %+v and %v", s.SlowPath, s.Drops)
		}
	})
}

func TestLabelledPacketsThatWaitedAreMetered(t *testing.T) {
	const nm, etm = 5, 7
	for name, c := range map[string]struct {
		route  string
		lastTC uint8
	}{
		"E-LSP": {"", etm},
		// This TC is not-PCN here, so the port's classes must not be used to mark it.
		"L-LSP": {", l_lsp: {dscp: EF, not_pcn: 5, nm: 3, thm: 2, etm: 1}", nm},
	} {
		t.Run(name, func(t *testing.T) {
			r := rig.New(t, `
pcn: {dscp: [EF]}
mpls: {classes: [{dscp: [EF], not_pcn: 4, nm: 5, thm: 6, etm: 7}, {tc: 0}]}
ports: [{name: a, vlan: 7, mac: "02:00:00:00:00:02", addresses: [10.0.0.1/16], meter: {excess: {rate: 8kbit, depth: 1600}}}]
routes: [{prefix: 198.51.100.0/24, via: 10.0.0.2, push: [100]`+c.route+`}]
`)
			p := rig.IPv4(map[uint8]uint8{etm: 0xba, nm: 0xb8}[c.lastTC])
			p.Tags, p.Size = []packet.Tag{{ID: 7}}, 1000
			r.Send(p.Bytes(), p.Bytes(), p.Bytes())
			out := r.Send(arp(2)(addr("10.0.0.2"), addr("10.0.0.1")))
			if len(out) != 3 {
				t.Fatalf("%d packets were released", len(out))
			}
			for i, want := range []uint8{nm, nm, c.lastTC} {
				if got, err := packet.Parse(out[i].Data); err != nil || got.Labels[0].TC != want {
					t.Errorf("packet %d has labels %v, want TC %d (%v)", i, got.Labels, want, err)
				}
			}
		})
	}
}
