package driver

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"pcnd/internal/dpdk"
)

func TestRingPortCarriesChains(t *testing.T) {
	start(t)
	r, p := openRing(t, "chains", 2)
	if p.RxQueues != 2 || p.TxQueues != 1 || !p.LinkUp() || p.MAC == [6]byte{} {
		t.Errorf("opened as %+v", p)
	}
	for size, segments := range map[int]int{60: 1, 2048: 1, 2049: 2, 9000: 5} {
		if r.Send(1, [][]byte{testFrame(size)}) != 1 || r.InUse() != segments {
			t.Errorf("%d bytes took %d mbufs, want %d", size, r.InUse(), segments)
		}
		await(t, r, testFrame(size), func() { move(p, p) })
	}
	if !r.SendSplit(0, testFrame(60), 17) || r.InUse() != 2 {
		t.Errorf("a split frame took %d mbufs", r.InUse())
	}
	await(t, r, testFrame(60), func() { move(p, p) })
	if taken := r.Send(0, make([][]byte, 300)); taken != 256 || r.InUse() != 256 {
		t.Errorf("a ring of 256 took %d frames in %d mbufs", taken, r.InUse())
	}
}

func TestFramesOnALinkOutliveTheirPool(t *testing.T) {
	start(t)
	a, b, closeLink, err := NewRingLink("link", 64)
	must(t, err)
	t.Cleanup(closeLink)
	near, nearPort := openRing(t, "near", 1)
	far, farPort := openRing(t, "far", 1)
	endA, endB := open(t, Options{Device: a}), open(t, Options{Device: b})

	near.Send(0, [][]byte{testFrame(100)})
	move(nearPort, endA)
	must(t, nearPort.Close())
	near.Close()
	await(t, far, testFrame(100), func() { move(endB, farPort) })
}

func TestReopeningLeaksNothing(t *testing.T) {
	start(t)
	r, err := NewRingPort("again", 1, 8)
	must(t, err)
	defer r.Close()
	// net_null never frees a dummy packet for each queue.
	for device, driverLeak := range map[string]uint64{"net_null0": 40 << 10, r.Device(): 0} {
		var before uint64
		for range 40 { // more than DPDK has port IDs
			p, err := Open(Options{Device: device, Workers: 2, MAC: [6]byte{2, 5: 9}})
			must(t, err)
			p.Stop()
			if p.LinkUp() || p.MAC != [6]byte{2, 5: 9} {
				t.Errorf("stopped as %+v", p)
			}
			must(t, p.Close())
			p.Pool.Free()
			if before == 0 {
				before = dpdk.HeapBytes()
			}
		}
		if after := dpdk.HeapBytes(); after > before+driverLeak {
			t.Errorf("%s: the heap grew from %d to %d", device, before, after)
		}
	}
}

func TestEndlessCaptureFitsItsPool(t *testing.T) {
	start(t)
	const packets = 20000
	path := filepath.Join(t.TempDir(), "in.pcap")
	file, err := os.Create(path)
	must(t, err)
	w := pcapgo.NewWriter(file)
	must(t, w.WriteFileHeader(65535, layers.LinkTypeEthernet))
	for range packets {
		must(t, w.WritePacket(gopacket.CaptureInfo{CaptureLength: 60, Length: 60}, testFrame(60)))
	}
	must(t, file.Close())

	in := open(t, Options{Device: "net_pcap0,rx_pcap=" + path + ",infinite_rx=1", Workers: 2})
	out := open(t, Options{Device: "net_null1,no-rx=1", Workers: 2})
	if in.RxQueues != 1 || out.TxQueues != 2 {
		t.Errorf("opened as %+v and %+v", in, out)
	}
	if sent := move(in, out); sent != 32 || in.Pool.InUse() != packets {
		t.Errorf("sent %d, with %d mbufs in use", sent, in.Pool.InUse())
	}
}

func TestOpenErrors(t *testing.T) {
	log := start(t)
	open(t, Options{Device: "net_null7"})
	for _, c := range []struct {
		Options
		want string
	}{
		{Options{Device: "net_null7,size=64"}, "another port already uses it"},
		{Options{Device: "nosuch0"}, "ip link"},
		{Options{Device: "net_af_packet0,iface=nosuch0"}, "ip link"},
		{Options{Device: "net_nosuch0"}, "check its name"},
		{Options{Device: "net_null8,colour=red"}, "DPDK: "},
		{Options{Device: "ffff:ff:1f.7"}, "no PCI device"},
		{Options{Device: "net_pcap8,rx_pcap=/nosuch"}, "No such file"},
		{Options{Device: "net_null8", RxQueues: 5000}, "ask for fewer"},
		{Options{Device: "net_bonding0,mode=4"}, "needs a mode and members"},
		{Options{Device: "net_bonding0,mode=4,member=net_null8,member=net_null7"}, "another port already uses it"},
		{Options{Device: "net_bonding0,mode=4,member=net_null8,member=lo"}, "bond such interfaces in Linux"},
		{Options{Device: "net_bonding0,mode=4,member=net_null8,xmit_policy=l9"}, "check the bond's options"},
		{Options{Device: "net_bonding0,mode=9,member=net_null8"}, "check its name and options"},
		{Options{Device: "net_null8", MTU: 70000}, "mtu 70000"},
	} {
		_, err := Open(c.Options)
		wantError(t, err, c.Device, c.want)
	}
	open(t, Options{Device: "net_null8"})
	if log() != "" {
		t.Errorf("errors were also logged: %s", log())
	}
}
