package driver

// #include "af_packet.h"
import "C"

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync/atomic"
	"unsafe"

	"github.com/rs/zerolog"
	"golang.org/x/sys/unix"

	"pcnd/internal/dpdk"
	"pcnd/internal/dpdk/devargs"
	"pcnd/internal/dpdk/host"
)

// afPacket is a kernel interface, reached through packet sockets. To DPDK it is a net_ring port
// that carries nothing itself: the callbacks of af_packet_rx.c and af_packet_tx.c do the work.
type afPacket struct {
	generic
	iface  *net.Interface
	args   afPacketOptions
	rings  []dpdk.Ring // one for each transmit queue, and an empty one for all receive queues
	sender int         // the socket of all transmit queues
	rx     []*C.struct_rx_queue
	tx     []*C.struct_tx_queue
	counts []ringCounts // by receive queue
}

// probe readies the interface, and makes the port.
func (a *afPacket) probe() (id dpdk.PortID, err error) {
	name := a.device.Option("iface")
	iface, err := net.InterfaceByName(name)
	switch {
	case err != nil:
		return 0, fmt.Errorf("there is no kernel interface %q; `ip link` lists them", name)
	case len(iface.HardwareAddr) != 6 && iface.Flags&net.FlagLoopback == 0:
		return 0, errors.New("it is not an Ethernet interface; use a NIC, a veth or a TAP device")
	case !host.Capable(unix.CAP_NET_RAW):
		return 0, errors.New("no permission to open a kernel interface; run as root or with CAP_NET_RAW")
	}
	*a = afPacket{generic: a.generic, iface: iface, sender: -1}
	if a.args, err = parseAFPacketOptions(a.device.Options); err != nil {
		return 0, err
	}
	if err := host.RaiseMTU(iface, a.options.MTU); err != nil {
		return 0, err
	}
	queues := a.args.queues
	if a.rings, err = dpdk.NewRings(queues+1, C.TX_BURST); err != nil {
		return 0, err
	}
	a.counts = make([]ringCounts, queues)
	if id, err = dpdk.FromRings(slices.Repeat(a.rings[queues:], queues), a.rings[:queues]); err != nil {
		dpdk.FreeRings(a.rings)
	}
	return id, err
}

func (a *afPacket) query() (capabilities, error) {
	can, err := query(a.ID)
	can.Socket, can.traits = dpdk.AnySocket, can.traits|kernelsMAC
	return can, err
}

func (a *afPacket) started() error {
	if err := a.addCallbacks(); err != nil {
		return err
	}
	if err := cmp.Or(a.openSender(), a.openReceivers()); err != nil {
		return fmt.Errorf("open a packet socket: %w", err)
	}
	a.Driver, a.MTU = devargs.AFPacket, a.iface.MTU
	if a.options.MAC == [6]byte{} {
		copy(a.MAC[:], a.iface.HardwareAddr)
	}
	name := a.iface.Name
	if a.iface.Flags&net.FlagUp == 0 {
		a.warn("%s is down; run `ip link set %s up`", name, name)
	}
	if host.HasLRO(name) { // unlike GRO, it loses what is needed to split a frame again
		a.warn("%s merges TCP segments, so TCP will stall; run `ethtool -K %s lro off`", name, name)
	}
	if master := host.MasterOf(a.iface.Index); master != "" {
		a.warn("%s is still a member of %s, which takes its frames too, so they may be doubled or loop; "+
			"run `ip link set %s nomaster`, or give pcnd %s instead", name, master, name, master)
	}
	return nil
}

