package dpdk

import (
	"fmt"
	"math/bits"
)

// Names of the drivers that need code of their own.
const (
	driverAFPacket = "net_af_packet"
	driverAFXDP    = "net_af_xdp"
	driverBond     = "net_bond" // all that net_bonding shares with its older name, eth_bond
	driverMemif    = "net_memif"
	driverPcap     = "net_pcap"
	driverTAP      = "net_tap"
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
)

func (t traits) has(trait traits) bool { return t&trait != 0 }

var driverTraits = map[string]traits{
	driverMemif:       software | paired,
	"net_null":        software,
	driverPcap:        software | pollAll | allTxQueues | dropsWithoutMbuf,
	"net_ring":        software | pollAll,
	driverTAP:         software | paired | spreads | ignoresRSS | alwaysScatter | dropsWithoutMbuf,
	driverAFXDP:       paired | pollAll,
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
var mbufsPerDescriptor = map[string]int{driverAFXDP: 2, "net_vmxnet3": 2, "net_bnxt": 5}

// abilities is what a device says of itself, with its driver's traits.
type abilities struct {
	driver                  string
	traits                  traits
	rxQueues, txQueues, mtu int // the most
	rss                     uint64
	scatter, chains         bool // it can receive into chained mbufs, and send them
	rxMbufs                 int  // that it holds for each descriptor of a receive queue
	ifIndex                 int
	flags                   uint32
}

// queues chooses how many to open, such that every one that gets traffic is polled. asked is the
// user's number of receive queues, or 0.
func (a abilities) queues(workers, asked int) (rx, tx int, err error) {
	rx, tx = 1, min(workers, a.txQueues)
	switch {
	case asked > a.rxQueues:
		return 0, 0, fmt.Errorf("it has %d receive queues, not %d; ask for fewer", a.rxQueues, asked)
	case a.traits.has(pollAll):
		rx = a.rxQueues
	case asked > 0:
		rx = asked
	case a.rss != 0 || a.traits.has(spreads):
		if rx = min(workers, a.rxQueues); a.traits.has(powerOfTwo) {
			rx = 1 << bits.Len(uint(rx)) >> 1
		}
	}
	switch {
	case a.traits.has(paired):
		tx = min(rx, a.txQueues)
	case a.traits.has(oneTxQueue):
		tx = 1
	case a.traits.has(allTxQueues):
		tx = a.txQueues
	}
	return rx, tx, nil
}

const (
	ethernetMTU  = 1500
	vlanTagBytes = 3 * 4
	unchainedMTU = defaultDataRoom - frameSlack
)

// framing is how a device is set up for the frames of a port.
type framing struct {
	mtu             int // the port's; 0 if it has no limit
	deviceMTU       int // 0 keeps the driver's own
	scatter, chains bool
}

// frames asks a NIC for chains only if a frame within its MTU needs one, as they turn off the vector
// routines of ixgbe, i40e and ice. A short frame that comes in pieces is joined instead.
func (a abilities) frames(mtu int) (framing, error) {
	if a.traits.has(software) {
		return framing{scatter: a.scatter && a.traits.has(alwaysScatter), chains: a.chains}, nil
	}
	if mtu > a.mtu {
		return framing{}, fmt.Errorf("its MTU is at most %d; lower the port's mtu", a.mtu)
	}
	jumbo := mtu > unchainedMTU
	f := framing{mtu: max(mtu, ethernetMTU), scatter: jumbo && a.scatter, chains: jumbo && a.chains}
	// A driver keeps its default if that will do, as a VF may be refused more.
	if mtu > ethernetMTU || a.traits.has(oneTagOnly) {
		f.deviceMTU = min(f.mtu+vlanTagBytes, a.mtu)
	}
	return f, nil
}
