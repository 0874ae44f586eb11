package driver

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"os"
	"slices"
	"sync"
	"testing"

	"github.com/rs/zerolog"
	"golang.org/x/sys/unix"

	"pcnd/internal/testenv"
)

// A layer puts its header before a packet, in the nth segment. It returns its own protocol number
// or EtherType, as the layer below must name it.
type layer func(inner piece, nth int) piece

type piece struct {
	bytes     []byte
	proto     byte
	etherType uint16
	checksum  int  // where its checksum is, if IP's pseudo-header is still to be added
	partial   bool // the checksum is to hold that alone
}

func be16(v int) []byte { return binary.BigEndian.AppendUint16(nil, uint16(v)) }

func onesSum(parts ...[]byte) int {
	sum := 0
	for i, b := range slices.Concat(parts...) {
		sum += int(b) << (8 * (1 - i%2))
	}
	return (sum-1)%0xffff + 1
}

// finish gives a transport header its checksum.
func (p piece) finish(src, dst []byte) []byte {
	if p.checksum == 0 {
		return p.bytes
	}
	sum := onesSum(src, dst, be16(int(p.proto)), be16(len(p.bytes)))
	if !p.partial {
		if sum = 0xffff - onesSum(be16(sum), p.bytes); sum == 0 && p.proto == unix.IPPROTO_UDP {
			sum = 0xffff
		}
	}
	copy(p.bytes[p.checksum:], be16(sum))
	return p.bytes
}

func ipv4(options ...byte) layer {
	return func(p piece, nth int) piece {
		src, dst := []byte{192, 0, 2, 1}, []byte{192, 0, 2, 2}
		h := slices.Concat([]byte{0x45 + byte(len(options)/4), 0xb8}, be16(20+len(options)+len(p.bytes)), be16(0xfffe+nth),
			[]byte{0, 0, 64, p.proto, 0, 0}, src, dst, options)
		copy(h[10:], be16(0xffff-onesSum(h)))
		return piece{bytes: append(h, p.finish(src, dst)...), proto: unix.IPPROTO_IPIP, etherType: unix.ETH_P_IP}
	}
}

// ipv6 may add hop-by-hop options, a segment routing header and destination options.
func ipv6(extended bool) layer {
	return func(p piece, _ int) piece {
		src, final := bytes.Repeat([]byte{0x21}, 16), bytes.Repeat([]byte{0x22}, 16)
		dst, next, body := final, p.proto, p.finish(src, final)
		if extended {
			dst, next = bytes.Repeat([]byte{0x23}, 16), unix.IPPROTO_HOPOPTS
			body = slices.Concat([]byte{unix.IPPROTO_ROUTING, 0, 1, 4, 0, 0, 0, 0},
				[]byte{unix.IPPROTO_DSTOPTS, 4, 4, 1, 1, 0, 0, 0}, final, dst, []byte{p.proto, 0, 1, 4, 0, 0, 0, 0}, body)
		}
		return piece{
			bytes: slices.Concat([]byte{0x60, 0, 0, 0}, be16(len(body)), []byte{next, 64}, src, dst, body),
			proto: unix.IPPROTO_IPV6, etherType: unix.ETH_P_IPV6,
		}
	}
}

func ethernet(tags ...byte) layer {
	return func(p piece, _ int) piece {
		macs := []byte{2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2}
		return piece{bytes: slices.Concat(macs, tags, be16(int(p.etherType)), p.bytes), proto: unix.IPPROTO_ETHERNET, etherType: unix.ETH_P_TEB}
	}
}

func mpls(p piece, _ int) piece {
	return piece{bytes: append([]byte{0, 1, 0, 64, 0, 2, 1, 64}, p.bytes...), proto: unix.IPPROTO_MPLS, etherType: unix.ETH_P_MPLS_UC}
}

func pppoe(p piece, _ int) piece {
	return piece{bytes: slices.Concat([]byte{0x11, 0, 0, 7}, be16(2+len(p.bytes)), be16(0x21), p.bytes), etherType: unix.ETH_P_PPP_SES}
}

func udpTunnel(port int, checksum bool, header ...byte) layer {
	return func(p piece, _ int) piece {
		udp := piece{proto: unix.IPPROTO_UDP, bytes: slices.Concat(be16(50000), be16(port), be16(8+len(header)+len(p.bytes)), be16(0), header, p.bytes)}
		if checksum {
			udp.checksum = 6
		}
		return udp
	}
}

