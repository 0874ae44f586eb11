package pipeline_test

import (
	"encoding/binary"
	"fmt"
	"slices"
	"testing"

	"pcnd/internal/base/frame"
	"pcnd/internal/base/packet"
	"pcnd/internal/testenv/rig"
)

const (
	voice         = 46<<2 | 0b10
	nm, etm       = 5, 7
	moreFragments = 0x2000
)

var be = binary.BigEndian

// path is a way through a node: the labels that a packet has before and after, and its TTL after.
type path struct {
	push    string
	in, out []packet.Label
	ttl     uint8
}

func label(value uint32, ttl uint8) packet.Label { return packet.Label{Value: value, TC: nm, TTL: ttl} }

var paths = map[string]path{
	"plain":          {"", nil, nil, 63},
	"push_one":       {", push: 100", nil, []packet.Label{label(100, 63)}, 63},
	"push_two":       {", push: [100, 200]", nil, []packet.Label{label(100, 63), label(200, 63)}, 63},
	"swap":           {"", []packet.Label{label(20, 9), label(99, 70)}, []packet.Label{label(21, 8), label(22, 8), label(99, 70)}, 64},
	"pop":            {"", []packet.Label{label(40, 9)}, nil, 8},
	"pop_to_a_label": {"", []packet.Label{label(40, 9), label(99, 70)}, []packet.Label{label(99, 8)}, 64},
}

// eachPath runs a test for every path, on a wire and on a router with the MACs of rig.IPv4.
func eachPath(t *testing.T, east string, test func(t *testing.T, r *rig.Rig, p path)) {
	t.Helper()
	for _, node := range []struct{ name, via, ports string }{
		{"wire", "", rig.Wire(east)}, {"routed", ", via: 10.1.0.2", rig.Router(east)},
	} {
		for name, p := range paths {
			t.Run(node.name+"/"+name, func(t *testing.T) {
				r := rig.New(t, node.ports+fmt.Sprintf(`
pcn: {dscp: EF}
mpls: {classes: {dscp: EF, nm: 5, thm: 6, etm: 7}}
routes: [{prefix: 198.51.100.0/24%[1]s%[2]s}, {prefix: '2001:db8:2::/48'%[1]s%[2]s}]
labels: [{in: 20, swap: [21, 22]%[2]s}, {in: 40, pop: ip%[2]s}]`, p.push, node.via))
				r.Send([]byte{0}) // lets a router announce its addresses
				test(t, r, p)
			})
		}
	}
}

// front is the length of what precedes the IP header on the way out.
func (p path) front() int { return 14 + 4*len(p.out) }

// frames returns an IP packet of the given size as it arrives, and as it would leave in one piece.
func (p path) frames(base packet.Packet, size int) (in, whole []byte) {
	header := 20 + len(base.Options)
	if base.Src.Is6() {
		header = 40
	}
	base.Payload = make([]byte, size-header-8)
	for i := range base.Payload {
		base.Payload[i] = byte(i % 251)
	}
	base.Labels = p.in
	in = base.Bytes()
	base.Labels, base.TTL = p.out, p.ttl
	return in, base.Bytes()
}

func headerLen(ip []byte) int { return int(ip[0]&0xf) * 4 }

func setField(ip []byte, at, value int) {
	be.PutUint16(ip[at:], uint16(value))
	be.PutUint16(ip[10:], 0)
	be.PutUint16(ip[10:], rig.Checksum(ip[:headerLen(ip)]))
}

// reassemble checks that frames are the fragments of whole, in order (RFC 791 3.2, RFC 3032 3.4).
// All but the first must have the options in later.
func (p path) reassemble(t *testing.T, frames []frame.Frame, whole, later []byte, mtu int) {
	t.Helper()
	front := p.front()
	header := whole[front : front+headerLen(whole[front:])]
	field, rest := int(be.Uint16(header[6:])), whole[front+len(header):]
	for k, f := range frames {
		size := len(f.Data) - front - len(header)
		if size <= 0 || size > len(rest) || len(f.Data)-14 > mtu || size < len(rest) && size%8 != 0 {
			t.Fatalf("fragment %d has %d bytes, with %d left to carry", k, len(f.Data), len(rest))
		}
		want := slices.Concat(whole[:front], header, rest[:size])
		want[front] = 0x40 | byte(len(header)/4)
		setField(want[front:], 2, len(header)+size)
		if rest = rest[size:]; len(rest) > 0 {
			setField(want[front:], 6, field|moreFragments)
		} else {
			setField(want[front:], 6, field)
		}
		if !slices.Equal(f.Data, want) {
			t.Fatalf("fragment %d\n got %x\nwant %x", k, f.Data, want)
		}
		field, header = field+size/8, slices.Concat(header[:20], later)
	}
	if len(rest) > 0 {
		t.Fatalf("%d bytes are missing after %d fragments", len(rest), len(frames))
	}
}

func TestRFC3032WhatFitsLeavesWhole(t *testing.T) {
	eachPath(t, "mtu: 1400", func(t *testing.T, r *rig.Rig, p path) {
		for _, base := range rig.IPv4And6(voice) {
			for _, base.DF = range []bool{false, true} {
				in, whole := p.frames(base, 1400-4*len(p.out))
				r.Expect(t, rig.Case{In: in, Out: whole})
			}
		}
	})
}

