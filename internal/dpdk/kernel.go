package dpdk

/*
#include <stdlib.h>
#include <rte_ethdev.h>
#include <rte_malloc.h>
#include "kernel_rx.h"
#include "kernel_tx.h"
*/
import "C"

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"
)

// kernelPort is a kernel interface, reached through packet sockets. To DPDK it is a net_ring port
// that carries nothing itself: the callbacks of kernel_rx.c and kernel_tx.c do the work.
type kernelPort struct {
	iface   *net.Interface
	options kernelOptions
	rings   []ring // one for each transmit queue, and an empty one for all receive queues
	sender  int    // the socket of all transmit queues
	rx      []*C.struct_kernel_rx
	tx      []*C.struct_kernel_tx
	counts  []ringCounts // by receive queue
}

// newKernelPort readies the interface of a net_af_packet device, and gives the device its rings.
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
	k := &kernelPort{iface: iface, sender: -1}
	if k.options, err = parseKernelOptions(d.options); err != nil {
		return nil, err
	}
	if err := raiseMTU(iface, mtu); err != nil {
		return nil, err
	}
	queues := k.options.queues
	if k.rings, err = newRings(queues+1, C.KERNEL_TX_BURST); err != nil {
		return nil, err
	}
	k.counts = make([]ringCounts, queues)
	d.rings = &ringDevice{tx: k.rings[:queues], rx: slices.Repeat(k.rings[queues:], queues)}
	return k, nil
}

func (k *kernelPort) start(p *Port) error {
	if err := k.attachQueues(p); err != nil {
		return err
	}
	if err := cmp.Or(k.openSender(), k.openReceivers()); err != nil {
		return fmt.Errorf("open a packet socket: %w", err)
	}
	p.Driver, p.MTU = driverAFPacket, k.iface.MTU
	if p.options.MAC == [6]byte{} {
		copy(p.MAC[:], k.iface.HardwareAddr)
	}
	name := k.iface.Name
	if k.iface.Flags&net.FlagUp == 0 {
		p.warn("%s is down; run `ip link set %s up`", name, name)
	}
	if HasLRO(name) { // unlike GRO, it loses what is needed to split a frame again
		p.warn("%s merges TCP segments, so TCP will stall; run `ethtool -K %s lro off`", name, name)
	}
	if master := masterOf(k.iface.Index); master != "" {
		p.warn("%s is still a member of %s, which takes its frames too, so they may be doubled or loop; "+
			"run `ip link set %s nomaster`, or give pcnd %s instead", name, master, name, master)
	}
	return nil
}

func (k *kernelPort) attachQueues(p *Port) error {
	node := p.Pool.c.socket_id
	for q := range p.RxQueues {
		rx := (*C.struct_kernel_rx)(C.rte_zmalloc_socket(nil, C.sizeof_struct_kernel_rx, 0, node))
		if rx == nil {
			return errors.New("DPDK's heap is full; " + heapRemedy())
		}
		rx.fd, rx.pool = -1, p.Pool.c
		if k.rx = append(k.rx, rx); !C.kernel_rx_attach(rx, C.uint16_t(p.ID), C.uint16_t(q)) {
			return fmt.Errorf("add a receive callback: %w", lastErrno())
		}
	}
	for q := range p.TxQueues {
		tx := (*C.struct_kernel_tx)(C.rte_zmalloc_socket(nil, C.sizeof_struct_kernel_tx, 0, node))
		if tx == nil {
			return errors.New("DPDK's heap is full; " + heapRemedy())
		}
		if tx.sink = k.rings[q]; k.options.qdisc {
			tx.ifindex = C.int(k.iface.Index)
		}
		if k.tx = append(k.tx, tx); !C.kernel_tx_attach(tx, C.uint16_t(p.ID), C.uint16_t(q)) {
			return fmt.Errorf("add a transmit callback: %w", lastErrno())
		}
	}
	return nil
}

// close must precede the port's own, while its callbacks can still be removed. k may be nil.
func (k *kernelPort) close(port uint16) (err error) {
	if k == nil {
		return nil
	}
	for q, rx := range k.rx {
		if rx.callback != nil && C.rte_eth_remove_rx_callback(C.uint16_t(port), C.uint16_t(q), rx.callback) == 0 {
			C.rte_free(unsafe.Pointer(rx.callback))
		}
		if rx.ring != nil {
			err = errors.Join(err, unix.MunmapPtr(unsafe.Pointer(rx.ring), kernelRingBytes))
		}
		closeSoon(int(rx.fd))
		C.rte_free(unsafe.Pointer(rx))
	}
	for q, tx := range k.tx {
		if tx.callback != nil && C.rte_eth_remove_tx_callback(C.uint16_t(port), C.uint16_t(q), tx.callback) == 0 {
			C.rte_free(unsafe.Pointer(tx.callback))
		}
		C.rte_free(unsafe.Pointer(tx))
	}
	closeSoon(k.sender)
	for _, r := range k.rings {
		C.rte_ring_free(r) // what it points to is free already
	}
	k.rx, k.tx, k.rings, k.sender = nil, nil, nil, -1
	return err
}
