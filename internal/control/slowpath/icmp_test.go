package slowpath

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"pcnd/internal/base/stats"
	"pcnd/internal/config"
)

const host4, far4, far6 = "10.0.0.2", "198.51.100.1", "2001:db9::9"

// labelled frames an IP packet under labels with TC 3 and TTL 1.
func labelled(ip []byte, labels ...uint32) []byte {
	var stack []byte
	for _, label := range labels {
		stack = be.AppendUint32(stack, label<<12|3<<9|1)
	}
	stack[len(stack)-2] |= 1
	return ether(0, etherMPLS, append(stack, ip...))
}

func TestEcho(t *testing.T) {
	for _, c := range []struct {
		src, dst       string
		request, reply byte
		routed         bool
	}{
		{far4, "10.1.0.1", 8, 0, true},
		{far6, us6, 128, 129, true},
		{"fe80::2", lanLinkLocal, 128, 129, false},
		{host6, lanLinkLocal, 128, 129, false},
	} {
		request := icmpOfType(c.src, c.dst, c.request, 8001)
		o := only(t, newRig(t, node).send(KindLocal, lan, append(framed(request), 0xee)))
		flow, m := o.icmp(t)
		want(t, "flow", flow, c.dst+">"+c.src)
		want(t, "type", m[0], c.reply)
		want(t, "payload", m[4:], request[len(request)-8005:])
		want(t, "routed", o.received, c.routed)
		want(t, "straight back", o.dstMAC() == hostMAC, !c.routed)
		d, _ := guessIP(o.Data()[ethLen:], config.PayloadUnknown)
		want(t, "DSCP without ECN", d.tos, 0x28)
	}
}

func TestAnAtomicFragmentIsAWholePing(t *testing.T) {
	echo := icmpOfType(far6, us6, 128, 8)[ipv6Len:]
	request := packet(far6, us6, 44, slices.Concat([]byte{58, 0, 0, 0, 0, 0, 0, 1}, echo))
	_, m := only(t, newRig(t, node).send(KindLocal, lan, framed(request))).icmp(t)
	want(t, "type", m[0], 129)
}

func TestIPv6EchoRepliesAreFragmentedToFit(t *testing.T) {
	check := func(out []output, mtu int, request []byte) {
		var whole []byte
		for i, o := range out {
			f := o.Layer(layers.LayerTypeIPv6Fragment).(*layers.IPv6Fragment)
			want(t, "fits", len(o.Data())-ethLen <= mtu, true)
			want(t, "offset", int(f.FragmentOffset)*8, len(whole))
			want(t, "more", f.MoreFragments, i < len(out)-1)
			whole = append(whole, f.Payload...)
		}
		want(t, "payload", whole[4:], request[ipv6Len+4:])
	}
	r := newRig(t, strings.Replace(node, "name: lan,", "name: lan, mtu: 1400,", 1))
	request := icmpOfType(far6, us6, 128, 3000)
	check(r.send(KindTooBig, lan, only(t, r.send(KindLocal, lan, framed(request))).Data()), 1492, request)
	request = icmpOfType("fe80::2", lanLinkLocal, 128, 3000)
	check(r.send(KindLocal, lan, framed(request)), 1400, request)
}

func TestErrors(t *testing.T) {
	const from4, from6 = "10.0.0.1>" + host4, us6 + ">" + host6
	options := []byte{6, 0, 1, 4, 0, 0, 0, 0}
	for _, c := range []struct {
		kind   Kind
		ip     []byte
		flow   string
		header [8]byte // checksum aside
		quote  int
	}{
		{KindExpired, udp(host4, far4, 1), from4, [8]byte{11}, 29},
		{KindExpired, withFlags(icmpOfType(host4, far4, 8, 1000), 0x2000), from4, [8]byte{11}, 548},
		{KindExpired, icmpOfType(host6, far6, 128, 2000), from6, [8]byte{3}, 1232},
		{KindNoRoute, udp(host4, far4, 1), from4, [8]byte{3}, 29},
		{KindNoRoute, udp(host6, far6, 1), from6, [8]byte{1}, 49},
		{KindTooBig, udp(host4, far4, 1472), from4, [8]byte{3, 4, 6: 5, 0xd4}, 548},
		{KindTooBig, udp(host6, far6, 1452), from6, [8]byte{2, 6: 5, 0xd4}, 1232},
		{KindTooBig, udp(host6, "ff0e::1", 1452), from6, [8]byte{2, 6: 5, 0xd4}, 1232},
		{KindLocal, udp(host4, "10.1.0.1", 1), "10.1.0.1>" + host4, [8]byte{3, 3}, 29},
		{KindLocal, udp(host6, us6, 1), from6, [8]byte{1, 4}, 49},
		{KindLocal, packet(host4, "10.0.0.1", 253, nil), from4, [8]byte{3, 2}, 20},
		{KindLocal, packet(host6, us6, layers.IPProtocolIPv6Destination, options), from6, [8]byte{4, 1, 7: 40}, 48},
	} {
		o := only(t, newRig(t, node).send(c.kind, lan, append(framed(c.ip), 0xee)))
		flow, m := o.icmp(t)
		want(t, "flow", flow, c.flow)
		want(t, "header", [8]byte{m[0], m[1], 4: m[4], m[5], m[6], m[7]}, c.header)
		want(t, "quote", m[8:], c.ip[:c.quote])
		want(t, "routed", o.received, true)
	}
}

