package driver

// #include "af_packet.h"
import "C"

import (
	"cmp"
	"encoding/binary"
	"errors"
	"sync"

	"golang.org/x/sys/unix"
)

const (
	rxRingBytes        = C.RX_SLOT * C.RX_SLOTS
	rxRingBlock        = 1 << 16
	receiveBufferBytes = 8 << 20
	sendBufferBytes    = 1 << 20 // what may wait in a qdisc or a NIC
)

// packetSocket returns a socket that receives nothing yet, as moving one that does would wait for
// an RCU grace period.
func packetSocket() (int, error) {
	return unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
}

// closeSoon closes a packet socket in the background, where all can share their RCU grace periods.
func closeSoon(fd int) {
	if fd >= 0 {
		go func() { _ = unix.Close(fd) }() // it holds no data of ours
	}
}

// sizeBuffer needs CAP_NET_ADMIN to pass net.core.rmem_max or wmem_max. A small buffer only adds loss.
func sizeBuffer(fd, forced, plain, bytes int) {
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, forced, bytes) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, plain, bytes)
	}
}

func (a *afPacket) openSender() (err error) {
	if a.sender, err = packetSocket(); err != nil {
		return err
	}
	sizeBuffer(a.sender, unix.SO_SNDBUFFORCE, unix.SO_SNDBUF, sendBufferBytes)
	for _, tx := range a.tx {
		tx.fd = C.int(a.sender)
	}
	if !a.args.qdisc {
		if err := unix.SetsockoptInt(a.sender, unix.SOL_PACKET, unix.PACKET_QDISC_BYPASS, 1); err != nil {
			return err
		}
	}
	return unix.Bind(a.sender, &unix.SockaddrLinklayer{Ifindex: a.iface.Index})
}

// openReceivers makes their rings side by side, as the kernel waits for an RCU grace period with each.
func (a *afPacket) openReceivers() error {
	for _, rx := range a.rx { // on this thread, which decides the network namespace
		fd, err := packetSocket()
		if err != nil {
			return err
		}
		rx.fd = C.int(fd)
	}
	var mapping sync.WaitGroup
	errs := make([]error, len(a.rx))
	for q, rx := range a.rx {
		mapping.Go(func() { errs[q] = a.mapRing(rx) })
	}
	mapping.Wait()
	if err := cmp.Or(errs...); err != nil {
		return err
	}
	return a.listen()
}

func (a *afPacket) mapRing(rx *C.struct_rx_queue) error {
	fd := int(rx.fd)
	sizeBuffer(fd, unix.SO_RCVBUFFORCE, unix.SO_RCVBUF, receiveBufferBytes)
	_ = unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1) // it saves work, from Linux 4.20
	if err := errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_VERSION, unix.TPACKET_V2),
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_VNET_HDR, 1),
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_COPY_THRESH, 1),
		unix.SetsockoptTpacketReq(fd, unix.SOL_PACKET, unix.PACKET_RX_RING, &unix.TpacketReq{
			Block_size: rxRingBlock, Block_nr: rxRingBytes / rxRingBlock,
			Frame_size: C.RX_SLOT, Frame_nr: C.RX_SLOTS,
		}),
		// Unlike the interface's flag, this ends with the socket, even after a crash.
		unix.SetsockoptPacketMreq(fd, unix.SOL_PACKET, unix.PACKET_ADD_MEMBERSHIP,
			&unix.PacketMreq{Ifindex: int32(a.iface.Index), Type: unix.PACKET_MR_PROMISC}),
	); err != nil {
		return err
	}
	ring, err := unix.MmapPtr(fd, 0, nil, rxRingBytes, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return err
	}
	rx.ring = (*C.uint8_t)(ring)
	return nil
}

// listen starts reception. Where there are several queues, the kernel spreads frames over them.
func (a *afPacket) listen() (err error) {
	everyProtocol := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
	group := (a.args.fanout | unix.PACKET_FANOUT_FLAG_UNIQUEID) << 16
	for _, rx := range a.rx {
		fd := int(rx.fd)
		err = unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: everyProtocol, Ifindex: a.iface.Index})
		if err != nil || len(a.rx) == 1 {
			return err
		}
		if err = unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_FANOUT, group); err != nil {
			return err
		}
		if group, err = unix.GetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_FANOUT); err != nil {
			return err
		}
	}
	return nil
}
