package driver

import (
	"fmt"
	"math/bits"

	"pcnd/internal/dpdk"
	"pcnd/internal/dpdk/devargs"
)

// traits are the rules of a driver that rte_eth_dev_info does not tell, read from its source.
type traits uint

const (
	software         traits = 1 << iota // takes any frame and any size of burst, and has no MTU to set
	pollAll                             // traffic arrives on every receive queue, polled or not
	spreads                             // the other side spreads flows over the queues in use, without RSS
	ignoresRSS                          // it offers RSS, but only for flow rules
	paired                              // each transmit queue comes with a receive queue
	powerOfTwo                          // the number of receive queues is one
	oneTxQueue                          // it offers a second, which some of its NICs lack
	allTxQueues                         // it opens a file for each, and closes only those in use
	oneTagOnly                          // its own allowance above the MTU has no room for a second tag
	alwaysScatter                       // its peer may send frames of any size
	dropsWithoutMbuf                    // rx_nombuf counts lost frames, where a NIC counts failed refills
	kernelsMAC                          // its address is the kernel's, and is left alone: a promiscuous port can use any
	mbufsEndToEnd                       // it gives its pool to the kernel, which takes the mbufs to lie so
)

func (t traits) has(trait traits) bool { return t&trait != 0 }

var driverTraits = map[string]traits{
	devargs.Memif:     software | paired,
	"net_null":        software,
	devargs.Pcap:      software | pollAll | allTxQueues | dropsWithoutMbuf,
	"net_ring":        software | pollAll,
	devargs.TAP:       software | paired | spreads | ignoresRSS | alwaysScatter | dropsWithoutMbuf | kernelsMAC,
	devargs.AFXDP:     paired | pollAll | mbufsEndToEnd,
	"net_bnx2x":       paired,
	"net_bnx2xvf":     paired,
	"net_e1000_em":    oneTxQueue,
	"net_ixgbe":       oneTagOnly,
	"net_ixgbe_vf":    powerOfTwo,
	"net_mana":        paired | powerOfTwo,
	"net_netvsc":      paired,
	"net_ngbe_vf":     powerOfTwo,
	"net_txgbe_vf":    powerOfTwo,
	"net_vhost":       pollAll,
	"net_virtio":      paired | spreads,
	"net_virtio_user": paired | spreads,
	"net_vmxnet3":     paired | powerOfTwo,
}

// mbufsPerDescriptor lists the drivers that fill a second ring beside the one that is asked for.
var mbufsPerDescriptor = map[string]int{devargs.AFXDP: 2, "net_vmxnet3": 2, "net_bnxt": 5}

// capabilities is what a device says of itself, with what is known of its driver.
type capabilities struct {
	dpdk.Info
	traits        traits
	rxDescriptors uint16        // to ask for
	rxMbufs       int           // that it holds for each of those
	members       []dpdk.PortID // of a bond
}

func query(id dpdk.PortID) (capabilities, error) {
	info, err := id.Info()
	return capabilities{info, driverTraits[info.Driver], ringDescriptors, max(mbufsPerDescriptor[info.Driver], 1), nil}, err
}

// queues chooses how many to open, such that every one that gets traffic is polled. asked is the
// user's number of receive queues, or 0.
func (c capabilities) queues(workers, asked int) (rx, tx int, err error) {
	rx, tx = 1, min(workers, c.TxQueues)
	switch {
	case asked > c.RxQueues:
		return 0, 0, fmt.Errorf("it has %d receive queues, not %d; ask for fewer", c.RxQueues, asked)
	case c.traits.has(pollAll):
		rx = c.RxQueues
	case asked > 0:
		rx = asked
	case c.RSS || c.traits.has(spreads):
		if rx = min(workers, c.RxQueues); c.traits.has(powerOfTwo) {
			rx = 1 << bits.Len(uint(rx)) >> 1
		}
	}
	switch {
	case c.traits.has(paired):
		tx = min(rx, c.TxQueues)
	case c.traits.has(oneTxQueue):
		tx = 1
	case c.traits.has(allTxQueues):
		tx = c.TxQueues
	}
	return rx, tx, nil
}

const (
	ethernetMTU  = 1500
	vlanTagBytes = 3 * 4
	frameSlack   = 128 // the Ethernet header and VLAN tags, with room to spare
	unchainedMTU = dpdk.DataRoom - frameSlack
)

// frames asks a NIC for chains only if a frame within its MTU needs one, as they turn off the vector
// routines of ixgbe, i40e and ice. A short frame that comes in pieces is joined instead.
func (c capabilities) frames(mtu int) (use dpdk.Info, portMTU int, err error) {
	use = c.Info
	use.MTU = 0
	if c.traits.has(software) {
		use.Scatter = c.Scatter && c.traits.has(alwaysScatter)
		return use, 0, nil
	}
	if mtu > c.MTU {
		return use, 0, fmt.Errorf("its MTU is at most %d; lower the port's mtu", c.MTU)
	}
	jumbo := mtu > unchainedMTU
	portMTU, use.Scatter, use.Chains = max(mtu, ethernetMTU), jumbo && c.Scatter, jumbo && c.Chains
	// A driver keeps its default if that will do, as a VF may be refused more.
	if mtu > ethernetMTU || c.traits.has(oneTagOnly) {
		use.MTU = min(portMTU+vlanTagBytes, c.MTU)
	}
	return use, portMTU, nil
}