func gre(flags byte, fields int) layer {
	return func(p piece, _ int) piece {
		b := slices.Concat([]byte{flags, 0}, be16(int(p.etherType)), make([]byte, fields), p.bytes)
		if flags&0x80 != 0 {
			copy(b[4:], be16(0xffff-onesSum(b)))
		}
		return piece{bytes: b, proto: unix.IPPROTO_GRE}
	}
}

func wrap(p piece, nth int, layers []layer) []byte {
	for _, l := range slices.Backward(layers) {
		p = l(p, nth)
	}
	return p.bytes
}

// merge returns a frame as the kernel leaves it to a NIC, with its virtio header, and the segments
// that a NIC would make of it.
func merge(tcp bool, layers []layer) (merged []byte, segments [][]byte) {
	const mss, ack, push = 701, 0x10, 0x08
	transport := func(data []byte, offset int, flags byte) piece {
		if !tcp {
			return piece{bytes: slices.Concat(be16(7), be16(7), be16(8+len(data)), be16(0), data), proto: unix.IPPROTO_UDP, checksum: 6}
		}
		header := slices.Concat(be16(7), be16(7), be16(1), be16(offset), make([]byte, 4), []byte{0x60, flags, 1, 0, 0, 0, 0, 0, 1, 1, 1, 1})
		return piece{bytes: append(header, data...), proto: unix.IPPROTO_TCP, checksum: 16}
	}
	data := testFrame(5 * 700)
	for chunk := range slices.Chunk(data, mss) {
		flags := byte(ack)
		if len(chunk) < mss {
			flags |= push
		}
		segments = append(segments, wrap(transport(chunk, len(segments)*mss, flags), len(segments), layers))
	}
	whole := transport(data, 0, ack|push)
	whole.partial = true
	frame := wrap(whole, 0, layers)
	kind := byte(unix.VIRTIO_NET_HDR_GSO_UDP_L4)
	if tcp {
		kind = unix.VIRTIO_NET_HDR_GSO_TCPV4 // it need not match: the frame goes no further than pcnd's socket
	}
	return append(virtioHeader(kind, mss, len(frame)-len(whole.bytes), whole.checksum), frame...), segments
}

func virtioHeader(kind byte, mss, l4, checksum int) []byte {
	header := []byte{unix.VIRTIO_NET_HDR_F_NEEDS_CSUM, kind, 0, 0}
	for _, field := range []int{mss, l4, checksum} {
		header = binary.NativeEndian.AppendUint16(header, uint16(field))
	}
	return header
}

// mergingLink is a kernel interface that receives what is written to a file, offloads and all.
type mergingLink struct {
	t         *testing.T
	file      *os.File
	port, out *Port
	ring      *RingPort
}

func newMergingLink(t *testing.T) mergingLink {
	needNetwork(t)
	start(t)
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC, 0)
	must(t, err)
	req, err := unix.NewIfreq(uniqueName("merging"))
	must(t, err)
	req.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI | unix.IFF_VNET_HDR)
	must(t, unix.IoctlIfreq(fd, unix.TUNSETIFF, req))
	l := mergingLink{t: t, file: os.NewFile(uintptr(fd), req.Name())}
	t.Cleanup(func() { must(t, l.file.Close()) })
	must(t, ip("link set %s up", req.Name()))
	l.port = open(t, Options{Device: req.Name()})
	l.ring, l.out = openRing(t, "split", 1)
	return l
}

// cross returns what the port makes of a frame. A plain one after it shows when that is all.
func (l mergingLink) cross(merged []byte) (frames [][]byte) {
	last := testFrame(60)
	for _, frame := range [][]byte{merged, append(make([]byte, 10), last...)} {
		_, err := l.file.Write(frame)
		must(l.t, err)
	}
	testenv.Eventually(l.t, "the frame that follows", func() bool {
		move(l.port, l.out)
		l.ring.Receive(func(frame []byte) { frames = append(frames, frame) })
		return len(frames) > 0 && bytes.Equal(frames[len(frames)-1], last)
	})
	return frames[:len(frames)-1]
}