func TestIPv6IsNeverToldLessThan1280(t *testing.T) {
	punt := Punt{Kind: KindTooBig, Frame: framed(udp(host6, far6, 1400)), UsableMTU: 900}
	_, m := only(t, newRig(t, node).punt(punt)).icmp(t)
	want(t, "MTU", be.Uint32(m[4:]), 1280)
}

func TestNoAnswerTo(t *testing.T) {
	suppressed, malformed := stats.SlowPath{Suppressed: 1}, stats.SlowPath{Malformed: 1}
	behindOptions := []byte{58, 0, 1, 4, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0}
	for name, c := range map[string]struct {
		kind  Kind
		frame []byte
		want  stats.SlowPath
	}{
		"an error":                {KindExpired, framed(icmpOfType(host4, far4, 3, 28)), suppressed},
		"an error behind options": {KindExpired, framed(packet(host6, far6, 60, behindOptions)), suppressed},
		"a redirect":              {KindExpired, framed(icmpOfType(host6, far6, 137, 40)), suppressed},
		"a later fragment":        {KindExpired, framed(withFlags(udp(host4, far4, 1), 1)), suppressed},
		"a later IPv6 fragment":   {KindExpired, framed(packet(host6, far6, 44, []byte{17, 0, 0, 8, 0, 0, 0, 1})), suppressed},
		"a multicast source":      {KindExpired, framed(udp("224.0.0.1", far4, 1)), suppressed},
		"a reserved source":       {KindExpired, framed(udp("240.0.0.1", far4, 1)), suppressed},
		"an unspecified source":   {KindExpired, framed(udp("::", far6, 1)), suppressed},
		"a broadcast source":      {KindLocal, framed(icmpOfType("10.0.255.255", "10.0.0.1", 8, 1)), suppressed},
		"multicast":               {KindExpired, framed(udp(host6, "ff0e::1", 1)), suppressed},
		"a subnet broadcast":      {KindExpired, framed(udp(host4, "10.1.0.255", 1)), suppressed},
		"a link broadcast":        {KindExpired, append(broadcastMAC[:], framed(udp(host4, far4, 1))[6:]...), suppressed},
		"our own packet":          {KindNoRoute, framed(udp("10.1.0.1", far4, 1)), suppressed},
		"too big without DF":      {KindTooBig, framed(withFlags(udp(host4, far4, 1), 0)), suppressed},
		"a bad header":            {KindExpired, flip(framed(udp(host4, far4, 1)), 24), malformed},
		"a bad echo":              {KindLocal, flip(framed(icmpOfType(host4, "10.0.0.1", 8, 1)), 42), malformed},
		"bad UDP":                 {KindLocal, flip(framed(udp(host4, "10.0.0.1", 1)), 42), malformed},
		"a fragmented echo":       {KindLocal, framed(withFlags(icmpOfType(host4, "10.0.0.1", 8, 8), 0x2000)), stats.SlowPath{Fragments: 1}},
		"an echo reply":           {KindLocal, framed(icmpOfType(host4, "10.0.0.1", 0, 1)), stats.SlowPath{Ignored: 1}},
		"another's link-local":    {KindLocal, framed(udp("fe80::2", "fe80::3", 1)), stats.SlowPath{Ignored: 1}},
		"a pseudowire":            {KindExpired, labelled(udp(host4, far4, 1), 103), suppressed},
		"a pseudowire beneath":    {KindExpired, labelled(udp(host4, far4, 1), 101, 103), suppressed},
		"not quite IPv4":          {KindExpired, labelled(flip(udp(host4, far4, 1), 10), 100), suppressed},
		"not quite IPv6":          {KindExpired, labelled(append(udp(host6, far6, 1), 0), 100), suppressed},
		"a stack without bottom":  {KindExpired, ether(0, etherMPLS, make([]byte, 262130)), malformed},
	} {
		r := newRig(t, node)
		want(t, name+": frames", len(r.send(c.kind, lan, c.frame)), 0)
		want(t, name, r.Counters(), c.want)
	}
}

