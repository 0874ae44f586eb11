package test

import (
	"errors"
	"io"
	"net"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"pcnd/internal/base/stats"
	"pcnd/internal/testenv"
)

// bottleneck is a wire whose port "link" sends at 20 Mbit/s towards b.
type bottleneck struct{ wire }

// newBottleneck joins two hosts by TAP ports. With lsp, the daemon is both ends of an LSP across a veth pair.
func newBottleneck(t testing.TB, aqm string, lsp bool) bottleneck {
	config := idleSleep + `ports:
  - {name: west, device: "net_tap0,iface=a", wire: link}
  - name: link
    queue: {rate: 20Mbit, aqm: ` + aqm + "}\n"
	if lsp {
		config += `    device: near
    mtu: 1504
  - {name: far, device: far, mtu: 1504, wire: east}
  - {name: east, device: "net_tap1,iface=b"}
mpls: {classes: [{not_cm: 2, cm: 3}]}
routes: [{prefix: ` + addressB + `/32, push: [100]}]
labels: [{in: 100, pop: ip}]
`
	} else {
		config += `    device: "net_tap1,iface=b"`
	}
	w := newWire(t, config)
	if lsp {
		w.daemon.Namespace.IP("link add name near mtu 1504 up type veth peer name far mtu 1504", "link set dev far up")
	}
	return bottleneck{w.startOnTAPs(1500)}
}

func (n bottleneck) read() (stats.Node, *stats.Queue) {
	s := n.daemon.Status().Node
	return s, s.Ports["link"].Queue
}

// forward waits until the Classic queue has sent so many more bytes.
func (n bottleneck) forward(t testing.TB, bytes uint64) {
	t.Helper()
	_, from := n.read()
	testenv.Eventually(t, "TCP to make headway", func() bool {
		time.Sleep(50 * time.Millisecond) // leaves the CPU to the worker
		_, q := n.read()
		return q.Classic.Forwarded.Bytes >= from.Classic.Forwarded.Bytes+bytes
	})
}

// cubic keeps a transfer going from a to b until the test ends. It returns a reader of the sender's state.
func (n bottleneck) cubic(t testing.TB, ecn bool) func() *unix.TCPInfo {
	route := "route add " + addressB + " dev a congctl cubic"
	if ecn {
		route += " features ecn"
	}
	n.a.IP(route)
	client, server := n.a.Connect(n.b, addressB+":9")

	var ends sync.WaitGroup
	ends.Go(func() { _, _ = io.Copy(io.Discard, server) }) // both stop when their socket is closed
	ends.Go(func() {
		var err error
		for data := make([]byte, 64<<10); err == nil; {
			_, err = client.Write(data)
		}
	})
	t.Cleanup(func() {
		must(t, errors.Join(client.Close(), server.Close()))
		ends.Wait()
	})

	tcp := client.(*net.TCPConn)
	raw, err := tcp.SyscallConn()
	must(t, errors.Join(err, tcp.SetLinger(0)))
	return func() (info *unix.TCPInfo) {
		var name string
		var errs [2]error
		must(t, raw.Control(func(fd uintptr) {
			info, errs[0] = unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO)
			name, errs[1] = unix.GetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION)
		}))
		if must(t, errors.Join(errs[:]...)); name != "cubic" {
			t.Fatalf("the sender uses %q", name)
		}
		return info
	}
}
