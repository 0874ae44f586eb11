package test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"pcnd/internal/base/packet"
	"pcnd/internal/testenv/lab"
)

// signals is what a transfer met with, by the daemon's counters and the sender's.
type signals struct {
	marked, droppedECN, droppedNotECN, droppedAtEgress, overflowed uint64
	echoed, resent                                                 uint32
}

// steadySignals measures a span in which the AQM gave at least five signals and was never overloaded.
// Slow start's overshoot, or a stalled worker, can overload it, and then it must drop ECT packets too.
func steadySignals(t *testing.T, n bottleneck, ecn bool) signals {
	sender := n.cubic(t, ecn)
	n.forward(t, 2e6)
	for deadline := time.Now().Add(lab.Patience); time.Now().Before(deadline); {
		info0 := sender()
		node0, q0 := n.read()
		for q0.Probability < 0.5 && time.Now().Before(deadline) {
			n.forward(t, 2e6)
			node, q := n.read()
			if q.OverloadSeconds != q0.OverloadSeconds || q.Probability >= 0.5 {
				t.Log("the queue was overloaded; measuring afresh")
				break
			}
			c, c0, info := q.Classic, q0.Classic, sender()
			s := signals{
				marked: c.Marked - c0.Marked, droppedECN: c.DroppedECN - c0.DroppedECN, droppedNotECN: c.DroppedNotECN - c0.DroppedNotECN,
				droppedAtEgress: node.Drops["cm_not_ect"] - node0.Drops["cm_not_ect"], overflowed: node.Drops["queue_full"] - node0.Drops["queue_full"],
				echoed: info.Delivered_ce - info0.Delivered_ce, resent: info.Total_retrans - info0.Total_retrans,
			}
			if s.marked+s.droppedECN+s.droppedNotECN >= 5 {
				t.Logf("%+v in %d packets", s, c.Arrived-c0.Arrived)
				return s
			}
		}
		n.forward(t, 1e5)
	}
	t.Fatal("the transfer never settled")
	return signals{}
}

func TestCUBICWithECNIsMarkedAndNotDropped(t *testing.T) {
	for name, lsp := range map[string]bool{"IP": false, "LSP": true} {
		t.Run(name, func(t *testing.T) {
			n := newBottleneck(t, "dualpi2", lsp)
			s := steadySignals(t, n, true)
			// The odd ARP frame or tail-loss probe is Not-ECT, and may meet a signal.
			if s.marked == 0 || s.echoed == 0 || s.droppedECN+s.overflowed != 0 || s.droppedNotECN+s.droppedAtEgress > 1 {
				t.Error("want marks that reach the sender, and no drops")
			}
			node := n.daemon.Stop()
			if far := node.Ports["far"]; lsp && far.RxBytes < node.Ports["east"].TxBytes+3*far.RxPackets {
				t.Errorf("the packets carried no label: %+v", node.Ports)
			}
		})
	}
}

func TestCUBICWithoutECNIsDroppedAndNotMarked(t *testing.T) {
	t.Run("IP", func(t *testing.T) {
		n := newBottleneck(t, "dualpi2", false)
		s := steadySignals(t, n, false)
		if _, q := n.read(); s.droppedNotECN == 0 || s.resent == 0 || s.echoed != 0 || q.Classic.Marked != 0 {
			t.Errorf("want drops and no marks: %+v", q)
		}
		n.daemon.Stop()
	})
	// RFC 5129 4.6: the label is marked, and the egress turns that into a drop.
	t.Run("LSP", func(t *testing.T) {
		n := newBottleneck(t, "dualpi2", true)
		if s := steadySignals(t, n, false); s.droppedAtEgress == 0 || s.resent == 0 || s.echoed != 0 {
			t.Error("want drops at the egress, and no marks at the sender")
		}
		n.daemon.Stop()
	})
}

func TestSetChangesAQueuesRate(t *testing.T) {
	d := lab.NewDaemon(t, idleSleep+strings.Replace(quietPorts, "name: east,", "name: east, queue: {rate: 20Mbit},", 1)).Start()
	d.Pcnd(0, "set", "east", "queue", "35Mbit")
	lab.WantText(t, d.Pcnd(0, "status").Stdout, "queue of", "35 Mbit/s  Classic")
	lab.WantText(t, d.Pcnd(2, "set", "west", "queue", "35Mbit").Stderr, "has no queue")
	d.Pcnd(0, "reload")
	if rate := d.Stop().Ports["east"].Queue.Rate; rate != 20e6 {
		t.Errorf("after a reload the rate is %d, want the file's", rate)
	}
}

func TestReplayThroughAQueue(t *testing.T) {
	start := time.Unix(1_700_000_000, 0)
	var in bytes.Buffer
	w := pcapgo.NewWriterNanos(&in)
	lab.Must(t, w.WriteFileHeader(65535, layers.LinkTypeEthernet))
	// Each frame takes 1 ms. The last three wait, and are still queued when the capture ends.
	for i, ecn := range []uint8{2, 0, 1, 1} {
		frame := packet.Packet{Src: starA, Dst: starB, TTL: 64, TOS: ecn, SrcPort: uint16(i), Size: 1000}.Bytes()
		at := start.Add(time.Duration(i) * time.Microsecond)
		lab.Must(t, w.WritePacket(gopacket.CaptureInfo{Timestamp: at, CaptureLength: len(frame), Length: len(frame)}, frame))
	}
	dir := lab.Dir(t)
	lab.Must(t, os.WriteFile(filepath.Join(dir, "in.pcap"), in.Bytes(), 0o600))
	lab.Must(t, os.WriteFile(filepath.Join(dir, "pcnd.yaml"), []byte("ports: [{name: a, wire: b}, {name: b, queue: {rate: 8Mbit}}]"), 0o600))
	result := lab.Run(t, lab.Command(t, dir, "replay", "-c", "pcnd.yaml", "--in", "a=in.pcap", "--out", "b=out.pcap"), 0)
	lab.WantText(t, result.Stdout, "8 Mbit/s", "1 (50.0%)", "1.50 ms")

	r, err := pcapgo.NewReader(strings.NewReader(lab.ReadFile(t, filepath.Join(dir, "out.pcap"))))
	lab.Must(t, err)
	var got string
	for {
		data, info, err := r.ReadPacketData()
		if errors.Is(err, io.EOF) {
			break
		}
		lab.Must(t, err)
		p, err := packet.Parse(data)
		lab.Must(t, err)
		got += fmt.Sprintf("%d at %v with ECN %d; ", p.SrcPort, info.Timestamp.Sub(start), p.TOS)
	}
	if want := "0 at 0s with ECN 2; 2 at 1ms with ECN 1; 3 at 2ms with ECN 3; 1 at 3ms with ECN 0; "; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}
