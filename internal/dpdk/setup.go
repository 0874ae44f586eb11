package dpdk

/*
#include <stdlib.h>
#include <rte_ethdev.h>
*/
import "C"

import (
	"cmp"
	"fmt"
	"math/bits"
	"path/filepath"
	"unsafe"
)

const (
	ringDescriptors = 1024
	// workerMbufs is what one worker may hold of a pool: its cache and the bursts in hand.
	workerMbufs = poolCacheMost + 512
	// foreignMbufs covers what waits in other ports' transmit rings, for each worker.
	foreignMbufs = 2 * ringDescriptors
	rssFiner     = C.RTE_ETH_RSS_UDP | C.RTE_ETH_RSS_TCP | C.RTE_ETH_RSS_MPLS
)

func (p *Port) start() (err error) {
	otherTAPs, o := tunFiles(), p.options
	id := C.uint16_t(p.ID)
	var can abilities
	if p.bond != nil {
		can, err = p.bond.enlist(p.ID)
	} else {
		can, err = query(p.ID)
	}
	if err != nil {
		return err
	}
	p.Driver, p.traits = can.driver, can.traits
	if p.RxQueues, p.TxQueues, err = can.queues(o.Workers, o.RxQueues); err != nil {
		return err
	}
	if err := p.configure(can); err != nil {
		return err
	}
	if err := p.setUpQueues(can.rxMbufs); err != nil {
		return err
	}
	if err := p.setMAC(o.MAC); err != nil {
		return err
	}
	if !p.traits.has(software) {
		if err := p.fitFrames(p.Chains); err != nil {
			return err
		}
	}
	if err := check("start", C.rte_eth_dev_start(id)); err != nil {
		return err
	}
	if p.kernel != nil {
		return p.kernel.start(p)
	}
	// A bond passes this on only to its primary of the moment.
	for _, port := range append(p.bond.ports(), p.ID) {
		ret := cmp.Or(C.rte_eth_promiscuous_enable(C.uint16_t(port)), C.rte_eth_allmulticast_enable(C.uint16_t(port)))
		// Virtual devices that lack these calls filter nothing.
		if ret < 0 && (ret != -C.ENOTSUP || len(PCIDevices(o.Device)) > 0) {
			p.warn("%v; frames for other hosts will be missed (a VF needs `ip link set PF vf N trust on`)",
				check("turn on promiscuous mode", ret))
		}
	}
	switch p.Driver {
	case driverTAP:
		return p.startTAP(can.ifIndex, o.MTU, otherTAPs)
	case driverAFXDP:
		p.checkXDPQueues()
	}
	return nil
}

func query(port uint16) (abilities, error) {
	var info C.struct_rte_eth_dev_info
	if err := check("query", C.rte_eth_dev_info_get(C.uint16_t(port), &info)); err != nil {
		return abilities{}, err
	}
	driver := C.GoString(info.driver_name)
	return abilities{
		driver: driver, traits: driverTraits[driver], ifIndex: int(info.if_index), flags: uint32(*info.dev_flags),
		rxQueues: int(info.max_rx_queues), txQueues: int(info.max_tx_queues), mtu: int(info.max_mtu),
		rxMbufs: max(mbufsPerDescriptor[driver], 1),
		rss:     uint64(info.flow_type_rss_offloads),
		scatter: info.rx_offload_capa&C.RTE_ETH_RX_OFFLOAD_SCATTER != 0,
		chains:  info.tx_offload_capa&C.RTE_ETH_TX_OFFLOAD_MULTI_SEGS != 0,
	}, nil
}

