package pipeline_test

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"pcnd/internal/base/frame"
	"pcnd/internal/base/packet"
	"pcnd/internal/testenv/rig"
)

func withTrailer(data []byte, n int) []byte {
	return slices.Concat(data, bytes.Repeat([]byte{0xee}, n))
}

func TestAFullPacketFitsWithoutItsTrailer(t *testing.T) {
	// The second MTU and the longest trailer make chains of mbufs.
	for _, mtu := range []int{1400, 4000} {
		eachPath(t, fmt.Sprint("mtu: ", mtu), func(t *testing.T, r *rig.Rig, p path) {
			for _, base := range rig.IPv4And6(voice) {
				for _, base.DF = range []bool{false, true} {
					in, whole := p.frames(base, mtu-4*len(p.out))
					for _, n := range []int{1, 4, 5000} {
						r.Expect(t, rig.Case{In: withTrailer(in, n), Out: whole})
					}
				}
			}
		})
	}
}

func TestATrailerThatFitsIsKept(t *testing.T) {
	eachPath(t, "mtu: 1400", func(t *testing.T, r *rig.Rig, p path) {
		in, whole := p.frames(rig.IPv4(voice), 1396-4*len(p.out))
		r.Expect(t, rig.Case{In: withTrailer(in, 4), Out: withTrailer(whole, 4)})
	})
}

func TestAPacketTooBigWithoutItsTrailerIsAnswered(t *testing.T) {
	r := rig.New(t, rig.Wire("mtu: 1400")+"labels: [{in: 20, swap: [21]}]")
	for _, p := range rig.IPv4And6(0, label(20, 9)) {
		p.DF, p.Size = true, 14+1401
		r.Send(withTrailer(p.Bytes(), 4))
	}
	if s := r.Stats(); s.Drops["too_big"] != 2 || s.SlowPath.TooBig != 2 {
		t.Errorf("want two dropped and answered, got %v and %+v", s.Drops, s.SlowPath)
	}
}

func TestExpiryIsAnsweredDespiteATrailer(t *testing.T) {
	r := rig.New(t, rig.Wire("")+`
icmp: {source: ["2001:db8:9::9"]}
labels: [{in: 20, swap: [21], payload: ip}]`)
	r.Send(withTrailer(rig.IPv6(0, label(20, 1)).Bytes(), 4))
	if s := r.Stats(); s.SlowPath.TimeExceeded != 1 {
		t.Errorf("no error was sent: %+v", s.SlowPath)
	}
}

func TestOnlyATrailerIsEverCutOff(t *testing.T) {
	r := rig.New(t, rig.Wire("mtu: 1400")+`
routes: [{prefix: 0.0.0.0/0, push: 100}, {prefix: "::/0", push: 100}]
labels: [{in: 20, swap: [21]}]`)
	big := func(p packet.Packet) []byte {
		p.DF, p.Size = true, 1500
		return p.Bytes()
	}
	underLabel := func(mac packet.MAC) []byte {
		p := rig.IPv4(0)
		p.DstMAC = mac
		return slices.Concat(rig.IPv4(0, label(20, 9)).Bytes()[:18], big(p))
	}
	unsegmented, jumbogram := big(rig.IPv4(0)), big(rig.IPv6(0))
	setField(unsegmented[14:], 2, 0)
	be.PutUint16(jumbogram[18:], 0)
	for _, in := range [][]byte{
		unsegmented, jumbogram, withTrailer(rig.IPv4(0, label(99, 9)).Bytes(), 1400),
		underLabel(packet.MAC{0x45, 0, 1, 0, 0x40, 0}), underLabel(packet.MAC{0x60, 0, 0, 0, 1, 0}),
	} {
		before := r.Stats().Drops["too_big"]
		if out := r.Send(in); r.Stats().Drops["too_big"] != before+1 {
			t.Errorf("%.80x became %.80x", in, out)
		}
	}
}

func TestACutCaptureLosesItsTrailerFromWhatIsMissing(t *testing.T) {
	eachPath(t, "mtu: 1400", func(t *testing.T, r *rig.Rig, p path) {
		in, whole := p.frames(rig.IPv4(voice), 1400-4*len(p.out))
		out := r.Run(frame.Frame{Data: in[:len(in)-1000], Missing: 1000 + 4})
		if len(out) != 1 || out[0].Missing != 1000 || !bytes.Equal(out[0].Data, whole[:len(whole)-1000]) {
			t.Errorf("got %+v", out)
		}
	})
}