func (a *afPacket) addCallbacks() error {
	errFull := errors.New("DPDK's heap is full; " + dpdk.HeapRemedy())
	for q := range a.RxQueues {
		rx, err := dpdk.Alloc[C.struct_rx_queue](1, a.Pool.Socket())
		if err != nil {
			return errFull
		}
		a.rx, rx[0].fd, rx[0].pool = append(a.rx, &rx[0]), -1, (*C.struct_rte_mempool)(a.Pool.Ptr())
		if err := a.keepCallback(a.ID.OnRx(q, C.af_packet_rx_burst, unsafe.Pointer(&rx[0]))); err != nil {
			return err
		}
	}
	for q := range a.TxQueues {
		tx, err := dpdk.Alloc[C.struct_tx_queue](1, a.Pool.Socket())
		if err != nil {
			return errFull
		}
		if a.tx, tx[0].sink = append(a.tx, &tx[0]), (*C.struct_rte_ring)(a.rings[q].Ptr()); a.args.qdisc {
			tx[0].ifindex = C.int(a.iface.Index)
		}
		if err := a.keepCallback(a.ID.OnTx(q, C.af_packet_tx_burst, unsafe.Pointer(&tx[0]))); err != nil {
			return err
		}
	}
	return nil
}

func (a *afPacket) release() (err error) {
	for _, rx := range a.rx {
		if rx.ring != nil {
			err = errors.Join(err, unix.MunmapPtr(unsafe.Pointer(rx.ring), rxRingBytes))
		}
		closeSoon(int(rx.fd))
		dpdk.Free(rx)
	}
	for _, tx := range a.tx {
		dpdk.Free(tx)
	}
	closeSoon(a.sender)
	dpdk.FreeRings(a.rings) // what they point to is free already
	a.rx, a.tx, a.rings, a.sender = nil, nil, nil, -1
	return errors.Join(err, a.generic.release())
}

// ringCounts is what the kernel did with the frames for one receive ring.
type ringCounts struct {
	now, last struct{ taken, dropped uint64 }
	wasEmpty  bool // when stuck last looked
}

func (a *afPacket) readCounts(queue int) *ringCounts {
	c := &a.counts[queue]
	// Reading the kernel's counts resets them.
	if stats, err := unix.GetsockoptTpacketStats(int(a.rx[queue].fd), unix.SOL_PACKET, unix.PACKET_STATISTICS); err == nil {
		c.now.taken += uint64(stats.Packets - stats.Drops)
		c.now.dropped += uint64(stats.Drops)
	}
	return c
}

func (a *afPacket) readLosses() (sum Losses) {
	for q, rx := range a.rx {
		sum.RxMissed += a.readCounts(q).now.dropped + atomic.LoadUint64((*uint64)(&rx.missed))
	}
	return sum
}

func (a *afPacket) supervise(ctx context.Context, workers Workers, log zerolog.Logger) {
	a.options.MTU = a.MTU // an interface that replaces this one must take what the tables were made for
	a.replaceWhenLost(ctx, a, workers, log)
}

// lost reports whether the port must be opened again. The kernel unbinds the sockets when an
// interface is deleted or leaves the namespace.
func (a *afPacket) lost() bool {
	address, _ := unix.Getsockname(int(a.rx[0].fd))
	if link, ok := address.(*unix.SockaddrLinklayer); ok && link.Ifindex != a.iface.Index {
		return true
	}
	if !a.stuck() {
		return false
	}
	dpdk.Log(zerolog.WarnLevel, "Linux has stopped passing frames from "+a.iface.Name+", as it does after merged SCTP or "+
		"unfragmented UDP; for a veth, run `ethtool -K PEER tx-sctp-segmentation off` on its peer")
	return true
}

// stuck reports whether the kernel drops every frame for an empty ring. When it has no virtio
// header for a frame, tpacket_rcv keeps the slot that it took, and never gets past that.
func (a *afPacket) stuck() (stuck bool) {
	ports.Lock()
	defer ports.Unlock()
	for q, rx := range a.rx {
		empty := bool(C.af_packet_rx_is_empty(rx))
		c := a.readCounts(q)
		stuck = stuck || empty && c.wasEmpty && c.now.taken == c.last.taken && c.now.dropped > c.last.dropped
		c.last, c.wasEmpty = c.now, empty
	}
	return stuck
}

// linkUp is called often, and package net would list every interface of the host each time.
func (a *afPacket) linkUp() bool {
	var req unix.Ifreq
	req.SetUint32(uint32(a.iface.Index))
	return unix.IoctlIfreq(a.sender, unix.SIOCGIFNAME, &req) == nil &&
		unix.IoctlIfreq(a.sender, unix.SIOCGIFFLAGS, &req) == nil && req.Uint16()&unix.IFF_RUNNING != 0
}