func (p *Port) configure(can abilities) error {
	frames, err := can.frames(p.options.MTU)
	if err != nil {
		return err
	}
	var conf C.struct_rte_eth_conf
	p.MTU, p.Chains, conf.rxmode.mtu = frames.mtu, frames.chains, C.uint32_t(frames.deviceMTU)
	if frames.chains {
		conf.txmode.offloads = C.RTE_ETH_TX_OFFLOAD_MULTI_SEGS
	}
	if frames.scatter {
		conf.rxmode.offloads = C.RTE_ETH_RX_OFFLOAD_SCATTER
	}
	if hash := can.rss & C.RTE_ETH_RSS_IP; p.RxQueues > 1 && !can.traits.has(ignoresRSS) && hash != 0 {
		conf.rxmode.mq_mode = C.RTE_ETH_MQ_RX_RSS
		conf.rx_adv_conf.rss_conf.rss_hf = C.uint64_t(hash | can.rss&rssFiner)
	}
	err = check("configure", C.rte_eth_dev_configure(C.uint16_t(p.ID), C.uint16_t(p.RxQueues), C.uint16_t(p.TxQueues), &conf))
	if err != nil && can.traits.has(powerOfTwo) && bits.OnesCount(uint(p.RxQueues)) > 1 {
		return fmt.Errorf("%w; make the port's queues a power of two", err)
	}
	return err
}

// checkXDPQueues warns of an interface's queues that have no socket: their frames go to the kernel.
func (p *Port) checkXDPQueues() {
	name := p.device.option("iface")
	if queues, _ := filepath.Glob("/sys/class/net/" + name + "/queues/rx-*"); len(queues) > p.RxQueues {
		p.warn("%s receives on %d queues, but pcnd on %d of them; add queue_count=%[2]d to the device, or run "+
			"`ethtool -L %[1]s combined %[3]d`", name, len(queues), p.RxQueues)
	}
}

func (p *Port) setUpQueues(rxMbufs int) (err error) {
	id, o := C.uint16_t(p.ID), p.options
	rx, tx := C.uint16_t(ringDescriptors), C.uint16_t(ringDescriptors)
	if p.Driver == driverTAP {
		// Here a descriptor is a segment of one frame, and every poll hands them all to readv.
		rx = C.uint16_t((max(jumboMTU, o.MTU)+frameSlack)/defaultDataRoom + 1)
	}
	if err := check("size the rings", C.rte_eth_dev_adjust_nb_rx_tx_desc(id, &rx, &tx)); err != nil {
		return err
	}
	socket := int(C.rte_eth_dev_socket_id(id))
	if socket < 0 || p.kernel != nil {
		socket = o.Socket
	}
	mbufs := p.RxQueues*int(rx)*rxMbufs + o.Workers*(workerMbufs+foreignMbufs) + o.ExtraMbufs
	if p.Pool == nil {
		// af_xdp gives its pool to the kernel, which takes the mbufs to lie end to end.
		if p.Pool, err = newPool(mbufs, socket, p.Driver == driverAFXDP); err != nil {
			return err
		}
	}
	node := C.uint(p.Pool.c.socket_id)
	for q := range C.uint16_t(p.RxQueues) {
		ret := C.rte_eth_rx_queue_setup(id, q, rx, node, nil, p.Pool.c)
		if err := check("set up a receive queue", ret); err != nil {
			return err
		}
	}
	for q := range C.uint16_t(p.TxQueues) {
		if err := check("set up a transmit queue", C.rte_eth_tx_queue_setup(id, q, tx, node, nil)); err != nil {
			return err
		}
	}
	return nil
}

func (p *Port) setMAC(mac [6]byte) error {
	p.MAC = mac
	addr := (*C.struct_rte_ether_addr)(C.malloc(C.sizeof_struct_rte_ether_addr))
	defer C.free(unsafe.Pointer(addr))
	bytes := (*[6]byte)(unsafe.Pointer(addr))
	if mac == [6]byte{} {
		err := check("read the MAC address", C.rte_eth_macaddr_get(C.uint16_t(p.ID), addr))
		if *bytes == [6]byte{} { // net_ring has none
			C.rte_eth_random_addr(&addr.addr_bytes[0])
		}
		p.MAC = *bytes
		if p.Driver == driverTAP {
			// That one is the kernel's, at the link's other end. Ours is a local one next to it.
			p.MAC[0] = p.MAC[0] ^ 0x04 | C.RTE_ETHER_LOCAL_ADMIN_ADDR
		}
		return err
	}
	if p.Driver == driverTAP || p.kernel != nil {
		return nil // these would change the kernel's address, and a promiscuous port can use any
	}
	*bytes = mac
	if ret := C.rte_eth_dev_default_mac_addr_set(C.uint16_t(p.ID), addr); ret != -C.ENOTSUP {
		return check("set the MAC address", ret)
	}
	return nil
}
