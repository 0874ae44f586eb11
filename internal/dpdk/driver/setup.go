package driver

import (
	"errors"
	"fmt"
	"math/bits"

	"golang.org/x/sys/unix"

	"pcnd/internal/dpdk"
	"pcnd/internal/dpdk/devargs"
)

const (
	ringDescriptors = 1024
	// workerMbufs is what one worker may hold of a pool: its cache and the bursts in hand.
	workerMbufs = dpdk.PoolCacheMost + 512
	// foreignMbufs covers what waits in other ports' transmit rings, for each worker.
	foreignMbufs = 2 * ringDescriptors
)

func (p *Port) start() error {
	can, err := p.driver.query()
	if err != nil {
		return err
	}
	p.Driver, p.traits = can.Driver, can.traits
	if p.RxQueues, p.TxQueues, err = can.queues(p.options.Workers, p.options.RxQueues); err != nil {
		return err
	}
	if err := p.configure(can); err != nil {
		return err
	}
	if err := p.setUpQueues(can); err != nil {
		return err
	}
	if err := p.setMAC(); err != nil {
		return err
	}
	if !p.traits.has(software) {
		if err := p.addTxPadding(); err != nil {
			return err
		}
	}
	if err := p.ID.Start(); err != nil {
		return err
	}
	for _, id := range append(can.members, p.ID) { // a bond passes this on only to its primary of the moment
		// Virtual devices that lack the call filter nothing.
		if err := id.SetPromiscuous(); err != nil && (!errors.Is(err, unix.ENOTSUP) || len(devargs.NICs(p.options.Device)) > 0) {
			p.warn("%v; frames for other hosts will be missed (a VF needs `ip link set PF vf N trust on`)", err)
		}
	}
	return p.driver.started()
}

func (p *Port) configure(can capabilities) error {
	use, mtu, err := can.frames(p.options.MTU)
	if err != nil {
		return err
	}
	p.MTU, p.Chains = mtu, use.Chains
	use.RxQueues, use.TxQueues, use.RSS = p.RxQueues, p.TxQueues, p.RxQueues > 1 && !p.traits.has(ignoresRSS)
	if err = p.ID.Configure(use); err != nil && p.traits.has(powerOfTwo) && bits.OnesCount(uint(p.RxQueues)) > 1 {
		return fmt.Errorf("%w; make the port's queues a power of two", err)
	}
	return err
}

func (p *Port) setUpQueues(can capabilities) (err error) {
	o, rx, tx := p.options, can.rxDescriptors, uint16(ringDescriptors)
	if err := p.ID.AdjustDescriptors(&rx, &tx); err != nil {
		return err
	}
	if can.Socket < 0 {
		can.Socket = o.Socket
	}
	if p.Pool == nil {
		mbufs := p.RxQueues*int(rx)*can.rxMbufs + o.Workers*(workerMbufs+foreignMbufs) + o.ExtraMbufs
		if p.Pool, err = dpdk.NewRxPool(mbufs, can.Socket, p.traits.has(mbufsEndToEnd)); err != nil {
			return err
		}
	}
	return p.ID.SetUpQueues(p.RxQueues, p.TxQueues, rx, tx, p.Pool)
}

func (p *Port) setMAC() (err error) {
	if p.MAC = p.options.MAC; p.MAC == [6]byte{} {
		p.MAC, err = p.ID.MAC()
	} else if !p.traits.has(kernelsMAC) {
		if err = p.ID.SetMAC(p.MAC); errors.Is(err, unix.ENOTSUP) {
			return nil
		}
	}
	return err
}

// keepCallback takes the result of OnRx or OnTx.
func (p *Port) keepCallback(remove func(), err error) error {
	if err == nil {
		p.callbacks = append(p.callbacks, remove)
	}
	return err
}
