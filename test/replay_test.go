package test

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"pcnd/internal/base/packet"
	"pcnd/internal/base/stats"
	"pcnd/internal/testenv/lab"
)

// timedFrame is a frame, and when it comes in a capture.
type timedFrame struct {
	at   time.Duration
	data []byte
}

// replay runs frames from port a to another. It writes and reads the captures with gopacket, not pcnd's own code.
func replay(t *testing.T, config, to string, in []timedFrame) (out []timedFrame, summary string, counters stats.Node) {
	t.Helper()
	start, dir := time.Unix(1_700_000_000, 0), lab.Dir(t)
	var file strings.Builder
	w := pcapgo.NewWriterNanos(&file)
	must(t, w.WriteFileHeader(65535, layers.LinkTypeEthernet))
	for _, f := range in {
		must(t, w.WritePacket(gopacket.CaptureInfo{Timestamp: start.Add(f.at), CaptureLength: len(f.data), Length: len(f.data)}, f.data))
	}
	summary = lab.Pcnd(t, dir, 0, "replay", "-c", writeFile(t, dir, "pcnd.yaml", config),
		"--in", "a="+writeFile(t, dir, "in.pcap", file.String()), "--out", to+"=out.pcap", "--stats", "stats.json").Stdout

	r, err := pcapgo.NewReader(strings.NewReader(lab.ReadFile(t, filepath.Join(dir, "out.pcap"))))
	must(t, err)
	for data, info, err := r.ReadPacketData(); !errors.Is(err, io.EOF); data, info, err = r.ReadPacketData() {
		must(t, err)
		out = append(out, timedFrame{info.Timestamp.Sub(start), data})
	}
	return out, summary, lab.Decode[stats.Node](t, lab.ReadFile(t, filepath.Join(dir, "stats.json")))
}

func TestRouterAnswersInReplayOnTheCapturesClock(t *testing.T) {
	var in []timedFrame
	add := func(at time.Duration, frame []byte) { in = append(in, timedFrame{at, frame}) }
	add(0, arpRequest(starA))
	// Of a hundred at once, the limit lets 64 through. A second later it has recovered.
	for range 100 {
		add(time.Second, expiring())
	}
	add(2*time.Second, expiring())
	add(3*time.Second, packet.Packet{
		SrcMAC: hostMAC, DstMAC: routerMAC, Labels: []packet.Label{{Value: 999, TTL: 9}}, Src: starA, Dst: starB, TTL: 9,
	}.Bytes())

	out, _, n := replay(t, starPorts, "a", in)
	var got []string
	for _, f := range out {
		p := gopacket.NewPacket(f.data, layers.LayerTypeEthernet, gopacket.Default)
		what := p.String()
		if arp, ok := p.Layer(layers.LayerTypeARP).(*layers.ARP); ok {
			what = fmt.Sprintf("ARP %d: %v is at %x", arp.Operation, arp.SourceProtAddress, arp.SourceHwAddress)
		} else if icmp, ok := p.Layer(layers.LayerTypeICMPv4).(*layers.ICMPv4); ok {
			what = fmt.Sprint(p.NetworkLayer().NetworkFlow(), " ICMP ", icmp.TypeCode.Type())
		}
		got = append(got, fmt.Sprint(f.at, " ", what))
	}
	const exceeded = "10.1.0.1->10.1.0.2 ICMP 11"
	want := slices.Concat([]string{"0s ARP 2: [10 1 0 1] is at 020000000001"},
		slices.Repeat([]string{"1s " + exceeded}, 64), []string{"2s " + exceeded})
	if !slices.Equal(got, want) {
		t.Errorf("got %q\nwant %q", got, want)
	}
	if n.Unaccounted() != 0 || n.Drops["ttl_expired"] != 101 || n.Drops["unknown_label"] != 1 {
		t.Errorf("counters %+v", n)
	}
}

func TestReplayThroughAQueue(t *testing.T) {
	// Each frame takes 1 ms. The last three wait, and are still queued when the capture ends.
	var in []timedFrame
	for i, ecn := range []uint8{2, 0, 1, 1} {
		frame := packet.Packet{Src: starA, Dst: starB, TTL: 64, TOS: ecn, SrcPort: uint16(i), Size: 1000}.Bytes()
		in = append(in, timedFrame{time.Duration(i) * time.Microsecond, frame})
	}
	out, summary, _ := replay(t, "ports: [{name: a, wire: b}, {name: b, queue: {rate: 8Mbit}}]", "b", in)
	lab.WantText(t, summary, "8 Mbit/s", "1 (50.0%)", "1.50 ms")
	var got string
	for _, f := range out {
		p, err := packet.Parse(f.data)
		must(t, err)
		got += fmt.Sprintf("%d at %v with ECN %d; ", p.SrcPort, f.at, p.TOS)
	}
	if want := "0 at 0s with ECN 2; 2 at 1ms with ECN 1; 3 at 2ms with ECN 3; 1 at 3ms with ECN 0; "; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}
