package test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"pcnd/internal/testenv/lab"
)

const (
	addressA, addressB = "192.0.2.1", "192.0.2.2"
	excessRate         = 2_000_000
	excessDepth        = 250_000 // a second's worth, so a shorter stall loses no tokens
)

// wire is two hosts, a and b, joined by a daemon in a namespace of its own.
type wire struct {
	a, b   *lab.Namespace
	daemon *lab.Daemon
}

func newWire(t testing.TB, config string) wire {
	return wire{lab.NewNamespace(t), lab.NewNamespace(t), newIsolated(t, config)}
}

func meteredWire(t *testing.T, west, east string, mtu int) wire {
	return newWire(t, idleSleep+fmt.Sprintf(`
pcn: {dscp: [EF], marking: excess}
ports:
  - {name: west, device: %q, wire: east, mtu: %[3]d}
  - name: east
    device: %[2]q
    mtu: %[3]d
    meter: {excess: {rate: %d, depth: %d}}
`, west, east, mtu, excessRate, excessDepth))
}

func tapWire(t *testing.T, mtu int) wire {
	return meteredWire(t, "net_tap0,iface=a", "net_tap1,iface=b", mtu).startOnTAPs(mtu)
}

// startOnTAPs starts the daemon, and gives the hosts its TAP devices a and b.
func (w wire) startOnTAPs(mtu int) wire {
	w.daemon.Start().Namespace.IP("link set dev a netns "+w.a.Path(), "link set dev b netns "+w.b.Path())
	w.up(mtu)
	return w
}

func (w wire) up(mtu int) {
	w.a.Up("a", addressA+"/24", mtu)
	w.b.Up("b", addressB+"/24", mtu)
	w.ping(84)
}

// ping needs a reply to an IP packet of this size, unfragmented.
func (w wire) ping(size int) {
	w.a.Run("ping", "-c", "1", "-i", "0.2", "-w", "30", "-M", "do", "-s", fmt.Sprint(size-28), addressB)
}

func (w wire) echo(t *testing.T) {
	t.Helper()
	echoOverTCP(t, w.a, w.b, addressB+":7")
}

// echoOverTCP sends random bytes from a to b and back over TCP.
func echoOverTCP(t *testing.T, a, b *lab.Namespace, address string) {
	t.Helper()
	client, server := a.Connect(b, address)
	deadline := time.Now().Add(lab.Patience)
	must(t, errors.Join(client.SetDeadline(deadline), server.SetDeadline(deadline)))

	sent, got := make([]byte, 4<<20), make([]byte, 4<<20)
	_, err := rand.NewChaCha8([32]byte{}).Read(sent)
	must(t, err)
	done := make(chan error, 2)
	go func() { _, err := client.Write(sent); done <- err }()
	go func() { _, err := io.CopyN(server, server, int64(len(sent))); done <- err }()
	_, err = io.ReadFull(client, got)
	must(t, errors.Join(err, <-done, <-done))
	if !bytes.Equal(got, sent) {
		t.Error("the bytes changed on the way")
	}
}

func TestTAPCarriesPingAndTCP(t *testing.T) {
	for _, mtu := range []int{1500, 9000} {
		t.Run(fmt.Sprint("MTU ", mtu), func(t *testing.T) {
			w := tapWire(t, mtu)
			w.ping(mtu)
			w.echo(t)
			w.daemon.Stop()
		})
	}
}

func TestVethCarriesPingAndTCP(t *testing.T) {
	w := meteredWire(t, "west", "east", 1500)
	middle := w.daemon.Namespace
	middle.IP("link add name west up type veth peer name a netns " + w.a.Path())
	middle.IP("link add name east up type veth peer name b netns " + w.b.Path())
	w.daemon.Start()
	w.up(1500)
	w.ping(1500)
	// The peers' offloads are on, as by default: checksums come unfinished and segments merged.
	w.echo(t)
	w.daemon.Stop()
}

func TestTAPMarksAThirdAtOneAndAHalfTimesTheExcessRate(t *testing.T) {
	const (
		nm, etm  = 0xba, 0xbb
		frameLen = 500
		drain    = excessDepth / frameLen // sent at once, to empty the bucket
		measured = 3000
		gap      = time.Second * 8 * frameLen / (excessRate * 3 / 2)
	)
	w := tapWire(t, 1500)
	to := netip.MustParseAddrPort(addressB + ":6000")
	sender, receiver := w.a.UDP(netip.MustParseAddrPort(addressA+":5000"), nm), w.b.UDP(to, 0)

	// The schedule is absolute, so a stalled sender catches up and the mean rate holds.
	payload := make([]byte, frameLen-14-20-8)
	start := time.Now()
	for i := range drain + measured {
		time.Sleep(time.Until(start.Add(time.Duration(i-drain) * gap)))
		binary.BigEndian.PutUint32(payload, uint32(i))
		must(t, sender.Send(payload, to))
	}

	marked, seen := 0, map[uint32]bool{}
	for range drain + measured {
		got, tos, err := receiver.Receive(make([]byte, frameLen))
		if err != nil {
			t.Fatalf("after %d datagrams: %v; counters %+v", len(seen), err, w.daemon.Status().Node)
		}
		i := binary.BigEndian.Uint32(got)
		if seen[i] || len(got) != len(payload) || tos != nm && tos != etm {
			t.Fatalf("datagram %d: %d bytes, TOS %#x, seen before: %v", i, len(got), tos, seen[i])
		}
		if seen[i] = true; tos == etm {
			marked++
		}
	}
	share := 100 * float64(marked) / measured
	t.Logf("%.2f%% marked", share)
	if math.Abs(share-33) > 2 {
		t.Error("want 33% +/- 2")
	}
	if counted := w.daemon.Stop().Ports["east"].PCN.MarkedETM.Packets; counted != uint64(marked) {
		t.Errorf("the daemon counted %d marks, and %d arrived", counted, marked)
	}
}
