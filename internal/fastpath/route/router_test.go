package route_test

import (
	"net/netip"
	"testing"

	"pcnd/internal/base/packet"
	"pcnd/internal/testenv/rig"
)

// A frame from rig.IPv4 or rig.IPv6 leaves this router with the MACs that it came with.
const router = `
ports:
  - {name: a, mac: "02:00:00:00:00:02", addresses: [192.0.2.254/24, "2001:db8:1::fe/64"]}
  - {name: b, mac: "02:00:00:00:00:01", addresses: [10.0.1.1/24]}
neighbours: [{address: 10.0.1.2, mac: "02:00:00:00:00:02"}]
routes: [{prefix: 0.0.0.0/0, via: 10.0.1.2}, {prefix: "::/0", via: 10.0.1.2}]
`

var addr = netip.MustParseAddr

func between(src, dst string) packet.Packet {
	p := rig.IPv4(0)
	p.Src, p.Dst = addr(src), addr(dst)
	return p
}

func forwarded(p packet.Packet) rig.Case {
	in := p.Bytes()
	p.TTL--
	return rig.Case{In: in, Out: p.Bytes()}
}

func TestRFC1812HeadersAreValidated(t *testing.T) {
	r, p := rig.New(t, router), rig.IPv4(0)
	p.Options = []byte{7, 7, 4, 0, 0, 0, 0, 0} // record route, which is passed on as it is
	r.Expect(t, forwarded(p))

	// Each but the first keeps the checksum right, by an opposite change to another field.
	for name, spoil := range map[string]func(ip []byte){
		"checksum":                  func(ip []byte) { ip[10] ^= 1 },
		"version":                   func(ip []byte) { ip[0], ip[4] = ip[0]-0x10, ip[4]+0x10 },
		"header length":             func(ip []byte) { ip[0], ip[4] = ip[0]-1, ip[4]+1 },
		"shorter than its header":   func(ip []byte) { ip[3], ip[5] = 19, ip[5]+ip[3]-19 },
		"longer than what has come": func(ip []byte) { ip[3], ip[9] = ip[3]+1, ip[9]-1 },
	} {
		t.Run(name, func(t *testing.T) {
			frame := rig.IPv4(0).Bytes()
			spoil(frame[14:])
			r.Expect(t, rig.Case{In: frame, Drop: "malformed"})
		})
	}
	whole := rig.IPv6(0).Bytes()
	r.Expect(t, rig.Case{In: whole[:len(whole)-1], Drop: "malformed"})
}

func TestRFC1812MartiansAreNotForwarded(t *testing.T) {
	r := rig.New(t, router)
	for sound, martians := range map[string][]string{
		"198.51.100.1":  {"0.0.0.0", "0.1.2.3", "127.0.0.1", "169.254.0.1", "224.0.0.1", "240.0.0.1", "255.255.255.255"},
		"2001:db8:2::1": {"::", "::1", "ff0e::1"},
	} {
		r.Expect(t, forwarded(between(sound, sound)))
		for _, martian := range martians {
			r.Expect(t, rig.Case{In: between(martian, sound).Bytes(), Drop: "martian"})
			r.Expect(t, rig.Case{In: between(sound, martian).Bytes(), Drop: "martian"})
		}
	}
	r.Expect(t, rig.Case{In: between("fe80::1", "2001:db8:2::1").Bytes(), Drop: "martian"})
	if out := r.Send(between("2001:db8:1::1", "fe80::9").Bytes()); len(out) != 0 {
		t.Errorf("a packet to a link-local address left as %x", out)
	}
}

func TestRFC1812BroadcastsAreNotForwarded(t *testing.T) {
	r, p := rig.New(t, router), rig.IPv4(0)
	for _, p.DstMAC = range []packet.MAC{{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}, {1, 0, 0x5e, 0, 0, 1}, {2, 5: 9}} {
		r.Expect(t, rig.Case{In: p.Bytes(), Drop: "not_for_us"})
	}
	if out := r.Send(between("192.0.2.1", "10.0.1.255").Bytes()); len(out) != 0 {
		t.Errorf("a directed broadcast led to %x", out)
	}
}

func TestRFC1812TTL(t *testing.T) {
	r := rig.New(t, router)
	for _, p := range rig.IPv4And6(0) {
		p.TTL = 2
		r.Expect(t, forwarded(p))
		for p.TTL = range uint8(2) {
			for _, f := range r.Send(p.Bytes()) {
				if f.Port != 0 {
					t.Errorf("TTL %d left as %x", p.TTL, f.Data)
				}
			}
		}
	}
	if s := r.Stats(); s.Drops["ttl_expired"] != 4 || s.SlowPath.TimeExceeded != 4 {
		t.Errorf("want 4 expired and answered, got %v and %+v", s.Drops, s.SlowPath)
	}
}
