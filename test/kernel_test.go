package test

import (
	"bytes"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"pcnd/internal/base/stats"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/lab"
)

// kernelWire joins two hosts through the veths west and east, on which Linux sends nothing by itself.
// Its ports have no mtu, so the interfaces alone limit a frame. The daemon is yet to be started.
func kernelWire(t *testing.T, east string) wire {
	w := newWire(t, idleSleep+"ports: [{name: west, device: west, wire: east}, {name: east, "+east+"}]")
	for near, far := range map[string]struct {
		name string
		host *lab.Namespace
	}{"west": {"a", w.a}, "east": {"b", w.b}} {
		w.daemon.Namespace.IP("link add name " + near + " type veth peer name " + far.name + " netns " + far.host.Path())
		w.daemon.Namespace.IP("link set dev "+near+" addrgenmode none", "link set dev "+near+" up")
		far.host.IP("link set dev "+far.name+" addrgenmode none", "link set dev "+far.name+" up")
	}
	return w
}

// The hosts' offloads are on, as by default, so pcnd is given merged frames with two sets of headers.
func TestTCPInTunnelsAcrossVeths(t *testing.T) {
	w := kernelWire(t, "device: east")
	hosts := []*lab.Namespace{w.a, w.b}
	for i, device := range []string{"a", "b"} {
		hosts[i].IP(fmt.Sprintf("address add 192.0.2.%d/24 dev %s", i+1, device),
			fmt.Sprintf("address add 2001:db8::%d/64 dev %s nodad", i+1, device))
	}
	w.daemon.Start()
	const overIPv4, overIPv6 = " remote 192.0.2.%d", " remote 2001:db8::%d"
	var lacking []string
	for n, tunnel := range []string{
		"vxlan id 1 dstport 4789 noudpcsum" + overIPv4,
		"vxlan id 1 dstport 8472 udpcsum" + overIPv4,
		"vxlan id 1 dstport 4790" + overIPv6,
		"vxlan id 1 dstport 4791 udp6zerocsumtx udp6zerocsumrx" + overIPv6,
		"geneve id 1 udpcsum" + overIPv4,
		"gre csum" + overIPv4,
		"gretap key 1" + overIPv4,
		"ip6gretap" + overIPv6,
		"sit mode any" + overIPv4,
	} {
		name, kind := fmt.Sprint("tunnel", n), strings.Fields(tunnel)[0]
		add := func(i int) []string {
			return strings.Fields(fmt.Sprintf("link add name %s up type "+tunnel, name, 2-i))
		}
		if out, err := w.a.Try("ip", add(0)...); err != nil && strings.Contains(out, "Unknown device type") {
			lacking = append(lacking, kind)
			continue
		}
		w.b.Run("ip", add(1)...)
		for i, host := range hosts {
			host.IP(fmt.Sprintf("address add 198.18.%d.%d/24 dev %s", n, i+1, name),
				fmt.Sprintf("address add 2001:db8:1:%d::%d/64 dev %s nodad", n, i+1, name))
		}
		echoOverTCP(t, w.a, w.b, fmt.Sprintf("198.18.%d.2:7", n))
		echoOverTCP(t, w.a, w.b, fmt.Sprintf("[2001:db8:1:%d::2]:7", n))
	}
	// TCP would crawl through on its retransmissions even if each merged frame were lost.
	if counters := w.daemon.Stop(); strings.Contains(w.daemon.Log(), "cannot be split") {
		t.Errorf("merged frames were lost: %+v", counters.Ports)
	}
	if len(lacking) > 0 {
		t.Run("other kinds", func(t *testing.T) {
			t.Skipf("this kernel lacks %v; internal/dpdk/driver tests them with built frames", lacking)
		})
	}
}

// taggedFrame has a payload of that many bytes, after a tag of each type.
func taggedFrame(payload int, types ...uint16) []byte {
	frame := []byte{2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2}
	for _, t := range types {
		frame = append(frame, byte(t>>8), byte(t), 0, 5)
	}
	return slices.Concat(frame, []byte{0x88, 0xb5}, bytes.Repeat([]byte{byte(payload)}, payload))
}

// sendAsOneBurst holds the daemon while frames gather, and waits until it is done with them.
func (w wire) sendAsOneBurst(t *testing.T, link *os.File, frames [][]byte) {
	goal := w.daemon.Status().Ports["west"].RxPackets + uint64(len(frames))
	w.daemon.Signal(syscall.SIGSTOP)
	for _, frame := range frames {
		_, err := link.Write(frame)
		must(t, err)
	}
	w.daemon.Signal(syscall.SIGCONT)
	testenv.Eventually(t, "the frames to be sent or dropped", func() bool {
		s := w.daemon.Status()
		return s.Ports["west"].RxPackets == goal && s.Queued == 0 && s.Unaccounted() == 0
	})
}

