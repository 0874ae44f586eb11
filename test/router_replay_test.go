package test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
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

func TestRouterAnswersInReplayOnTheCapturesClock(t *testing.T) {
	start := time.Unix(1_700_000_000, 0)
	var in bytes.Buffer
	w := pcapgo.NewWriterNanos(&in)
	lab.Must(t, w.WriteFileHeader(65535, layers.LinkTypeEthernet))
	add := func(at time.Duration, frame []byte) {
		lab.Must(t, w.WritePacket(gopacket.CaptureInfo{Timestamp: start.Add(at), CaptureLength: len(frame), Length: len(frame)}, frame))
	}
	add(0, arpRequest(starA))
	// Of a hundred at once, the limit lets 64 through. A second later it has recovered.
	for range 100 {
		add(time.Second, expiring())
	}
	add(2*time.Second, expiring())
	add(3*time.Second, packet.Packet{
		SrcMAC: hostMAC, DstMAC: routerMAC, Labels: []packet.Label{{Value: 999, TTL: 9}}, Src: starA, Dst: starB, TTL: 9,
	}.Bytes())

	dir := lab.Dir(t)
	lab.Must(t, os.WriteFile(filepath.Join(dir, "in.pcap"), in.Bytes(), 0o600))
	lab.Must(t, os.WriteFile(filepath.Join(dir, "pcnd.yaml"), []byte(starPorts), 0o600))
	lab.Run(t, lab.Command(t, dir, "replay", "-c", "pcnd.yaml", "--in", "a=in.pcap", "--out", "a=out.pcap", "--stats", "stats.json"), 0)

	r, err := pcapgo.NewReader(strings.NewReader(lab.ReadFile(t, filepath.Join(dir, "out.pcap"))))
	lab.Must(t, err)
	var got []string
	for {
		data, info, err := r.ReadPacketData()
		if errors.Is(err, io.EOF) {
			break
		}
		lab.Must(t, err)
		p := gopacket.NewPacket(data, layers.LayerTypeEthernet, gopacket.Default)
		what := p.String()
		if arp, ok := p.Layer(layers.LayerTypeARP).(*layers.ARP); ok {
			what = fmt.Sprintf("ARP %d: %v is at %x", arp.Operation, arp.SourceProtAddress, arp.SourceHwAddress)
		} else if icmp, ok := p.Layer(layers.LayerTypeICMPv4).(*layers.ICMPv4); ok {
			what = fmt.Sprint(p.NetworkLayer().NetworkFlow(), " ICMP ", icmp.TypeCode.Type())
		}
		got = append(got, fmt.Sprint(info.Timestamp.Sub(start), " ", what))
	}
	const exceeded = "10.1.0.1->10.1.0.2 ICMP 11"
	want := slices.Concat([]string{"0s ARP 2: [10 1 0 1] is at 020000000001"},
		slices.Repeat([]string{"1s " + exceeded}, 64), []string{"2s " + exceeded})
	if !slices.Equal(got, want) {
		t.Errorf("got %q\nwant %q", got, want)
	}
	n := lab.Decode[stats.Node](t, lab.ReadFile(t, filepath.Join(dir, "stats.json")))
	if n.Unaccounted() != 0 || n.Drops["ttl_expired"] != 101 || n.Drops["unknown_label"] != 1 {
		t.Errorf("counters %+v", n)
	}
}
