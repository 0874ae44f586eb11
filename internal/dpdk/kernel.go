package dpdk

/*
#include <stdlib.h>
#include <rte_ethdev.h>
#include <rte_malloc.h>
#include "kernel_rx.h"
*/
import "C"

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	kernelTxFrames    = 256
	kernelLongestMTU  = 60000 // a frame must fit one mbuf
	kernelRingBytes   = C.KERNEL_RX_SLOT * C.KERNEL_RX_SLOTS
	kernelRingBlock   = 1 << 16
	kernelSocketBytes = 8 << 20
)

// kernelPort is a kernel interface. net_af_packet sends on it, and kernel_rx.c receives.
type kernelPort struct {
	iface   *net.Interface
	txFrame int
	// starved is the pool of the driver's own receive queues. Its only mbuf is withheld, so they
	// yield nothing.
	starved  *Pool
	withheld *C.struct_rte_mbuf
	queues   []*C.struct_kernel_rx
	overruns uint64
}

// newKernelPort readies the interface of a net_af_packet device, and adds to the device the
// options that let it send jumbo frames.
func newKernelPort(d *device, mtu int) (*kernelPort, error) {
	iface, err := net.InterfaceByName(d.option("iface"))
	switch {
	case err != nil:
		return nil, fmt.Errorf("there is no kernel interface %q; `ip link` lists them", d.option("iface"))
	case len(iface.HardwareAddr) != 6 && iface.Flags&net.FlagLoopback == 0:
		return nil, errors.New("it is not an Ethernet interface; use a NIC, a veth or a TAP device")
	case !capable(unix.CAP_NET_RAW):
		return nil, errors.New("no permission to open a kernel interface; run as root or with CAP_NET_RAW")
	}
	if err := raiseMTU(iface, mtu); err != nil {
		return nil, err
	}
	if d.option("framesz") == "" && d.option("blocksz") == "" {
		d.options += txRingOptions(iface.MTU, d.number("framecnt"))
	}
	return &kernelPort{iface: iface, txFrame: max(d.number("framesz"), defaultDataRoom)}, nil
}

func txRingOptions(mtu, frames int) string {
	// The driver assumes that frames fill each block exactly, and a block is whole pages.
	const unit = 2048
	frame := (min(max(jumboMTU, mtu), kernelLongestMTU) + frameSlack + unit - 1) / unit * unit
	block := frame * os.Getpagesize() / unit
	if frames <= 0 {
		frames = kernelTxFrames
	}
	blocks := uint64(frames / (block / frame))
	// The driver locks two such rings in memory. Leave room for three more ports.
	var limit unix.Rlimit
	if !capable(unix.CAP_IPC_LOCK) && unix.Getrlimit(unix.RLIMIT_MEMLOCK, &limit) == nil {
		blocks = min(blocks, limit.Cur/uint64(4*2*block))
	}
	return fmt.Sprintf(",framesz=%d,blocksz=%d,framecnt=%d", frame, block, int(max(blocks, 1))*(block/frame))
}

// driverPool returns the pool to give to the driver.
func (k *kernelPort) driverPool() (pool *Pool, err error) {
	if k.starved, err = newPool(1, k.txFrame, anySocket); err == nil {
		k.withheld = C.rte_pktmbuf_alloc(k.starved.c)
	}
	return k.starved, err
}

func (k *kernelPort) start(p *Port) error {
	k.liftSendBuffers()
	group := 0
	for q := range p.RxQueues {
		rx := (*C.struct_kernel_rx)(C.rte_zmalloc_socket(nil, C.sizeof_struct_kernel_rx, 0, p.Pool.c.socket_id))
		if rx == nil {
			return errors.New("DPDK's heap is full; " + heapRemedy())
		}
		rx.fd, rx.pool = -1, p.Pool.c
		k.queues = append(k.queues, rx)
		err := k.openSocket(rx)
		if err == nil && p.RxQueues > 1 {
			group, err = joinFanout(int(rx.fd), group, q == 0)
		}
		if err != nil {
			return fmt.Errorf("open a packet socket: %w", err)
		}
		if !C.kernel_rx_attach(rx, C.uint16_t(p.ID), C.uint16_t(q)) {
			return fmt.Errorf("add a receive callback: %w", lastErrno())
		}
	}
	name := k.iface.Name
	if k.iface.Flags&net.FlagUp == 0 {
		p.warn("%s is down; run `ip link set %s up`", name, name)
	}
	if HasLRO(name) { // unlike GRO, it loses what is needed to split a frame again
		p.warn("%s merges TCP segments, so TCP will stall; run `ethtool -K %s lro off`", name, name)
	}
	p.MTU = k.iface.MTU
	return nil
}