func TestMergedFramesAreSplitInAnyTunnel(t *testing.T) {
	l := newMergingLink(t)
	vxlan := []byte{8, 0, 0, 0, 0, 0, 42, 0}
	geneve := []byte{2, 0, 0x65, 0x58, 0, 0, 42, 0, 1, 2, 3, 1, 0x45, 0, 0, 0}
	ips := map[string]layer{"IPv4": ipv4(), "IPv4 with options": ipv4(1, 1, 1, 0), "IPv6": ipv6(false), "IPv6 with extensions": ipv6(true)}
	stacks := map[string][]layer{
		"labels": {ethernet(), mpls, ipv4()},
		"PPPoE":  {ethernet(), pppoe, ipv4()},
	}
	for outerName, outer := range ips {
		stacks[outerName] = []layer{ethernet(), outer}
		for innerName, inner := range ips {
			for name, tunnel := range map[string][]layer{
				"VXLAN":            {udpTunnel(4789, false, vxlan...), ethernet()},
				"VXLAN, checksum":  {udpTunnel(8472, true, vxlan...), ethernet(0x81, 0, 0, 9)},
				"Geneve":           {udpTunnel(6081, true, geneve...), ethernet()},
				"UDP":              {udpTunnel(5555, true)},
				"GRE":              {gre(0, 0)},
				"GRE, checksum":    {gre(0x80, 4), mpls},
				"gretap":           {gre(0x20, 4), ethernet()},
				"gretap, checksum": {gre(0xa0, 8), ethernet()},
				"IP":               {},
				"labels in IP":     {mpls},
				"Ethernet in IP":   {ethernet()},
			} {
				for _, tags := range [][]byte{nil, {0x88, 0xa8, 0, 5, 0x81, 0, 0, 7}} {
					stacks[fmt.Sprintf("%s in %s in %s, tags %x", innerName, name, outerName, tags)] =
						slices.Concat([]layer{ethernet(tags...), outer}, tunnel, []layer{inner})
				}
			}
		}
	}
	for name, layers := range stacks {
		for _, tcp := range []bool{true, false} {
			merged, want := merge(tcp, layers)
			if got := l.cross(merged); !slices.EqualFunc(got, want, bytes.Equal) {
				t.Fatalf("%s, TCP %v:\ngot  %.200x\nwant %.200x", name, tcp, got, want)
			}
		}
	}
}

// Whatever a header says, a merged frame is split or counted, and the port goes on.
func TestDamagedMergedFramesAreSplitOrCounted(t *testing.T) {
	l := newMergingLink(t)
	merged, segments := merge(true, []layer{ethernet(), ipv6(true), gre(0x80, 4), ethernet(), ipv4()})
	const from = 10 + 12 // the EtherType
	for i := from; i < len(merged)-5*700; i++ {
		for _, value := range []byte{0, 0x4f, 0xff} {
			damaged, missed := slices.Clone(merged), l.port.Losses().RxMissed
			damaged[i] = value
			got := len(l.cross(damaged))
			if missed = l.port.Losses().RxMissed - missed; (got != len(segments) || missed != 0) && (got != 0 || missed != 1) {
				t.Errorf("with byte %d at %#x, %d segments came and %d frames were missed", i, value, got, missed)
			}
		}
	}
}

// lockedWorkers are paused while locked.
type lockedWorkers struct{ sync.Mutex }

func (w *lockedWorkers) Pause(context.Context) bool { w.Lock(); return true }
func (w *lockedWorkers) Resume(uint16)              { w.Unlock() }

// The kernel has no virtio header for UDP that is yet to be fragmented, nor for merged SCTP.
func TestReceptionOutlastsAFrameThatTheKernelCannotDescribe(t *testing.T) {
	l := newMergingLink(t)
	merged, _ := merge(false, []layer{ethernet(), ipv4()})
	merged[1] = unix.VIRTIO_NET_HDR_GSO_UDP
	_, err := l.file.Write(merged)
	must(t, err)

	var workers lockedWorkers
	var supervising sync.WaitGroup
	t.Cleanup(supervising.Wait)
	supervising.Go(func() { l.port.Supervise(t.Context(), &workers, zerolog.Nop()) })
	await(t, l.ring, testFrame(60), func() {
		_, err := l.file.Write(append(make([]byte, 10), testFrame(60)...))
		must(t, err)
		if workers.TryLock() {
			move(l.port, l.out)
			workers.Unlock()
		}
	})
	if l.port.Losses().RxMissed == 0 {
		t.Error("the frame was not counted")
	}
}
