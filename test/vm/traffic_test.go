//go:build vm

// Package vm runs pcnd on the PCI NICs of an emulated server.
package vm

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"testing"
	"time"

	"pcnd/internal/base/packet"
	"pcnd/internal/base/stats"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/guest"
	"pcnd/internal/testenv/lab"
)

func TestMain(m *testing.M) { os.Exit(lab.Main(m)) }

const (
	ef           = 46 << 2
	thm, nm, etm = 1, 2, 3

	flows  = 100
	window = 100 // frames under way, which fit the smallest ring
	// The excess meter passes this many frames a second, and its bucket holds as many.
	meterFrames = 200
)

// path is the way through pcnd from one NIC to another.
type path struct {
	west, east *guest.NIC
	size       int  // of the frames that enter
	routed     bool // with a label pushed, or else a wire
}

// config returns all but the dpdk section. eastDevice is the east NIC's address, or a bond of it.
func (p path) config(eastDevice string) string {
	west, east, rest, size := "wire: east", "", "", p.size
	if p.routed {
		west, east, size = "addresses: [192.0.2.1/24]", "addresses: [10.0.0.1/30], ", size+4
		rest = `mpls: {classes: [{dscp: [EF], not_pcn: 4, nm: 5, thm: 6, etm: 7}]}
routes: [{prefix: 198.51.100.0/24, push: [100], via: 10.0.0.2}]
labels: [{in: 200, pop: ip}]
`
	}
	if p.size > 1500 {
		west, east = west+", mtu: 9000", east+"mtu: 9000, "
	}
	rate := meterFrames * size * 8
	return fmt.Sprintf(`pcn: {dscp: [EF]}
ports:
  - {name: west, device: %q, %s}
  - {name: east, device: %q, %smeter: {threshold: {rate: %d, depth: 1s}, excess: {rate: %d, depth: 1s}}}
%s`, p.west.Address, west, eastDevice, east, rate/2, rate, rest)
}

// entering returns frame number n. Those that only test the way are numbered 0, and are not PCN packets.
func (p path) entering(n int) packet.Packet {
	frame := packet.Packet{
		SrcMAC: packet.MAC{2, 5: 1}, DstMAC: packet.MAC{2, 5: 2}, TTL: 64, Size: p.size,
		Src: netip.MustParseAddr("192.0.2.2"), Dst: netip.AddrFrom4([4]byte{198, 51, 100, byte(1 + n%flows)}),
		SrcPort: uint16(20000 + n%flows), DstPort: 6000,
		Payload: bytes.Repeat(binary.BigEndian.AppendUint32(nil, uint32(n)), (p.size-42)/4),
	}
	if n > 0 {
		frame.TOS = ef | nm
	}
	if p.routed {
		frame.DstMAC = p.west.MAC
	}
	return frame
}

// check returns a frame's number and mark, and fails the test unless it is otherwise as it should be.
func (p path) check(t *testing.T, frame []byte, got packet.Parsed) (n int, mark uint8) {
	t.Helper()
	n = int(binary.BigEndian.Uint32(got.Payload))
	want := p.entering(n)
	switch {
	case n == 0:
		return 0, 0
	case p.routed && len(got.Labels) == 1:
		mark = map[uint8]uint8{5: nm, 6: thm, 7: etm}[got.Labels[0].TC]
		want.SrcMAC, want.DstMAC, want.TTL, want.Size = p.east.MAC, got.DstMAC, 63, p.size+4
		want.Labels = []packet.Label{{Value: 100, TC: got.Labels[0].TC, TTL: 63}}
	case !p.routed:
		mark = got.TOS & 3
		want.TOS = ef | mark
	}
	if mark == 0 || !bytes.Equal(frame, want.Bytes()) {
		t.Fatalf("frame %d came out as\n%x, want\n%x", n, frame, want.Bytes())
	}
	return n, mark
}

// traffic is one run of traffic along a path.
type traffic struct {
	path
	t       *testing.T
	status  func() stats.Node
	in, out *os.File
	sent    int
	arrived int
	last    [flows]int // the latest frame of each flow
	marks   [4]uint64
}

func (r *traffic) write(n int) {
	_, err := r.in.Write(r.entering(n).Bytes())
	testenv.Must(r.t, err)
}

// receive takes the next UDP frame, and reports whether one came in time.
func (r *traffic) receive(limit time.Duration) bool {
	r.t.Helper()
	testenv.Must(r.t, r.out.SetReadDeadline(time.Now().Add(limit)))
	for frame := make([]byte, 10000); ; {
		size, err := r.out.Read(frame)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			return false
		}
		testenv.Must(r.t, err)
		got, err := packet.Parse(frame[:size])
		if err != nil || got.DstPort != 6000 {
			continue // ARP
		}
		if n, mark := r.check(r.t, frame[:size], got); n > 0 {
			if n <= r.last[n%flows] {
				r.t.Fatalf("frame %d came after %d, of the same flow", n, r.last[n%flows])
			}
			r.last[n%flows] = n
			r.marks[mark]++
			r.arrived++
		}
		return true
	}
}

