package marker_test

import (
	"encoding/binary"
	"slices"
	"testing"

	"pcnd/internal/testenv/rig"
)

const idAt, checksumAt = 18, 24

// headerSum is the one's complement sum of an IPv4 header: 0xffff if its checksum is right.
func headerSum(frame []byte) uint16 { return ^rig.Checksum(frame[14:34]) }

func recomputed(frame []byte) uint16 {
	frame = slices.Clone(frame)
	clear(frame[checksumAt : checksumAt+2])
	return ^headerSum(frame)
}

// everyHeader marks 65,536 copies of a frame, each first changed by vary.
func everyHeader(t *testing.T, vary func(frame []byte, n uint16), check func(in, out []byte)) {
	for _, c := range []struct {
		indication
		in, out uint8
	}{{thresholdOnly, nm, thm}, {excessOnly, nm, etm}, {excessOnly, thm, etm}} {
		frames, in := make([][]byte, 1<<16), ipv4.frame(c.in)
		for n := range frames {
			frames[n] = slices.Clone(in)
			vary(frames[n], uint16(n))
		}
		r := indicating(t, "marking: "+c.name, "thm: 6, etm: 7", c.indication)
		for n, out := range r.Send(frames...) {
			if out.Data[15] != ef|c.out {
				t.Fatalf("not marked: %x", out.Data)
			}
			check(frames[n], out.Data)
		}
	}
}

// Section 4: where recomputation gives 0x0000, equation 2 gives 0xffff and equation 3 does not.
func TestRFC1624Equation3MatchesRecomputation(t *testing.T) {
	zeros := 0
	everyHeader(t, func(frame []byte, n uint16) {
		binary.BigEndian.PutUint16(frame[idAt:], n)
		binary.BigEndian.PutUint16(frame[checksumAt:], recomputed(frame))
	}, func(in, out []byte) {
		got := binary.BigEndian.Uint16(out[checksumAt:])
		if got != recomputed(out) {
			t.Fatalf("checksum %#04x, want %#04x, from %x", got, recomputed(out), in)
		}
		if got == 0 {
			zeros++
		}
	})
	if zeros < 3 {
		t.Errorf("a checksum of zero came up only %d times", zeros)
	}
}

func TestRFC1624WrongChecksumStaysWrong(t *testing.T) {
	everyHeader(t, func(frame []byte, n uint16) {
		binary.BigEndian.PutUint16(frame[checksumAt:], n)
	}, func(in, out []byte) {
		if headerSum(out) != headerSum(in) {
			t.Fatalf("the header summed to %#04x and now to %#04x: %x", headerSum(in), headerSum(out), in)
		}
	})
}
