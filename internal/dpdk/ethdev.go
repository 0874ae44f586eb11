package dpdk

/*
#include <rte_eth_ring.h>
#include <rte_malloc.h>
#include "binding.h"
#include "compat.h"
*/
import "C"

import (
	"cmp"
	"errors"
	"fmt"
	"unsafe"
)

const (
	// BondMemberOption is this DPDK's name for the option that lists a bond's ports.
	BondMemberOption = C.BOND_MEMBER_OPTION
	// MaxRingQueues is the most that FromRings takes each way.
	MaxRingQueues = C.RTE_PMD_RING_MAX_RX_RINGS

	vfioMapsEachPage = C.VFIO_MAPS_EACH_PAGE != 0
)

// PortID is an ethdev port. No two control calls may run at once, even on different ports, and those
// that can fail belong within Explain.
type PortID uint16

func (id PortID) c() C.uint16_t { return C.uint16_t(id) }

// Probe hot-plugs a device. Its result says less than FindPort and the log do.
func Probe(devargs string) { C.rte_dev_probe(cString(devargs)) }

// FindPort returns the port that a device provides, if it has been probed.
func FindPort(device string) (PortID, bool) {
	id := C.dpdk_find_port(cString(device))
	return PortID(id), id >= 0
}

// FromRings makes a net_ring port.
func FromRings(rx, tx []Ring) (PortID, error) {
	id := C.rte_eth_from_rings(uniqueName("r"), &rx[0].c, C.uint(len(rx)), &tx[0].c, C.uint(len(tx)), 0)
	if id < 0 {
		return 0, fmt.Errorf("make a ring port: %w", lastErrno())
	}
	return PortID(id), nil
}

// Options returns those that the device was probed with.
func (id PortID) Options() string { return C.GoString(C.dpdk_device_args(id.c())) }

// Info is what a device says of itself.
type Info struct {
	Driver                  string
	RxQueues, TxQueues, MTU int // the most
	IfIndex                 int
	Socket                  int  // negative if unknown
	RSS                     bool // it can hash flows over its queues
	Scatter, Chains         bool // it can receive into chained mbufs, and send them
	Bonded                  bool

	hashes C.uint64_t
}

// Info queries the device.
func (id PortID) Info() (Info, error) {
	var info C.struct_rte_eth_dev_info
	if err := check("query", C.rte_eth_dev_info_get(id.c(), &info)); err != nil {
		return Info{}, err
	}
	return Info{
		Driver: C.GoString(info.driver_name), IfIndex: int(info.if_index), Socket: int(C.rte_eth_dev_socket_id(id.c())),
		RxQueues: int(info.max_rx_queues), TxQueues: int(info.max_tx_queues), MTU: int(info.max_mtu),
		RSS: info.flow_type_rss_offloads != 0, hashes: info.flow_type_rss_offloads,
		Scatter: info.rx_offload_capa&C.RTE_ETH_RX_OFFLOAD_SCATTER != 0,
		Chains:  info.tx_offload_capa&C.RTE_ETH_TX_OFFLOAD_MULTI_SEGS != 0,
		Bonded:  *info.dev_flags&C.BOND_MEMBER_FLAG != 0,
	}, nil
}

// Configure asks for the part of its Info that the device is to use. An MTU of 0 keeps the driver's own.
func (id PortID) Configure(use Info) error {
	var conf C.struct_rte_eth_conf
	conf.rxmode.mtu = C.uint32_t(use.MTU)
	if use.Chains {
		conf.txmode.offloads = C.RTE_ETH_TX_OFFLOAD_MULTI_SEGS
	}
	if use.Scatter {
		conf.rxmode.offloads = C.RTE_ETH_RX_OFFLOAD_SCATTER
	}
	if use.RSS && use.hashes&C.RTE_ETH_RSS_IP != 0 {
		conf.rxmode.mq_mode = C.RTE_ETH_MQ_RX_RSS
		conf.rx_adv_conf.rss_conf.rss_hf = use.hashes & (C.RTE_ETH_RSS_IP | C.RTE_ETH_RSS_UDP | C.RTE_ETH_RSS_TCP | C.RTE_ETH_RSS_MPLS)
	}
	return check("configure", C.rte_eth_dev_configure(id.c(), C.uint16_t(use.RxQueues), C.uint16_t(use.TxQueues), &conf))
}

// AdjustDescriptors brings the sizes of the queues within the device's limits.
func (id PortID) AdjustDescriptors(rx, tx *uint16) error {
	return check("size the rings", C.rte_eth_dev_adjust_nb_rx_tx_desc(id.c(), (*C.uint16_t)(rx), (*C.uint16_t)(tx)))
}

