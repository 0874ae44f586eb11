package dpdk

// #include "kernel_rx.h"
import "C"

import (
	"net"

	"github.com/rs/zerolog"
	"golang.org/x/sys/unix"
)

// ringCounts is what the kernel did with the frames for one receive ring.
type ringCounts struct {
	now, looked struct{ taken, dropped uint64 }
	wasEmpty    bool // when jammed last looked
}

func (k *kernelPort) readCounts(queue int) *ringCounts {
	c := &k.counts[queue]
	// Reading the kernel's counts resets them.
	if stats, err := unix.GetsockoptTpacketStats(int(k.rx[queue].fd), unix.SOL_PACKET, unix.PACKET_STATISTICS); err == nil {
		c.now.taken += uint64(stats.Packets - stats.Drops)
		c.now.dropped += uint64(stats.Drops)
	}
	return c
}

func (k *kernelPort) missed() (sum uint64) {
	for q, rx := range k.rx {
		sum += k.readCounts(q).now.dropped + uint64(C.kernel_rx_missed(rx))
	}
	return sum
}

// lost reports whether the port must be opened again. The kernel unbinds the sockets when an
// interface is deleted or leaves the namespace.
func (k *kernelPort) lost() bool {
	address, _ := unix.Getsockname(int(k.rx[0].fd))
	if link, ok := address.(*unix.SockaddrLinklayer); ok && link.Ifindex != k.iface.Index {
		return true
	}
	if !k.jammed() {
		return false
	}
	logLine(zerolog.WarnLevel, "Linux has stopped passing frames from "+k.iface.Name+", as it does after merged SCTP or "+
		"unfragmented UDP; for a veth, run `ethtool -K PEER tx-sctp-segmentation off` on its peer")
	return true
}

// jammed reports whether the kernel drops every frame for an empty ring. When it has no virtio
// header for a frame, tpacket_rcv keeps the slot that it took, and never gets past that.
func (k *kernelPort) jammed() (jammed bool) {
	ports.Lock()
	defer ports.Unlock()
	for q, rx := range k.rx {
		empty := bool(C.kernel_rx_is_empty(rx))
		c := k.readCounts(q)
		jammed = jammed || empty && c.wasEmpty && c.now.taken == c.looked.taken && c.now.dropped > c.looked.dropped
		c.looked, c.wasEmpty = c.now, empty
	}
	return jammed
}

func (k *kernelPort) linkUp() bool {
	iface, err := net.InterfaceByIndex(k.iface.Index)
	return err == nil && iface.Flags&net.FlagRunning != 0
}