// awaitLinks returns once a frame has crossed, and so both links are up and the next hop is known.
func (r *traffic) awaitLinks() {
	r.t.Helper()
	for deadline := time.Now().Add(lab.Patience); time.Now().Before(deadline); {
		if r.write(0); r.receive(200 * time.Millisecond) {
			return
		}
	}
	r.t.Fatal("no frame crosses")
}

func (r *traffic) drain(left int) {
	r.t.Helper()
	for r.sent-r.arrived > left {
		if !r.receive(15 * time.Second) {
			node, pcnd, host := r.snapshot()
			r.t.Fatalf("%d of %d frames arrived; the host counted %v, and pcnd %v in %+v", r.arrived, r.sent, host, pcnd, node)
		}
	}
}

// send sends frames at an interval, waits for them all, and returns when the last one left.
func (r *traffic) send(frames int, interval time.Duration) (last time.Time) {
	r.t.Helper()
	for i, start := 0, time.Now(); i < frames; i++ {
		r.drain(window)
		time.Sleep(time.Until(start.Add(time.Duration(i) * interval)))
		r.sent++
		last = time.Now()
		r.write(r.sent)
	}
	r.drain(0)
	return last
}

// counts are frames into and out of the west and the east NIC.
type counts [4]uint64

// snapshot returns pcnd's counters and the host's, at a time when no frame moved.
func (r *traffic) snapshot() (node stats.Node, pcnd, host counts) {
	read := func() (c counts) {
		c[0], c[1] = r.west.Frames(r.t)
		c[2], c[3] = r.east.Frames(r.t)
		return c
	}
	for range 20 {
		if host, node = read(), r.status(); host == read() {
			west, east := node.Ports["west"], node.Ports["east"]
			return node, counts{west.RxPackets, west.TxPackets, east.RxPackets, east.TxPackets}, host
		}
	}
	r.t.Fatal("the links never fall quiet")
	return
}

// overload empties the excess meter's bucket and then offers three times its rate. Every frame must
// arrive, the right share of them marked, and pcnd must have counted what the host saw.
func (p path) overload(t *testing.T, status func() stats.Node) stats.Node {
	t.Helper()
	r := &traffic{path: p, t: t, status: status, in: p.west.Cable(t), out: p.east.Cable(t)}
	r.awaitLinks()
	before, pcndBefore, hostBefore := r.snapshot()
	began := time.Now()
	r.send(meterFrames, 0)
	emptied := time.Now()
	last := r.send(6*meterFrames, time.Second/(3*meterFrames))

	// The meter ran for a time between two that the host knows, by a clock that the guest had to calibrate.
	passed := func(d time.Duration) float64 { return meterFrames * (1 + d.Seconds()) }
	least, most := 0.97*passed(last.Sub(emptied)), 1.03*passed(time.Since(began))
	unmarked := float64(r.marks[nm] + r.marks[thm])
	t.Logf("%d frames: %d NM, %d ThM, %d ETM; %.0f to %.0f were to pass", r.sent, r.marks[nm], r.marks[thm], r.marks[etm], least, most)
	if unmarked < least || unmarked > most || r.marks[nm] == 0 || r.marks[thm] == 0 || r.marks[etm] == 0 {
		t.Error("the marked share is wrong")
	}

	node, pcnd, host := r.snapshot()
	for i := range host {
		pcnd[i] -= pcndBefore[i]
		host[i] -= hostBefore[i]
	}
	pcn := node.Ports["east"].PCN
	if marks := [4]uint64{nm: pcn.NM.Packets, thm: pcn.ThM.Packets, etm: pcn.ETM.Packets}; pcnd != host || marks != r.marks {
		t.Errorf("pcnd counted frames %v and marks %v, but the host %v and %v", pcnd, marks, host, r.marks)
	}
	for name, port := range node.Ports {
		if port.RxMissed != 0 || port.TxErrors != 0 || !port.LinkUp {
			t.Errorf("port %s: %+v", name, port)
		}
	}
	if fmt.Sprint(node.Drops) != fmt.Sprint(before.Drops) {
		t.Errorf("drops went from %v to %v", before.Drops, node.Drops)
	}
	return node
}

func status(t *testing.T, g *guest.Guest, pcnd string) func() stats.Node {
	return func() stats.Node {
		t.Helper()
		return lab.Decode[stats.Node](t, g.Run(t, pcnd+" status --json --interval 10ms"))
	}
}
