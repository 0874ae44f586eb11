package driver

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"pcnd/internal/dpdk"
	"pcnd/internal/dpdk/host"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/lab"
)

func needNetwork(t *testing.T) {
	t.Helper()
	testenv.NeedRoot(t)
	testenv.NeedTool(t, "ip")
	if os.Getenv(isolatedVar) == "" {
		testenv.Lacks(t, "permission to make network namespaces")
	}
}

func ip(format string, args ...any) error {
	command := fmt.Sprintf(format, args...)
	if out, err := exec.Command("ip", strings.Fields(command)...).CombinedOutput(); err != nil {
		return fmt.Errorf("ip %s: %w: %s", command, err, out)
	}
	return nil
}

// attach opens a port that leads to a new host, where its interface is called "far".
func attach(t *testing.T, kind string, n, mtu int) (*lab.Namespace, *Port) {
	h, far := lab.NewNamespace(t), uniqueName("far")
	device := fmt.Sprintf("net_tap%d,iface=%s", n, far)
	if kind != "tap" {
		device = uniqueName("near")
		must(t, ip("link add %s mtu %d up type veth peer name %s", device, mtu, far))
	}
	if kind == "fanout" {
		device = fmt.Sprintf("net_af_packet%d,iface=%s,qpairs=2", n, device)
	}
	p := open(t, Options{Device: device, Workers: 2})
	if want := map[string]int{"tap": 2, "veth": 1, "fanout": 2}[kind]; p.RxQueues != want || p.Warnings != nil {
		t.Errorf("opened as %+v", p)
	}
	must(t, ip("link set %s netns %s", far, h.Path()))
	h.IP(fmt.Sprintf("link set %s name far mtu %d", far, mtu), "link set far up")
	h.IP(fmt.Sprintf("addr add 192.0.2.%d/24 dev far", n), fmt.Sprintf("addr add 2001:db8::%d/64 dev far nodad", n))
	testenv.Eventually(t, "link up", p.LinkUp)
	return h, p
}

func eachKind(t *testing.T, test func(t *testing.T, kind string)) {
	needNetwork(t)
	for _, kind := range []string{"tap", "veth", "fanout"} {
		t.Run(kind, func(t *testing.T) {
			log := start(t)
			test(t, kind)
			if log() != "" {
				t.Errorf("logged: %s", log())
			}
		})
	}
}

func wire(t *testing.T, a, b *Port) {
	var stop atomic.Bool
	wait, err := dpdk.Launch(host.AllowedCPUs[0], func() {
		for !stop.Load() {
			if move(a, b)+move(b, a) == 0 {
				time.Sleep(100 * time.Microsecond)
			}
		}
	})
	must(t, err)
	t.Cleanup(func() { stop.Store(true); wait() })
}

// The hosts' kernels judge every checksum, length and sequence number, with offloads left on.
func TestHostsTalkAcrossPorts(t *testing.T) {
	eachKind(t, func(t *testing.T, kind string) {
		for _, mtu := range []int{1500, 9000} {
			t.Run(fmt.Sprint(mtu), func(t *testing.T) {
				client, a := attach(t, kind, 1, mtu)
				server, b := attach(t, kind, 2, mtu)
				wire(t, a, b)
				for _, address := range []string{"192.0.2.2:7", "[2001:db8::2]:7"} {
					checkTCP(t, client, server, address)
					checkUDP(t, client, server, address)
				}
			})
		}
	})
}

func checkTCP(t *testing.T, client, server *lab.Namespace, address string) {
	sender, receiver := client.Connect(server, address)
	want := testFrame(1 << 20)
	go func() {
		_, _ = sender.Write(want) // a failure shows as missing data
		_ = sender.Close()
	}()
	must(t, receiver.SetDeadline(time.Now().Add(time.Minute)))
	if got, err := io.ReadAll(receiver); err != nil || !bytes.Equal(got, want) {
		t.Errorf("TCP to %s: %d of %d bytes, %v", address, len(got), len(want), err)
	}
}

func checkUDP(t *testing.T, client, server *lab.Namespace, address string) {
	var receiver net.PacketConn
	must(t, server.Do(func() (err error) { receiver, err = net.ListenPacket("udp", address); return err }))
	sender := client.Dial("udp", address)
	must(t, receiver.SetDeadline(time.Now().Add(time.Minute)))
	expect := func(data []byte, size int) {
		_, err := sender.Write(data)
		must(t, err)
		for want := range slices.Chunk(data, size) {
			got := make([]byte, 1<<16)
			if n, _, err := receiver.ReadFrom(got); err != nil || !bytes.Equal(got[:n], want) {
				t.Fatalf("UDP to %s: %d of %d bytes, %v", address, n, len(want), err)
			}
		}
	}
	expect(testFrame(161), 161)
	expect(testFrame(20000), 20000) // in fragments
	raw, err := sender.(*net.UDPConn).SyscallConn()
	must(t, err)
	must(t, raw.Control(func(fd uintptr) { must(t, unix.SetsockoptInt(int(fd), unix.SOL_UDP, unix.UDP_SEGMENT, 501)) }))
	expect(testFrame(20000), 501) // more segments than a burst holds
	must(t, receiver.Close())
}