func TestRFC3032DFAndIPv6AreNotFragmented(t *testing.T) {
	eachPath(t, "mtu: 1400", func(t *testing.T, r *rig.Rig, p path) {
		for _, base := range rig.IPv4And6(voice) {
			base.DF = true
			in, _ := p.frames(base, 1401-4*len(p.out))
			for _, f := range r.Send(in) {
				if out, _ := packet.Parse(f.Data); out.Dst == base.Dst {
					t.Errorf("it left as %x", f.Data)
				}
			}
		}
		if s := r.Stats(); s.Drops["too_big"] != 2 || s.Alarms["too_big"] != 2 {
			t.Errorf("drops %v and alarms %v", s.Drops, s.Alarms)
		}
	})
}

func TestRFC3032FragmentsReassemble(t *testing.T) {
	for _, mtu := range []int{80, 1403, 4000} {
		eachPath(t, fmt.Sprint("mtu: ", mtu), func(t *testing.T, r *rig.Rig, p path) {
			// The longer ones are chains of buffers.
			for _, size := range []int{mtu - 4*len(p.out) + 1, 4096, 9000} {
				in, whole := p.frames(rig.IPv4(voice), size)
				p.reassemble(t, r.Send(in), whole, nil, mtu)
				p.reassemble(t, r.Send(append(in, "trailer"...)), whole, nil, mtu)
			}
		})
	}
}

func TestLaterFragmentsKeepOnlyCopiedOptions(t *testing.T) {
	recordRoute, copied := []byte{7, 7, 4, 0, 0, 0, 0}, []byte{0x9e, 5, 1, 2, 3}
	eachPath(t, "mtu: 576", func(t *testing.T, r *rig.Rig, p path) {
		base := rig.IPv4(voice)
		base.Options = slices.Concat(recordRoute, copied)
		in, whole := p.frames(base, 1500)
		p.reassemble(t, r.Send(in), whole, slices.Concat(copied, []byte{0, 0, 0}), 576)
	})
}

func TestFragmentsAreFragmentedAgain(t *testing.T) {
	eachPath(t, "mtu: 576", func(t *testing.T, r *rig.Rig, p path) {
		in, whole := p.frames(rig.IPv4(voice), 1500)
		for _, field := range []int{moreFragments, moreFragments | 185, 370} {
			setField(in[14+4*len(p.in):], 6, field)
			setField(whole[p.front():], 6, field)
			p.reassemble(t, r.Send(in), whole, nil, 576)
		}
		setField(in[14+4*len(p.in):], 6, 8190) // it would end beyond 64 KiB
		r.Expect(t, rig.Case{In: in, Drop: "malformed"})
	})
}

func TestFragmentsKeepTheirPlaceInABurst(t *testing.T) {
	eachPath(t, "mtu: 1000", func(t *testing.T, r *rig.Rig, p path) {
		var burst, wholes [][]byte
		sizes := []int{1500, 100, 101, 1501, 1502, 102, 1503}
		for _, size := range sizes {
			in, whole := p.frames(rig.IPv4(voice), size)
			burst, wholes = append(burst, in), append(wholes, whole)
		}
		out := r.Send(burst...)
		if len(out) != 11 {
			t.Fatalf("%d frames left, want 11", len(out))
		}
		for i, size := range sizes {
			n := 1 + size/1000
			p.reassemble(t, out[:n], wholes[i], nil, 1000)
			out = out[n:]
		}
	})
}

func TestEachFragmentIsMeteredAndMarked(t *testing.T) {
	// The second fragment overdraws the bucket.
	eachPath(t, "mtu: 1000, meter: {excess: {rate: 1Mbit, depth: 1500}}", func(t *testing.T, r *rig.Rig, p path) {
		in, _ := p.frames(rig.IPv4(voice), 3500)
		var marked []bool
		var bytes uint64
		for _, f := range r.Send(in) {
			out, err := packet.Parse(f.Data)
			if err != nil || !out.ChecksumOK {
				t.Fatalf("%x: %v", f.Data, err)
			}
			if bytes += uint64(len(f.Data)); len(p.out) > 0 {
				marked = append(marked, out.Labels[0].TC == etm)
			} else {
				marked = append(marked, out.TOS&3 == 3)
			}
		}
		pcn := r.Stats().Ports["east"].PCN
		if !slices.Equal(marked, []bool{false, false, true, true}) || pcn.NM.Bytes+pcn.ETM.Bytes != bytes {
			t.Errorf("marked %v of %d bytes, counted %+v", marked, bytes, pcn)
		}
	})
}

func TestFragmentsOfACutCaptureAreCutAlike(t *testing.T) {
	eachPath(t, "mtu: 1000", func(t *testing.T, r *rig.Rig, p path) {
		in, _ := p.frames(rig.IPv4(voice), 1500)
		whole, keep := r.Send(in), 14+4*len(p.in)+20+50
		cut := r.Run(frame.Frame{Data: in[:keep], Missing: len(in) - keep})
		if len(cut) != 2 || len(whole) != 2 {
			t.Fatalf("%d and %d fragments, want 2", len(cut), len(whole))
		}
		for k, payload := range []int{50, 0} {
			size := p.front() + 20 + payload
			if !slices.Equal(cut[k].Data, whole[k].Data[:size]) || cut[k].Missing != len(whole[k].Data)-size {
				t.Errorf("fragment %d is %x, and lacks %d bytes", k, cut[k].Data, cut[k].Missing)
			}
		}
	})
}
