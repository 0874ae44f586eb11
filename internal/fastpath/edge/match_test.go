package edge_test

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"pcnd/internal/base/flow"
	"pcnd/internal/base/packet"
	"pcnd/internal/control/admission"
	"pcnd/internal/dpdk"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/rig"
)

func TestSignalledFlowsMatchExactly(t *testing.T) {
	eachVariant(t, func(t *testing.T, v variant) {
		r, p := v.open(t, ingress, noAdmission, ""), v.packet(0)
		r.Expect(t, v.becomes(p, 0))
		request(t, r, p, 1e9)
		r.Expect(t, v.becomes(p, ef|nm))

		others := slices.Repeat([]packet.Packet{p}, 4)
		others[0].Src, others[1].Dst, others[2].SrcPort, others[3].DstPort = p.Src.Next(), p.Dst.Next(), 1, 1
		for _, other := range others {
			r.Expect(t, v.becomes(other, 0))
		}
		tcp := p.Bytes()
		tcp[map[bool]int{false: 23, true: 20}[v.v6]] = 6
		equal(t, "another protocol", dsOf(r.Cross(fixIP(tcp))), 0)

		r.Admission().Release(keyOf(p))
		r.Expect(t, v.becomes(p, 0))
	})
}

func TestAFlowFromPortZeroIsFromAnyPort(t *testing.T) {
	eachVariant(t, func(t *testing.T, v variant) {
		r, p := v.open(t, ingress, noAdmission, ""), v.packet(0)
		wide, moved, elsewhere := p, p, p
		wide.SrcPort, moved.SrcPort, elsewhere.DstPort = 0, 1, 1
		request(t, r, wide, 1e9)
		r.Expect(t, v.becomes(p, ef|nm))
		r.Expect(t, v.becomes(moved, ef|nm))
		r.Expect(t, v.becomes(elsewhere, 0))

		request(t, r, p, 1) // the exact flow wins, and passes one packet
		r.Expect(t, v.becomes(p, ef|nm))
		r.Expect(t, rig.Case{In: p.Bytes(), Drop: "over_rate"})
		r.Admission().Release(keyOf(wide))
		r.Expect(t, v.becomes(moved, 0))
	})
}

// A filter of 1 bit/s passes one packet, which shows that it was the one that matched.
func TestTheMostSpecificFilterWins(t *testing.T) {
	eachVariant(t, func(t *testing.T, v variant) {
		p := v.packet(0)
		wide, narrow := netip.PrefixFrom(p.Dst, 21).Masked(), netip.PrefixFrom(p.Dst, p.Dst.BitLen()-1).Masked()
		r := v.open(t, ingress, noAdmission+fmt.Sprintf(
			"ingress: {flows: [{dst: '%s'}, {dst: '%s', dst_port: 6000}, {dst: '%[2]s', rate: 1bit}]}", wide, narrow), "")
		slow, beside := v.unlisted(0), v.unlisted(0)
		beside.Dst = p.Dst.Next()
		r.Expect(t, v.becomes(slow, ef|nm))
		r.Expect(t, rig.Case{In: slow.Bytes(), Drop: "over_rate"})
		r.Expect(t, v.becomes(p, ef|nm))
		r.Expect(t, v.becomes(beside, ef|nm))
		r.Expect(t, v.becomes(variant{v6: !v.v6}.packet(0), 0))
		request(t, r, slow, 1e9)
		r.Expect(t, v.becomes(slow, ef|nm))
	})
}

func TestTenThousandFilters(t *testing.T) {
	var yaml strings.Builder
	yaml.WriteString("dpdk: {burst: 64}\ningress:\n  flows:\n")
	var frames [][]byte
	for i := range 20_000 {
		p := variant{v6: i%4 >= 2}.packet(0)
		p.DstPort = uint16(1 + i)
		frames = append(frames, p.Bytes())
		if i%2 == 0 {
			fmt.Fprintf(&yaml, "    - {src: '%s', dst_port: %d}\n", netip.PrefixFrom(p.Src, 9+i%23).Masked(), p.DstPort)
		}
	}
	out := variant{}.open(t, ingress, yaml.String(), "").Send(frames...)
	equal(t, "frames", len(out), len(frames))
	for i, f := range out {
		if want := []uint8{ef | nm, 0}[i%2]; dsOf(f.Data) != want {
			t.Fatalf("frame %d has DS %#x, want %#x", i, dsOf(f.Data), want)
		}
	}
}

// extend puts an extension header first in an IPv6 frame, and fills in its next header.
func extend(frame []byte, kind byte, header ...byte) []byte {
	out := slices.Concat(frame[:54], header, frame[54:])
	out[20], out[54] = kind, frame[20]
	return fixIP(out)
}

// fragment makes a frame's whole IP payload one fragment of a datagram, with more to follow.
func fragment(frame []byte, id, offset byte) []byte {
	if frame[14]>>4 == 6 {
		return extend(frame, 44, 0, 0, 0, offset<<3|1, 0, 0, 0, id)
	}
	copy(frame[18:], []byte{0, id, 0x20, offset})
	return fixIP(frame)
}

