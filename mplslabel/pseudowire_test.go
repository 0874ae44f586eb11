package mplslabel_test

import (
	"fmt"
	"slices"
	"testing"

	"pcnd/internal/base/frame"
	"pcnd/internal/base/packet"
	"pcnd/internal/testenv/rig"
)

// providerEdge has its core port first, and a pseudowire on the second.
func providerEdge(t *testing.T, controlWord bool) (r *rig.Rig, word []byte) {
	t.Helper()
	r = rig.New(t, fmt.Sprintf(`
pcn: {dscp: EF}
mpls: {%s}
neighbours: [{address: 10.1.0.2, mac: "02:00:00:00:00:02"}]
ports:
  - {name: core, addresses: 10.1.0.1/24, mac: "02:00:00:00:00:01", mtu: 1600}
  - name: customer
    mtu: 1500
    meter: {excess: {rate: 1Mbit, depth: 10}}
    pseudowire: {push: [100, 200], via: 10.1.0.2, dscp: AF11, control_word: %[2]t}
labels: [{in: 41, pop: mpls}, {in: 60, pop: ethernet, port: customer, control_word: %[2]t}]`, usualClasses, controlWord))
	r.Send([]byte{0}) // lets it announce its address
	if controlWord {
		word = make([]byte, 4)
	}
	return r, word
}

// arriving is a labelled frame addressed to the core port.
func arriving(payload []byte, labels ...packet.Label) []byte {
	f := over(payload, labels...)
	return slices.Concat(f[6:12], f[:6], f[12:])
}

func customerFrames() [][]byte {
	full := rig.IPv4(ipNM)
	full.Tags, full.Size = []packet.Tag{{ID: 5}}, 1518
	frames := [][]byte{full.Bytes(), rig.IPv6(ce).Bytes(), rig.IPv4(ipNM, l(60, nm, 1)).Bytes(), full.Bytes()[:14]}
	for _, mac := range []packet.MAC{{0x45, ect0}, {0x60, 0x20}, {0x10}, {0xff, 0xff, 0xff, 0xff, 0xff, 0xff}} {
		p := rig.IPv4(ipNM)
		p.DstMAC = mac
		frames = append(frames, p.Bytes())
	}
	return frames
}

func TestPseudowireCarriesFramesUnchanged(t *testing.T) {
	for _, controlWord := range []bool{false, true} {
		r, word := providerEdge(t, controlWord)
		crosses := func(from int, in, want []byte) {
			t.Helper()
			out := r.Run(frame.Frame{Port: from, Data: in})
			if len(out) != 1 || out[0].Port != 1-from || !slices.Equal(out[0].Data, want) {
				t.Errorf("in %x\n got %x\nwant %x\ndrops %v", in, out, want, r.Stats().Drops)
			}
		}
		for _, f := range customerFrames() {
			payload := slices.Concat(word, f)
			crosses(1, f, over(payload, l(100, notCM, 255), l(200, notCM, 255)))
			crosses(0, arriving(payload, l(60, notCM, 9)), f)
			crosses(0, arriving(payload, l(41, nm, 9), l(eli, nm, 9), l(777, 0, 0), l(60, nm, 2)), f)
		}
	}
}

func TestRFC5129Section4_6CongestedFramesAreDropped(t *testing.T) {
	for _, controlWord := range []bool{false, true} {
		r, word := providerEdge(t, controlWord)
		for _, f := range customerFrames() {
			r.Expect(t, rig.Case{In: arriving(slices.Concat(word, f), l(60, cm, 9)), Drop: notAnECT})
			r.Expect(t, rig.Case{In: arriving(slices.Concat(word, f), l(41, cm, 9), l(60, plain, 9)), Drop: notAnECT})
		}
	}
}

func TestPseudowireLimits(t *testing.T) {
	r, word := providerEdge(t, true)
	p := rig.IPv4(0)
	for size := range 4 + 14 {
		r.Expect(t, rig.Case{In: arriving(slices.Concat(word, p.Bytes())[:size], l(60, 0, 9)), Drop: "wrong_payload"})
	}
	associatedChannel := slices.Concat([]byte{0x10, 0, 0, 7}, p.Bytes())
	r.Expect(t, rig.Case{In: arriving(associatedChannel, l(60, 0, 9)), Drop: "wrong_payload"})
	p.Size = 1515
	r.Expect(t, rig.Case{In: arriving(slices.Concat(word, p.Bytes()), l(60, 0, 9)), Drop: "too_big", Alarm: "too_big"})

	for size, want := range map[int]int{1600 - 12: 1, 1600 - 11: 0} {
		p.Size = size
		if out := r.Run(frame.Frame{Port: 1, Data: p.Bytes()}); len(out) != want {
			t.Errorf("a frame of %d bytes became %d, want %d", size, len(out), want)
		}
	}
}