// arrivals reads what the kernel has counted at host b.
func (w wire) arrivals(t *testing.T) stats.Count {
	links := lab.Decode[[]struct{ Stats64 struct{ Rx stats.Count } }](t, w.b.Run("ip", "-json", "-stats", "link", "show", "dev", "b"))
	return links[0].Stats64.Rx
}

func TestKernelInterfaceSendsOrDropsEachFrame(t *testing.T) {
	const dot1q, dot1ad = 0x8100, 0x88a8
	small := taggedFrame(100)
	frames := [][]byte{
		taggedFrame(1500, dot1ad), small, taggedFrame(1500), taggedFrame(1500, dot1q),
		taggedFrame(1500, dot1q, dot1q), taggedFrame(1500, dot1ad, dot1q, dot1q), taggedFrame(0), small,
	}
	for name, east := range map[string]string{
		"plain":   "device: east",
		"qdisc":   `device: "net_af_packet0,iface=east,qdisc_bypass=0"`,
		"a queue": "device: east, queue: {rate: 10Gbit}",
	} {
		t.Run(name, func(t *testing.T) {
			w := kernelWire(t, east)
			middle := w.daemon.Namespace
			w.a.IP("link set dev a mtu 9000")
			middle.IP("link set dev west mtu 9000")
			w.daemon.Start()
			link, drops, sent := w.a.Link("a"), map[string]uint64{}, uint64(0)
			for _, step := range []struct {
				near, far, state string
				tooBig, txFull   uint64
			}{
				{"up", "up", "UP", 3, 0},
				{"mtu 1400", "up", "UP", 5, 0},
				{"mtu 1512", "mtu 1512", "UP", 0, 0},
				{"up", "mtu 1400", "UP", 0, 5},
				{"up", "down", "DOWN", 0, 8},
				{"down", "mtu 1512 up", "DOWN", 0, 8},
				{"up", "up", "UP", 0, 0},
			} {
				middle.IP("link set dev east " + step.near)
				w.b.IP("link set dev b " + step.far)
				testenv.Eventually(t, "the link to be "+step.state, func() bool {
					return strings.HasSuffix(strings.Fields(middle.Run("ip", "-brief", "link", "show", "dev", "east"))[1], step.state)
				})
				w.sendAsOneBurst(t, link, frames)
				drops["too_big"] += step.tooBig
				drops["tx_full"] += step.txFull
				sent += uint64(len(frames)) - step.tooBig - step.txFull
				maps.DeleteFunc(drops, func(_ string, n uint64) bool { return n == 0 })
				s, arrived := w.daemon.Status(), w.arrivals(t)
				if port := s.Ports["east"]; !maps.Equal(s.Drops, drops) || port.TxPackets != sent || arrived != (stats.Count{Packets: sent, Bytes: port.TxBytes}) {
					t.Fatalf("%+v: sent %d in %d bytes, dropped %v, and %+v arrived; want %d and %v",
						step, port.TxPackets, port.TxBytes, s.Drops, arrived, sent, drops)
				}
			}
			w.daemon.Stop()
			lab.WantText(t, w.daemon.Log(), `"alarm":"too_big","port":"east"`)
		})
	}
}

func TestRunNamesTheMasterOfAKernelInterface(t *testing.T) {
	w := kernelWire(t, "device: east")
	w.daemon.Namespace.IP("link add name br7 type bridge", "link set dev east master br7")
	w.daemon.Start().Stop()
	lab.WantText(t, w.daemon.Log(), "east is still a member of br7", "ip link set east nomaster")
	if strings.Contains(w.daemon.Log(), "west is still") {
		t.Error("west has no master")
	}
}

func TestKernelInterfaceDropsRunts(t *testing.T) {
	w := kernelWire(t, "device: east")
	d := daemonIn(t, w.daemon.Namespace, `ports: [{name: west, device: "net_null0,size=13", wire: east}, {name: east, device: east}]`).Start()
	testenv.Eventually(t, "runts to be dropped", func() bool { return d.Status().Drops["malformed"] > 0 })
	if n := d.Stop(); n.Ports["east"].TxPackets != 0 || len(n.Drops) != 1 {
		t.Errorf("sent %d, and dropped %v", n.Ports["east"].TxPackets, n.Drops)
	}
}

// Here the hosts send single segments, and pcnd's own interfaces merge them.
func TestTCPAcrossVethsWithGRO(t *testing.T) {
	w := kernelWire(t, "device: east")
	w.daemon.Namespace.Run("ethtool", "-K", "west", "gro", "on")
	w.daemon.Namespace.Run("ethtool", "-K", "east", "gro", "on")
	w.a.Run("ethtool", "-K", "a", "tso", "off")
	w.b.Run("ethtool", "-K", "b", "tso", "off")
	w.daemon.Start()
	w.up(1500)
	w.echo(t)
	if n := w.daemon.Stop(); n.Drops["too_big"] > 0 || strings.Contains(w.daemon.Log(), "cannot be split") {
		t.Errorf("merged frames were lost: %v", n.Drops)
	}
}
