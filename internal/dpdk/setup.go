package dpdk

/*
#include <stdlib.h>
#include <rte_ethdev.h>
*/
import "C"

import (
	"fmt"
	"unsafe"
)

const (
	ringDescriptors = 1024
	// workerMbufs is what one worker may hold of a pool: its cache and the bursts in hand.
	workerMbufs = poolCacheMost + 512
	// foreignMbufs covers what waits in other ports' transmit rings, for each worker.
	foreignMbufs = 2 * ringDescriptors
	vlanTagBytes = 3 * 4
	rssFiner     = C.RTE_ETH_RSS_UDP | C.RTE_ETH_RSS_TCP | C.RTE_ETH_RSS_MPLS
)

func (p *Port) start(d device, o PortOptions) error {
	otherTAPs := tunFiles()
	id := C.uint16_t(p.ID)
	var info C.struct_rte_eth_dev_info
	if err := check("query", C.rte_eth_dev_info_get(id, &info)); err != nil {
		return err
	}
	p.Driver = C.GoString(info.driver_name)
	if err := p.chooseQueues(&info, o); err != nil {
		return err
	}
	if err := p.configure(&info, o.MTU); err != nil {
		return err
	}
	if err := p.setUpQueues(o); err != nil {
		return err
	}
	if err := p.setMAC(o.MAC); err != nil {
		return err
	}
	if d.pci {
		if err := p.fitFrames(info.tx_offload_capa&C.RTE_ETH_TX_OFFLOAD_MULTI_SEGS != 0); err != nil {
			return err
		}
	}
	if err := check("start", C.rte_eth_dev_start(id)); err != nil {
		return err
	}
	if p.kernel != nil {
		return p.kernel.start(p)
	}
	for _, ret := range []C.int{C.rte_eth_promiscuous_enable(id), C.rte_eth_allmulticast_enable(id)} {
		// Virtual devices that lack these calls filter nothing.
		if ret < 0 && (ret != -C.ENOTSUP || d.pci) {
			p.warn("%v; frames for other hosts will be missed (a VF needs `ip link set PF vf N trust on`)",
				check("turn on promiscuous mode", ret))
			break
		}
	}
	if p.Driver == driverTAP {
		return p.startTAP(int(info.if_index), o.MTU, otherTAPs)
	}
	return nil
}

func (p *Port) chooseQueues(info *C.struct_rte_eth_dev_info, o PortOptions) error {
	mostRx, mostTx := int(info.max_rx_queues), int(info.max_tx_queues)
	p.RxQueues, p.TxQueues = 1, min(o.Workers, mostTx)
	switch {
	case o.RxQueues > mostRx:
		return fmt.Errorf("it has %d receive queues, not %d; ask for fewer", mostRx, o.RxQueues)
	case p.Driver == driverRing, p.Driver == driverPcap, p.Driver == driverAFPacket:
		p.RxQueues = mostRx // traffic arrives on each, whether or not it is polled
	case o.RxQueues > 0:
		p.RxQueues = o.RxQueues
	case info.flow_type_rss_offloads != 0:
		p.RxQueues = min(o.Workers, mostRx)
	}
	switch p.Driver {
	case driverTAP, driverMemif: // their queues come in pairs
		p.TxQueues = p.RxQueues
	case driverPcap: // the driver opens a file for each, and closes only those in use
		p.TxQueues = mostTx
	}
	return nil
}

func (p *Port) configure(info *C.struct_rte_eth_dev_info, mtu int) error {
	var conf C.struct_rte_eth_conf
	// Chains may come from any other port.
	conf.txmode.offloads = info.tx_offload_capa & C.RTE_ETH_TX_OFFLOAD_MULTI_SEGS
	scatter := info.rx_offload_capa & C.RTE_ETH_RX_OFFLOAD_SCATTER
	switch p.Driver {
	case driverTAP:
		conf.rxmode.offloads = scatter
	case driverAFPacket, driverMemif, driverNull, driverPcap, driverRing: // no limit, or not set here
	default:
		if mtu > int(info.max_mtu) {
			return fmt.Errorf("its MTU is at most %d; lower the port's mtu", info.max_mtu)
		}
		p.MTU = max(mtu, C.RTE_ETHER_MTU)
		// ixgbe's own allowance has no room for a second tag. Others keep their default if it
		// will do, as a VF may be refused more.
		if mtu > C.RTE_ETHER_MTU || p.Driver == driverIXGBE {
			conf.rxmode.mtu = C.uint32_t(min(p.MTU+vlanTagBytes, int(info.max_mtu)))
		}
		if mtu+frameSlack > defaultDataRoom {
			conf.rxmode.offloads = scatter
		}
	}
	// The kernel spreads a TAP's flows by itself.
	if hash := info.flow_type_rss_offloads & C.RTE_ETH_RSS_IP; p.RxQueues > 1 && p.Driver != driverTAP && hash != 0 {
		conf.rxmode.mq_mode = C.RTE_ETH_MQ_RX_RSS
		conf.rx_adv_conf.rss_conf.rss_hf = hash | info.flow_type_rss_offloads&rssFiner
	}
	return check("configure", C.rte_eth_dev_configure(C.uint16_t(p.ID),
		C.uint16_t(p.RxQueues), C.uint16_t(p.TxQueues), &conf))
}

func (p *Port) setUpQueues(o PortOptions) (err error) {
	id := C.uint16_t(p.ID)
	rx, tx := C.uint16_t(ringDescriptors), C.uint16_t(ringDescriptors)
	if p.Driver == driverTAP {
		// Here a descriptor is a segment of one frame, and every poll hands them all to readv.
		rx = C.uint16_t((max(jumboMTU, o.MTU)+frameSlack)/defaultDataRoom + 1)
	}
	if err := check("size the rings", C.rte_eth_dev_adjust_nb_rx_tx_desc(id, &rx, &tx)); err != nil {
		return err
	}
	socket := int(C.rte_eth_dev_socket_id(id))
	if socket < 0 {
		socket = o.Socket
	}
	mbufs := p.RxQueues*int(rx) + o.Workers*(workerMbufs+foreignMbufs) + o.ExtraMbufs
	if p.Pool == nil {
		if p.Pool, err = newPool(mbufs, defaultDataRoom, socket); err != nil {
			return err
		}
	}
	node, pool := C.uint(p.Pool.c.socket_id), p.Pool
	if p.kernel != nil {
		if pool, err = p.kernel.driverPool(); err != nil {
			return err
		}
	}
	for q := range C.uint16_t(p.RxQueues) {
		ret := C.rte_eth_rx_queue_setup(id, q, rx, node, nil, pool.c)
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
	if p.Driver == driverTAP || p.Driver == driverAFPacket {
		return nil // these would change the kernel's address, and a promiscuous port can use any
	}
	*bytes = mac
	if ret := C.rte_eth_dev_default_mac_addr_set(C.uint16_t(p.ID), addr); ret != -C.ENOTSUP {
		return check("set the MAC address", ret)
	}
	return nil
}
