package queue_test

import (
	"bytes"
	"fmt"
	"testing"
	"time"

	"pcnd/internal/base/frame"
	"pcnd/internal/base/packet"
	"pcnd/internal/testenv/rig"
)

const (
	plain, notCM, cm, l4sNotCM, l4sCM = 0, 1, 2, 3, 4

	classes = pcnOn + `mpls:
  classes:
    - {dscp: [AF11], not_cm: 1, cm: 2, l4s_not_cm: 3, l4s_cm: 4}
    - {dscp: [EF], nm: 5, thm: 6, etm: 7}
    - {tc: 0}
`
)

func labelled(label uint32, tc, ds uint8) []byte {
	return sized(rig.IPv4(ds, packet.Label{Value: label, TC: tc, TTL: 64}), size)
}

func TestLabelChoosesTheQueue(t *testing.T) {
	r := rig.New(t, classes+shaped(link))
	for tc, want := range []string{"Classic", "Classic", "Classic", "L", "L", "PCN", "PCN", "PCN"} {
		for _, ds := range []uint8{notECT, ect1, nm} {
			equal(t, fmt.Sprintf("TC %d over DS %#x", tc, ds), laneOf(r, labelled(100, uint8(tc), ds)), want)
		}
	}
}

func TestRFC5129QueueMarksECNClassesAndDropsOthers(t *testing.T) {
	run := func(config string) []outcome {
		return offer(t, rig.New(t, config), 10*time.Second, 20*time.Second, source{labelled(100, plain, ect0), 0.6 / 0.91},
			source{labelled(100, notCM, ect0), 0.2}, source{labelled(100, cm, ect0), 0.1}, source{labelled(100, l4sNotCM, ect1), 0.1})
	}
	f := run(classes + shaped(link))
	near(t, "the plain class's loss", f[0].lost(), 0.09, 0.1)
	equal(t, "the plain class's share that is unchanged", f[0].share(plain), 1)
	near(t, "not-CM marked", f[1].share(cm), 0.09, 0.15)
	equal(t, "not-CM delivered", f[1].left[notCM]+f[1].left[cm], f[1].sent)
	equal(t, "CM delivered as CM", f[2].left[cm], f[2].sent)
	near(t, "L4S marked", f[3].share(l4sCM), 0.6, 0.1)
	equal(t, "L4S delivered", f[3].left[l4sNotCM]+f[3].left[l4sCM], f[3].sent)

	// Section 5: a domain with no ECN class drops, whatever lies beneath.
	for tc, f := range run(shaped(link)) {
		near(t, fmt.Sprint("without ECN, the loss of TC ", tc), f.lost(), 0.056, 0.25)
		equal(t, "the share that is unchanged", f.share(tc), 1)
	}

	f = run(classes + shaped(link+", l4s: false"))
	equal(t, "with L4S off, the share of its pair that is unchanged", f[3].share(l4sNotCM), 1)
	near(t, "and its loss", f[3].lost(), f[0].lost(), 0.25)
}

func TestL4SCrossesAnLSP(t *testing.T) {
	entries := []string{
		"routes: [{prefix: 0.0.0.0/0, push: [100, 200]}, {prefix: '::/0', push: [100, 200]}]",
		"labels: [{in: 100, swap: [101]}]",
		"labels: [{in: 101, pop: ip}]",
		"labels: [{in: 200, pop: ip}]",
	}
	for bottleneck := range entries {
		t.Run(fmt.Sprint("queue at hop ", bottleneck), func(t *testing.T) {
			var path []*rig.Rig
			for hop, entry := range entries {
				ports := rig.Wire("")
				if hop == bottleneck {
					ports = shaped(link)
				}
				path = append(path, rig.New(t, classes+ports+entry))
			}
			for _, p := range rig.IPv4And6(af11 | ect1) {
				in, out := times(6, p.Bytes()), []frame.Frame(nil)
				for _, r := range path {
					out, in = burst(r, in), nil
					for _, f := range out {
						in = append(in, f.Data)
					}
				}
				// The first waits for nothing, and the last for over 1.2 ms.
				p.TTL -= uint8(len(path))
				for i, ecn := range map[int]uint8{0: ect1, 5: ce} {
					if p.TOS = af11 | ecn; len(out) != 6 || !bytes.Equal(out[i].Data, numbered(p.Bytes(), i)) {
						t.Fatalf("want ECN %d in packet %d of %x", ecn, i, in)
					}
				}
			}
			equal(t, "packets in the L queue", queueOf(path[bottleneck]).L4S.Arrived, 12)
		})
	}
}

func TestLLSPIsQueuedByItsOwnCodepoints(t *testing.T) {
	r := rig.New(t, classes+shaped(link)+`labels:
  - {in: 50, swap: [51], l_lsp: {dscp: [AF21], not_cm: 4, cm: 5, l4s_not_cm: 6, l4s_cm: 7}}
  - {in: 60, swap: [61], l_lsp: {dscp: [EF], not_pcn: 0, nm: 1, thm: 2, etm: 3}}`)
	equal(t, "not-CM", laneOf(r, labelled(50, 4, ect0)), "Classic")
	equal(t, "L4S", laneOf(r, labelled(50, 6, ect1)), "L")
	equal(t, "ETM", laneOf(r, labelled(60, 3, 0)), "PCN")

	own, domain := labelled(50, 6, ect1), labelled(100, l4sNotCM, ect1)
	out := burst(r, [][]byte{own, domain, domain, own, domain, own})
	wantOrder(t, out, 0, 1, 2, 3, 4, 5)
	for i, want := range map[int]uint8{0: 6, 1: l4sNotCM, 3: 7, 4: l4sCM, 5: 7} {
		equal(t, fmt.Sprint("the TC of packet ", i), codepoint(out[i].Data), want)
	}
}
