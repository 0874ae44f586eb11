package slowpath

import (
	"slices"
	"testing"
	"time"

	"pcnd/internal/config"
)

// FuzzHandle checks that no frame panics, goes uncounted or earns an unsound answer.
func FuzzHandle(f *testing.F) {
	for _, frame := range [][]byte{
		nil, viaAnswers, arp(0, 1, hostMAC, host4, "10.0.0.1"),
		nd(135, 0, host6, us6, us6, option(1, hostMAC)...), nd(136, 0x60, host6, us6, host6, option(2, hostMAC)...),
		framed(icmpOfType(host4, "10.0.0.1", 8, 9)), framed(icmpOfType(us6, far6, 129, 99)), transit(9),
		framed(packet(host6, us6, 60, []byte{44, 0, 1, 4, 0, 0, 0, 0, 17, 0, 0, 1, 0, 0, 0, 1})),
		labelled(udp(host6, far6, 9), 101, labelELI, 99), labelled(udp(host4, far4, 9), slices.Repeat([]uint32{0}, 200)...),
	} {
		for kind := range uint8(KindNoRoute + 1) {
			f.Add(kind, int8(lan), int16(100), true, frame)
			f.Add(kind, int8(west), int16(0), false, frame)
		}
	}
	cfg := parse(f, node)
	f.Fuzz(func(t *testing.T, kind uint8, port int8, mtu int16, seal bool, frame []byte) {
		if seal {
			frame = sealed(frame)
		}
		checkHandled(t, cfg, Punt{Kind(kind), int(port), frame, via, int(mtu), false})
	})
}

// sealed puts a frame's checksums right, without which few changed frames would get past them.
func sealed(b []byte) []byte {
	b = slices.Clone(b)
	f, _ := parseFrame(0, b)
	ip := f.payload
	for bottom := f.etherType != etherMPLS; !bottom && len(ip) >= 4; ip = ip[4:] {
		bottom = ip[2]&1 == 1
	}
	d, ok := parseIPv6(ip)
	if len(ip) >= ipv4Len && ip[0]>>4 == 4 {
		clear(ip[10:12])
		be.PutUint16(ip[10:], checksum(ip[:min(len(ip), int(ip[0]&0xf)*4)], 0))
		d, ok = parseIPv4(ip)
	}
	if ok && len(d.upper) >= icmpLen {
		sum := d.upper[6:8] // UDP's
		if d.isICMP() {
			sum = d.upper[2:4]
		}
		clear(sum)
		be.PutUint16(sum, upperChecksum(d.src, d.dst, d.protocol, d.upper))
	}
	return b
}

// This is no seed, as the fuzzer would spend its time on copies of it.
func TestLongestFrameIsHandled(t *testing.T) {
	frame := append(framed(icmpOfType(host6, us6, 128, 65527)), make([]byte, 196555)...)
	checkHandled(t, parse(t, node), Punt{KindLocal, lan, frame, via, 0, false})
}

func checkHandled(t *testing.T, cfg *config.Config, punt Punt) {
	r := rigOf(t, cfg)
	r.sendTo(neighbour6, transit(1))
	before := r.Counters()
	out := r.punt(punt)
	if len(out) == 0 && r.Counters() == before {
		t.Fatal("the frame went uncounted")
	}
	for _, o := range out {
		if sent, _ := parseFrame(o.port, o.Data()); sent.etherType == etherIPv4 || sent.etherType == etherIPv6 {
			d, ok := sent.datagram()
			want(t, "sound", ok && (d.fragment || !d.isICMP() || d.validICMP()), true)
		}
	}
	r.wait(4 * time.Second)
	want(t, "held", r.Counters().Held, 0)
}