// liftSendBuffers keeps the driver from blocking a worker. With its ring full, it waits without
// limit for its socket to be writable, which that always is if its buffer outsizes the ring.
func (k *kernelPort) liftSendBuffers() {
	const ample = 1 << 29 // only a limit: the ring bounds what is in flight
	for _, fd := range openFiles("socket:") {
		address, _ := unix.Getsockname(fd) // nil if it has been closed
		if link, ok := address.(*unix.SockaddrLinklayer); ok && link.Ifindex == k.iface.Index &&
			unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, ample) != nil {
			_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, ample) // up to net.core.wmem_max
		}
	}
}

func (k *kernelPort) openSocket(rx *C.struct_kernel_rx) error {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	rx.fd = C.int(fd)
	// These two only save work and loss; the first needs CAP_NET_ADMIN, the second Linux 4.20.
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, kernelSocketBytes) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, kernelSocketBytes)
	}
	_ = unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1)
	if err := errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_VERSION, unix.TPACKET_V2),
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_VNET_HDR, 1),
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_COPY_THRESH, 1),
		unix.SetsockoptTpacketReq(fd, unix.SOL_PACKET, unix.PACKET_RX_RING, &unix.TpacketReq{
			Block_size: kernelRingBlock, Block_nr: kernelRingBytes / kernelRingBlock,
			Frame_size: C.KERNEL_RX_SLOT, Frame_nr: C.KERNEL_RX_SLOTS,
		}),
		// Unlike the driver's way, this ends with the socket, even after a crash.
		unix.SetsockoptPacketMreq(fd, unix.SOL_PACKET, unix.PACKET_ADD_MEMBERSHIP,
			&unix.PacketMreq{Ifindex: int32(k.iface.Index), Type: unix.PACKET_MR_PROMISC}),
	); err != nil {
		return err
	}
	ring, err := unix.MmapPtr(fd, 0, nil, kernelRingBytes, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return err
	}
	rx.ring = (*C.uint8_t)(ring)
	everyProtocol := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
	return unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: everyProtocol, Ifindex: k.iface.Index})
}

// joinFanout makes the kernel spread flows over a group of sockets, and returns the group.
func joinFanout(fd, group int, create bool) (int, error) {
	if create {
		group = (unix.PACKET_FANOUT_HASH | unix.PACKET_FANOUT_FLAG_UNIQUEID) << 16
	}
	if err := unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_FANOUT, group); err != nil {
		return 0, err
	}
	return unix.GetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_FANOUT)
}

// lost reports whether the kernel has unbound the sockets, as it does when an interface is deleted
// or leaves the namespace.
func (k *kernelPort) lost() bool {
	address, _ := unix.Getsockname(int(k.queues[0].fd))
	link, ok := address.(*unix.SockaddrLinklayer)
	return ok && link.Ifindex != k.iface.Index
}

func (k *kernelPort) linkUp() bool {
	iface, err := net.InterfaceByIndex(k.iface.Index)
	return err == nil && iface.Flags&net.FlagRunning != 0
}

func (k *kernelPort) missed() uint64 {
	var unusable uint64
	for _, rx := range k.queues {
		// Reading the kernel's count resets it.
		if stats, err := unix.GetsockoptTpacketStats(int(rx.fd), unix.SOL_PACKET, unix.PACKET_STATISTICS); err == nil {
			k.overruns += uint64(stats.Drops)
		}
		unusable += uint64(C.kernel_rx_missed(rx))
	}
	return k.overruns + unusable
}

// close must precede the port's own, while its callbacks can still be removed.
func (k *kernelPort) close(port uint16) (err error) {
	for q, rx := range k.queues {
		if rx.callback != nil && C.rte_eth_remove_rx_callback(C.uint16_t(port), C.uint16_t(q), rx.callback) == 0 {
			C.rte_free(unsafe.Pointer(rx.callback))
		}
		if rx.ring != nil {
			err = errors.Join(err, unix.MunmapPtr(unsafe.Pointer(rx.ring), kernelRingBytes))
		}
		if rx.fd >= 0 {
			err = errors.Join(err, unix.Close(int(rx.fd)))
		}
		C.rte_free(unsafe.Pointer(rx))
	}
	k.queues = nil
	if k.starved != nil {
		C.rte_pktmbuf_free(k.withheld)
		k.starved.Free()
	}
	return err
}