func TestEachErrorHasItsOwnRate(t *testing.T) {
	r, frame := newRig(t, node+"icmp: {rate: 10}"), framed(udp(host4, far4, 1))
	for range 2 {
		for range 100 {
			r.send(KindExpired, lan, frame)
		}
		only(t, r.send(KindTooBig, lan, frame))
		r.wait(time.Second)
	}
	want(t, "counters", r.Counters(), stats.SlowPath{TimeExceeded: errorBurst + 10, RateLimited: 190 - errorBurst, TooBig: 2})
}

func TestErrorSources(t *testing.T) {
	const sources = "icmp: {source: [192.0.2.9, '2001:db8:f::9']}"
	v4, v6 := ether(7, etherIPv4, udp(host4, far4, 1)), ether(7, etherIPv6, udp(host6, far6, 1))
	for _, c := range []struct {
		yaml  string
		kind  Kind
		port  int
		frame []byte
		want  string
	}{
		{node + sources, KindExpired, core, v4, "10.1.0.1>" + host4},
		{node + sources, KindExpired, core, v6, us6 + ">" + host6},
		{strings.Replace(node, us6, "fe80::1", 1) + sources, KindExpired, core, v6, "2001:db8:f::9>" + host6},
		{node + sources, KindExpired, west, v4, "192.0.2.9>" + host4},
		{node, KindExpired, west, v4, "10.0.0.1>" + host4},
		{bareWire, KindTooBig, west, v4, far4 + ">" + host4},
	} {
		o := only(t, newRig(t, c.yaml).send(c.kind, c.port, c.frame))
		flow, _ := o.icmp(t)
		want(t, "flow", flow, c.want)
		want(t, "port", o.port, c.port)
		want(t, "routed", o.received, c.port != west)
		if c.port == west {
			want(t, "MACs swapped, tag kept", o.Data()[:18], slices.Concat(c.frame[6:12], c.frame[:6], c.frame[12:18]))
		}
	}
	r := newRig(t, bareWire)
	want(t, "frames", len(r.send(KindExpired, west, v4)), 0)
	want(t, "counters", r.Counters(), stats.SlowPath{NoSource: 1})
}

func TestLabelledErrorsGoOnwardWithTheStack(t *testing.T) {
	for _, c := range []struct {
		kind     Kind
		ip       []byte
		header   [8]byte
		extended bool
	}{
		{KindExpired, udp(host4, far4, 1), [8]byte{11, 5: 32}, true},
		{KindExpired, udp(host6, far6, 1000), [8]byte{3, 4: 16}, true},
		{KindTooBig, udp(host4, far4, 1472), [8]byte{3, 4, 5: 32, 5, 0xd4}, true},
		{KindTooBig, udp(host6, far6, 1452), [8]byte{2, 6: 5, 0xd4}, false},
	} {
		frame := labelled(c.ip, 100, labelELI, 0x12345)
		o := only(t, newRig(t, node).send(c.kind, lan, frame))
		want(t, "routed", o.received, true)
		want(t, "labels", o.Data()[12:26], []byte{0x88, 0x47, 0, 6, 0x42, 255, 0, 0, 0x72, 255, 0x12, 0x34, 0x53, 0})
		_, m := o.icmp(t)
		want(t, "header", [8]byte{m[0], m[1], 4: m[4], m[5], m[6], m[7]}, c.header)
		if !c.extended {
			want(t, "quote", m[8:], c.ip[:1232])
			continue
		}
		want(t, "quote", m[8:136], append(c.ip, make([]byte, 128)...)[:128])
		want(t, "extension's version and checksum", []uint16{be.Uint16(m[136:]), checksum(m[136:], 0)}, []uint16{0x2000, 0})
		want(t, "object", m[140:], append([]byte{0, 16, 1, 1}, frame[14:26]...))
	}
}

func TestAnLSPThatEndsHereDeliversWhatExpires(t *testing.T) {
	for _, c := range []struct {
		labels []uint32
		want   byte
	}{
		{[]uint32{101}, 0}, {[]uint32{0, 101, labelELI, 999}, 0},
		{[]uint32{100}, 11}, {[]uint32{102}, 11}, {[]uint32{101, 100}, 11},
	} {
		o := only(t, newRig(t, node).send(KindExpired, lan, labelled(icmpOfType(host4, "10.1.0.1", 8, 1), c.labels...)))
		_, m := o.icmp(t)
		want(t, "type", m[0], c.want)
	}
}