func TestLaterFragmentsFollowTheFirst(t *testing.T) {
	eachVariant(t, func(t *testing.T, v variant) {
		r := v.open(t, ingress, "ingress: {"+standing+"}", "")
		for _, step := range []struct {
			what             string
			payload          packet.Packet
			id, offset, want uint8
		}{
			{"no first, and a payload like the flow's ports", v.packet(0), 1, 5, 0},
			{"the flow's first", v.packet(0), 1, 0, ef | nm},
			{"another flow's first", v.unlisted(0), 2, 0, 0},
			{"the flow's second", v.unlisted(0), 1, 5, ef | nm},
			{"the other flow's second", v.packet(0), 2, 5, 0},
			{"the flow's third", v.unlisted(0), 1, 10, ef | nm},
		} {
			equal(t, step.what, dsOf(r.Cross(fragment(step.payload.Bytes(), step.id, step.offset))), step.want)
		}
		r.Apply(v.config(ingress, "ingress: {flows: [{proto: udp}]}", ""))
		equal(t, "a filter without ports", dsOf(r.Cross(fragment(v.packet(0).Bytes(), 3, 5))), ef|nm)
	})
}

func TestPortsAreFoundPastOptionsAndExtensionHeaders(t *testing.T) {
	eachVariant(t, func(t *testing.T, v variant) {
		r := v.open(t, ingress, "ingress: {"+standing+"}", "")
		for want, p := range map[uint8]packet.Packet{ef | nm: v.packet(0), 0: v.unlisted(0)} {
			if !v.v6 {
				p.Options = []byte{1, 1, 1, 1}
				r.Expect(t, v.becomes(p, want))
				continue
			}
			frame := p.Bytes()
			// Authentication, destination options, routing and hop-by-hop options.
			for _, h := range []struct{ kind, length, size byte }{{51, 2, 16}, {60, 1, 16}, {43, 0, 8}, {0, 0, 8}} {
				frame = extend(frame, h.kind, append([]byte{0, h.length}, make([]byte, h.size-2)...)...)
				equal(t, fmt.Sprint("header ", h.kind), dsOf(r.Cross(frame)), want)
			}
			frame[55] = 255 // a header longer than the packet
			equal(t, "truncated", dsOf(r.Cross(frame)), 0)
		}
	})
}

func numbered(i int) admission.Request {
	key := flow.Key{Proto: 17, Dst: netip.MustParseAddrPort("198.51.100.1:6000")}
	key.Src = netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, byte(i >> 16), byte(i >> 8), byte(i)}), 5000)
	return admission.Request{Key: key, Rate: 64_000}
}

func TestAMillionFlowsFit(t *testing.T) {
	const million = 1_000_000
	heap := func() uint64 { return testenv.GoHeap() + dpdk.HeapBytes() }
	variant{}.open(t, interior, "", "") // starts the EAL
	before := heap()
	r := variant{}.open(t, ingress, noAdmission+"ingress: {max_flows: 1000000}", "")
	for i := range million {
		if _, _, err := r.Admission().Request(r.Time(), numbered(i)); err != nil {
			t.Fatalf("flow %d: %v", i, err)
		}
	}
	used := heap() - before
	if t.Logf("the node takes %d MB", used/1e6); used > 256e6 {
		t.Error("that is over 256 MB")
	}
	_, _, err := r.Admission().Request(r.Time(), numbered(million))
	if refusal, ok := errors.AsType[*admission.Refusal](err); !ok || refusal.Reason != admission.TableFull || !strings.Contains(err.Error(), "max_flows") {
		t.Errorf("one more flow: %v", err)
	}
	last := rig.IPv4(0)
	last.Src = numbered(million - 1).Key.Src.Addr()
	r.Expect(t, variant{}.becomes(last, ef|nm))
}

func TestReleasedFlowsMakeRoom(t *testing.T) {
	r := variant{}.open(t, ingress, noAdmission+"ingress: {max_flows: 8}", "")
	for i := range 5000 {
		r.Admission().Release(numbered(i - 8).Key)
		if _, _, err := r.Admission().Request(r.Time(), numbered(i)); err != nil {
			t.Fatalf("flow %d: %v", i, err)
		}
	}
}

// Keys that differ by the CRC's polynomial have one hash, so they fill bucket after bucket.
func TestFlowsWithOneHashComeAndGo(t *testing.T) {
	const flows, polynomial = 40, 0x105ec76f1
	r := variant{}.open(t, ingress, noAdmission+"ingress: {max_flows: 40}", "")
	packets, admitted := make([]packet.Packet, flows), make([]bool, flows)
	for i := range packets {
		packets[i] = rig.IPv6(0)
		src := packets[i].Src.As16()
		for bit := range 8 {
			if i>>bit&1 != 0 {
				binary.LittleEndian.PutUint64(src[8:], binary.LittleEndian.Uint64(src[8:])^polynomial<<bit)
			}
		}
		packets[i].Src = netip.AddrFrom16(src)
	}
	random := rand.New(rand.NewPCG(1, 2))
	for range 400 {
		i := random.IntN(flows)
		if admitted[i] = !admitted[i]; admitted[i] {
			request(t, r, packets[i], 1e9)
		} else {
			r.Admission().Release(keyOf(packets[i]))
		}
		for i, p := range packets {
			if coloured := dsOf(r.Send(p.Bytes())[0].Data) == ef|nm; coloured != admitted[i] {
				t.Fatalf("flow %d: coloured is %v, admitted is %v", i, coloured, admitted[i])
			}
		}
	}
}
