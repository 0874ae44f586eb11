package test

import (
	"fmt"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"pcnd/internal/base/capture"
	"pcnd/internal/base/frame"
	"pcnd/internal/base/packet"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/lab"
)

const pathRoutes = 10000

// pathsRouter has many routes over three paths: a veth, a TAP device and another veth.
func pathsRouter() string {
	var text strings.Builder
	text.WriteString(idleSleep + `ports:
  - {name: in, device: "net_tap0,iface=a", mac: "02:00:00:00:00:02", addresses: 10.0.0.1/24}
  - {name: p1, device: p1, addresses: 10.1.0.1/24}
  - {name: p2, device: "net_tap1,iface=peer2", addresses: 10.2.0.1/24}
  - {name: p3, device: p3, addresses: 10.3.0.1/24}
neighbours: [{address: 10.1.0.2, mac: "02:00:00:00:01:02"}, {address: 10.2.0.2, mac: "02:00:00:00:02:02"}, {address: 10.3.0.2, mac: "02:00:00:00:03:02"}]
routes:
  - {prefix: 198.51.100.0/24, blackhole: true}
`)
	for i := range pathRoutes {
		fmt.Fprintf(&text, "  - {prefix: 16.%d.%d.0/24, paths: [{via: 10.1.0.2}, {via: 10.2.0.2}, {via: 10.3.0.2, push: [%d]}]}\n", i>>8, i&255, 16+i)
	}
	return text.String()
}

// pathFlows returns a frame for each of some routes.
func pathFlows() (frames [][]byte) {
	for i := 0; i < pathRoutes; i += pathRoutes / 50 {
		p := datagram(0, 0, 100)
		p.Dst = netip.AddrFrom4([4]byte{16, byte(i >> 8), byte(i), 1})
		frames = append(frames, p.Bytes())
	}
	return frames
}

// nextHops gives each flow's path, by its destination.
type nextHops map[netip.Addr]int

func (h nextHops) see(data []byte) {
	if p, err := packet.Parse(data); err == nil && p.DstPort == 6000 {
		h[p.Dst] = int(p.DstMAC[4])
	}
}

// pathsLab sends flows into a pathsRouter, and reads them at the far ends of its paths.
type pathsLab struct {
	*lab.Daemon
	t     *testing.T
	in    *os.File
	peers *lab.Tap
}

// round sends each flow once. Those that are lost are not in the result.
func (l *pathsLab) round() nextHops {
	flows, seen := pathFlows(), nextHops{}
	for _, data := range flows {
		_, err := l.in.Write(data)
		must(l.t, err)
	}
	for len(seen) < len(flows) {
		data, ok := l.peers.Next(200 * time.Millisecond)
		if !ok {
			break
		}
		seen.see(data)
	}
	return seen
}

// wantWithout waits until every flow arrives by a path that is not down, which is its usual one if it can be.
func (l *pathsLab) wantWithout(down int, usual nextHops) {
	l.t.Helper()
	testenv.Eventually(l.t, fmt.Sprint("the flows to avoid only path ", down), func() bool {
		return maps.EqualFunc(l.round(), usual, func(is, was int) bool { return is != down && (is == was || was == down) })
	})
}

// replayedPaths returns the paths that pcnd replay gives the flows.
func replayedPaths(t *testing.T) nextHops {
	dir, flows, seen := lab.Dir(t), pathFlows(), nextHops{}
	must(t, os.WriteFile(filepath.Join(dir, "pcnd.yaml"), []byte(pathsRouter()), 0o600))
	must(t, capture.WriteFile(filepath.Join(dir, "in.pcap"), len(flows), func(i int) frame.Frame { return frame.Frame{Data: flows[i]} }))
	lab.Pcnd(t, dir, 0, "replay", "-c", "pcnd.yaml", "--in", "in=in.pcap", "--out", "p1=1.pcap", "--out", "p2=2.pcap", "--out", "p3=3.pcap")
	for path := 1; path <= 3; path++ {
		name, before := filepath.Join(dir, fmt.Sprint(path, ".pcap")), len(seen)
		in, err := capture.NewReader(strings.NewReader(lab.ReadFile(t, name)), name)
		must(t, err)
		for f, err := in.Next(); err == nil; f, err = in.Next() {
			seen.see(f.Data)
		}
		if len(seen) == before {
			t.Fatalf("no flow took path %d", path)
		}
	}
	return seen
}

func TestFaultFlowsLeaveAPathWhileItIsDown(t *testing.T) {
	t.Parallel()
	d := newIsolated(t, pathsRouter())
	ns, usual := d.Namespace, replayedPaths(t)
	addVeth := func(path int) { ns.IP(fmt.Sprintf("link add name p%d up type veth peer name peer%[1]d", path)) }
	addVeth(1)
	addVeth(3)
	ns.IP("link set dev peer3 up")
	d.Start()
	ns.IP("link set dev a up", "link set dev peer2 up")
	l := &pathsLab{d, t, ns.Link("a"), ns.Tap()}

	l.wantWithout(1, usual) // down from the start
	ns.IP("link set dev peer1 up")
	l.wantWithout(0, usual)
	for path := 1; path <= 2; path++ {
		ns.IP(fmt.Sprintf("link set dev peer%d down", path))
		l.wantWithout(path, usual)
		ns.IP(fmt.Sprintf("link set dev peer%d up", path))
		l.wantWithout(0, usual)
	}
	ns.IP("link delete p3")
	d.WaitLog(`"alarm":"device_lost"`)
	l.wantWithout(3, usual)
	addVeth(3)
	ns.IP("link set dev peer3 up")
	l.wantWithout(0, usual)

	trace := d.Stream("waiting", "trace", "-n", "2", "--port", "in", "udp")
	for _, data := range [][]byte{pathFlows()[0], datagram(1, 0, 100).Bytes()} {
		_, err := l.in.Write(data)
		must(t, err)
	}
	path := usual[netip.AddrFrom4([4]byte{16, 0, 0, 1})]
	trace.Finish(0).WantStdout(fmt.Sprintf("routed, bound for p%d via 10.%[1]d.0.2", path), ": dropped (blackhole)")
	d.Stop()
}