// SetUpQueues makes the queues, on the pool's NUMA node.
func (id PortID) SetUpQueues(rxQueues, txQueues int, rxSize, txSize uint16, pool *Pool) (err error) {
	node := C.uint(pool.c.socket_id)
	for q := 0; q < rxQueues && err == nil; q++ {
		err = check("set up a receive queue", C.rte_eth_rx_queue_setup(id.c(), C.uint16_t(q), C.uint16_t(rxSize), node, nil, pool.c))
	}
	for q := 0; q < txQueues && err == nil; q++ {
		err = check("set up a transmit queue", C.rte_eth_tx_queue_setup(id.c(), C.uint16_t(q), C.uint16_t(txSize), node, nil))
	}
	return err
}

// OnRx adds a C function to a receive queue. Call remove once the port has stopped.
func (id PortID) OnRx(queue int, function, arg unsafe.Pointer) (remove func(), err error) {
	callback := C.rte_eth_add_rx_callback(id.c(), C.uint16_t(queue), C.rte_rx_callback_fn(function), arg)
	if callback == nil {
		return nil, fmt.Errorf("add a receive callback: %w", lastErrno())
	}
	return func() {
		if C.rte_eth_remove_rx_callback(id.c(), C.uint16_t(queue), callback) == 0 {
			C.rte_free(unsafe.Pointer(callback))
		}
	}, nil
}

// OnTx is OnRx for a transmit queue.
func (id PortID) OnTx(queue int, function, arg unsafe.Pointer) (remove func(), err error) {
	callback := C.rte_eth_add_tx_callback(id.c(), C.uint16_t(queue), C.rte_tx_callback_fn(function), arg)
	if callback == nil {
		return nil, fmt.Errorf("add a transmit callback: %w", lastErrno())
	}
	return func() {
		if C.rte_eth_remove_tx_callback(id.c(), C.uint16_t(queue), callback) == 0 {
			C.rte_free(unsafe.Pointer(callback))
		}
	}, nil
}

// MAC returns the device's address, or a random one if it has none, like net_ring.
func (id PortID) MAC() (mac [6]byte, err error) {
	err = check("read the MAC address", C.rte_eth_macaddr_get(id.c(), (*C.struct_rte_ether_addr)(unsafe.Pointer(&mac))))
	if mac == [6]byte{} {
		C.rte_eth_random_addr((*C.uint8_t)(&mac[0]))
	}
	return mac, err
}

// SetMAC changes the device's address.
func (id PortID) SetMAC(mac [6]byte) error {
	return check("set the MAC address", C.rte_eth_dev_default_mac_addr_set(id.c(), (*C.struct_rte_ether_addr)(unsafe.Pointer(&mac))))
}

// SetPromiscuous turns off the unicast and multicast filters.
func (id PortID) SetPromiscuous() error {
	return check("turn on promiscuous mode", cmp.Or(C.rte_eth_promiscuous_enable(id.c()), C.rte_eth_allmulticast_enable(id.c())))
}

// Start begins reception and transmission.
func (id PortID) Start() error { return check("start", C.rte_eth_dev_start(id.c())) }

// Stop ends them.
func (id PortID) Stop() error { return check("stop", C.rte_eth_dev_stop(id.c())) }

// LinkUp does not wait for the link to settle.
func (id PortID) LinkUp() bool { return bool(C.dpdk_link_up(id.c())) }

// Errors returns the device's counts of bad or missed frames, of failures to get an mbuf and of failures to send.
func (id PortID) Errors() (rx, noMbuf, tx uint64) {
	var stats C.struct_rte_eth_stats
	if C.rte_eth_stats_get(id.c(), &stats) != 0 {
		return 0, 0, 0
	}
	return uint64(stats.imissed + stats.ierrors), uint64(stats.rx_nombuf), uint64(stats.oerrors)
}

// BurstModes names the receive and transmit routines that the driver chose, if it tells.
func (id PortID) BurstModes() (rx, tx string) {
	var mode C.struct_rte_eth_burst_mode
	if C.rte_eth_rx_burst_mode_get(id.c(), 0, &mode) == 0 {
		rx = C.GoString(&mode.info[0])
	}
	if C.rte_eth_tx_burst_mode_get(id.c(), 0, &mode) == 0 {
		tx = C.GoString(&mode.info[0])
	}
	return rx, tx
}

// Releaser returns a call that closes the stopped port and removes its device. Get it while the port
// can still be asked for its device.
func (id PortID) Releaser() func() error {
	var info C.struct_rte_eth_dev_info
	if err := check("query the port", C.rte_eth_dev_info_get(id.c(), &info)); err != nil {
		return func() error { return err }
	}
	return func() error {
		return errors.Join(check("close the port", C.rte_eth_dev_close(id.c())), check("release the device", C.rte_dev_remove(info.device)))
	}
}
