package route_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"pcnd/internal/base/packet"
	"pcnd/internal/testenv/rig"
)

// talker makes the messages of hosts on the first port, which has VLAN 7.
type talker struct {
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
		sum := 32 + 58
		for word := range slices.Chunk(body, 2) {
			sum += int(word[0])<<8 | int(word[1])
		}
		sum = ^(sum % 0xffff)
		body[34], body[35] = byte(sum>>8), byte(sum)
		return slices.Concat(link, []byte{0x86, 0xdd, 0x60, 0, 0, 0, 0, 32, 58, 255}, body)
	}
}

// host returns the nth address of the subnet. The router has the first.
func (k talker) host(n int) netip.Addr {
	b := k.subnet.Addr().AsSlice()
	b[len(b)-2], b[len(b)-1] = byte(n>>8), byte(n)
	a, _ := netip.AddrFromSlice(b)
	return a
}

func eachTalker(t *testing.T, test func(t *testing.T, k talker, open func() *rig.Rig)) {
	t.Helper()
	for name, k := range map[string]talker{
		"ARP": {netip.MustParsePrefix("10.0.0.1/16"), arp(1), arp(2)},
		"ND":  {netip.MustParsePrefix("2001:db8::1/64"), nd(135, 0, 1), nd(136, 0x60, 2)},
	} {
		t.Run(name, func(t *testing.T) {
			test(t, k, func() *rig.Rig {
				return rig.New(t, `ports: [{name: a, vlan: 7, mac: "02:00:00:00:00:02", addresses: ["`+k.subnet.String()+`"]}]`)
			})
		})
	}
}

// towards is a packet that the router must send to a host.
func (k talker) towards(host netip.Addr) []byte {
	p := between(k.host(9).String(), host.String())
	p.Tags = []packet.Tag{{ID: 7}}
	return p.Bytes()
}

func TestAnswersGetPastAFlood(t *testing.T) {
	eachTalker(t, func(t *testing.T, k talker, open func() *rig.Rig) {
		us, hop := k.host(1), k.host(2)
		for name, noise := range map[string]func(n int) []byte{
			"requests":        func(n int) []byte { return k.request(k.host(1000+n), k.host(3)) },
			"unasked answers": func(n int) []byte { return k.answer(k.host(1000+n), us) },
			"the hop's own":   func(int) []byte { return k.request(hop, k.host(3)) },
		} {
			r := open()
			answerAmidFlood := func() {
				var frames [][]byte
				for n := range 500 {
					frames = append(frames, noise(n))
				}
				r.Send(append(frames, k.answer(hop, us))...)
			}
			r.Send(k.towards(hop))
			if answerAmidFlood(); r.Stats().SlowPath.Released != 1 {
				t.Errorf("%s: the next hop was not resolved: %+v", name, r.Stats().SlowPath)
			}
			r.Advance(30500 * time.Millisecond) // it is probed
			answerAmidFlood()
			r.Advance(10 * time.Second)
			if r.Send(k.towards(hop)); r.Stats().SlowPath.Solicitations != 2 || r.Stats().Drops["slow_path_limit"] < 2*(500-64) {
				t.Errorf("%s: want the hop confirmed and the flood limited: %+v, %v", name, r.Stats().SlowPath, r.Stats().Drops)
			}
		}
	})
}

func TestAwaitedAnswersAreLimitedToo(t *testing.T) {
	eachTalker(t, func(t *testing.T, k talker, open func() *rig.Rig) {
		r := open()
		r.Send(k.towards(k.host(2)))
		answer := k.answer(k.host(2), k.host(1))
		answer[len(taggedLink)+2] ^= 0x0f // spoils ARP's hardware type
		answer[len(answer)-1] ^= 0x0f     // and ND's checksum, so that the question stays open
		r.Send(slices.Repeat([][]byte{answer}, 1000)...)
		if s := r.Stats(); s.SlowPath.Malformed != 64+256 || s.Drops["slow_path_limit"] != 1000-64-256 {
			t.Errorf("want a burst and the reserve taken, got %+v and %v", s.SlowPath, s.Drops)
		}
	})
}