// inject sends a frame from the host, asking for the offloads that a virtio header describes.
func inject(t *testing.T, h *lab.Namespace, header, frame []byte, times int) {
	link := h.Link("far")
	must(t, unix.SetsockoptInt(int(link.Fd()), unix.SOL_PACKET, unix.PACKET_VNET_HDR, 1))
	for range times {
		_, err := link.Write(append(header, frame...))
		must(t, err)
	}
}

func TestTagsSurviveAndLinksAreSeen(t *testing.T) {
	eachKind(t, func(t *testing.T, kind string) {
		h, p := attach(t, kind, 1, 9000)
		r, ringPort := openRing(t, "tags", 1)
		check := func() {
			for _, frame := range [][]byte{
				testFrame(9000),
				testFrame(64, 0x81, 0, 0, 0),
				testFrame(3000, 0x88, 0xa8, 0xa0, 5, 0x81, 0, 0, 7),
			} {
				inject(t, h, make([]byte, 10), frame, 1)
				await(t, r, frame, func() { move(p, ringPort) })
			}
		}
		check()
		h.IP("link set far down")
		testenv.Eventually(t, "link down", func() bool { return !p.LinkUp() })
		h.IP("link set far up")
		testenv.Eventually(t, "link up", p.LinkUp)
		check()
		h.IP("link del far")
		testenv.Eventually(t, "link gone", func() bool { return !p.LinkUp() })
	})
}

func TestKernelInterfaceFinishesSCTPAndCountsOverruns(t *testing.T) {
	needNetwork(t)
	start(t)
	h, p := attach(t, "veth", 1, 1500)
	r, ringPort := openRing(t, "sctp", 1)

	const l4, crcOffset = 34, 8
	frame := testFrame(102)
	clear(frame[l4+crcOffset:][:4])
	inject(t, h, virtioHeader(unix.VIRTIO_NET_HDR_GSO_NONE, 0, l4, crcOffset), frame, 1)
	binary.LittleEndian.PutUint32(frame[l4+crcOffset:], crc32.Checksum(frame[l4:], crc32.MakeTable(crc32.Castagnoli)))
	await(t, r, frame, func() { move(p, ringPort) })

	inject(t, h, make([]byte, 10), frame, 3000)
	testenv.Eventually(t, "a count of what 2048 slots cannot hold", func() bool { return p.Losses().RxMissed >= 3000-2048 })
}

func TestKernelInterfaceIsReadied(t *testing.T) {
	needNetwork(t)
	start(t)
	must(t, ip("link add readied type veth peer name readied-peer"))
	p := open(t, Options{Device: "readied", MTU: 9000})
	iface, err := net.InterfaceByName("readied")
	must(t, err)
	if iface.MTU != 9000 || p.MTU != 9000 || !strings.Contains(fmt.Sprint(p.Warnings), "ip link set readied up") {
		t.Errorf("opened %+v as %+v", iface, p)
	}
	_, err = Open(Options{Device: "net_af_packet9,iface=readied"})
	wantError(t, err, "already uses it")
	must(t, ip("link del readied"))
}

// A handler without SA_ONSTACK would run on a goroutine's small stack.
func TestTAPInstallsNoUnsafeSignalHandler(t *testing.T) {
	needNetwork(t)
	start(t)
	open(t, Options{Device: "net_tap0"})
	const onStack, firstFree, last = 0x08000000, 35, 64
	for signal := uintptr(firstFree); signal <= last; signal++ {
		var action struct{ handler, flags, restorer, mask uint64 }
		_, _, errno := unix.RawSyscall6(unix.SYS_RT_SIGACTION, signal, 0, uintptr(unsafe.Pointer(&action)), 8, 0, 0)
		if errno != 0 || action.handler > 1 && action.flags&onStack == 0 {
			t.Errorf("signal %d: %+v, %v", signal, action, errno)
		}
	}
}

func TestKernelOptions(t *testing.T) {
	for text, want := range map[string]afPacketOptions{
		",iface=a": {queues: 1},
		",iface=a,qpairs=2,blocksz=4096,framesz=2048,framecnt=512,qdisc_bypass=1": {queues: 2},
		",qpairs=32,qdisc_bypass=0,fanout_mode=cpu,iface=a,":                      {queues: 16, qdisc: true, fanout: unix.PACKET_FANOUT_CPU},
	} {
		if got, err := parseAFPacketOptions(text); err != nil || got != want {
			t.Errorf("%s: %+v, %v", text, got, err)
		}
	}
	for text, want := range map[string]string{
		",qpairs=0": "above 0", ",framesz=big": "above 0", ",qdisc_bypass=2": "0 or 1",
		",fanout_mode=x": "hash, lb", ",queues=2": "use iface, qpairs",
	} {
		_, err := parseAFPacketOptions(text)
		wantError(t, err, want)
	}
}

func TestKernelPortHasItsInterfacesMACUnlessGivenOne(t *testing.T) {
	needNetwork(t)
	start(t)
	must(t, ip("link add own type veth peer name given"))
	iface, err := net.InterfaceByName("own")
	must(t, err)
	mac := [6]byte{2, 0, 0, 0, 0, 9}
	own, given := open(t, Options{Device: "own"}), open(t, Options{Device: "eth_af_packet0,iface=given", MAC: mac})
	if !bytes.Equal(own.MAC[:], iface.HardwareAddr) || given.MAC != mac || own.Driver != "net_af_packet" {
		t.Errorf("opened as %+v and %+v", own, given)
	}
	must(t, ip("link del own"))
}
