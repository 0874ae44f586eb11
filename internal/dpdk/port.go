package dpdk

/*
#include <stdlib.h>
#include <rte_ethdev.h>
#include <rte_malloc.h>
#include "shim.h"
*/
import "C"

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"sync"
	"unsafe"
)

// PortOptions says how to open a port.
type PortOptions struct {
	Device     string // a PCI address, a vdev string, a kernel interface or a ring device
	Workers    int
	RxQueues   int     // 0: choose
	MTU        int     // 0: unset
	MAC        [6]byte // zero: keep the device's own
	ExtraMbufs int     // for frames that the caller holds, such as in queues
	Socket     int     // the NUMA node to use if the device names none
}

// Port is a started port. Each queue may be used by one thread at a time.
type Port struct {
	ID                 uint16
	RxQueues, TxQueues int
	MAC                [6]byte
	MTU                int // above which the device is known to discard what it is sent; 0: no such limit
	Driver             string
	Chains             bool     // the driver was asked to send chained mbufs
	LACP               bool     // it must be offered a burst, if only an empty one, every 100 ms
	Pool               *Pool    // outlives the port: free it once all ports are closed
	Warnings           []string // settings of the host that will lose traffic, with remedies

	device  device
	options PortOptions
	traits  traits
	bond    *bond       // set for a bond
	kernel  *kernelPort // or a kernel interface
	tap     *tapPort    // or a TAP device
	memif   *memifPort  // or a memif link

	stopped, released bool   // the device is so; Tend may open another
	closed            bool   // for good
	before            losses // of earlier devices

	fitters []*C.struct_rte_eth_rxtx_callback // by transmit queue
}

// ports serialises ethdev's control calls, which are not thread-safe.
var ports = struct {
	sync.Mutex
	open map[string]bool // by device key
}{open: map[string]bool{}}

var errInUse = errors.New("another port already uses it; give each port a device of its own, such as net_tap0 and net_tap1")

// OpenPort probes a device and starts it, promiscuous and with no offload that alters a frame.
func OpenPort(o PortOptions) (*Port, error) {
	if !running.Load() {
		return nil, errNotRunning
	}
	o.Workers = max(o.Workers, 1)
	ports.Lock()
	defer ports.Unlock()
	p := &Port{options: o}
	if err := explained(p.open); err != nil {
		return nil, fmt.Errorf("device %q: %w", o.Device, err)
	}
	ports.open[p.device.key] = true
	return p, nil
}

func (p *Port) open() (err error) {
	o := &p.options
	if o.MTU < 0 || o.MTU > math.MaxUint16 {
		return fmt.Errorf("mtu %d is not between 0 and %d", o.MTU, math.MaxUint16)
	}
	if p.device, err = parseDevice(o.Device); err != nil {
		return err
	}
	if ports.open[p.device.key] {
		return errInUse
	}
	replayed, err := p.device.replayedPackets()
	if err != nil {
		return err
	}
	o.ExtraMbufs += replayed
	if p.device.is(driverMemif) {
		if strings.Contains(p.device.option("zero-copy"), "yes") {
			p.device.set("zero-copy", "no")
			p.warn("DPDK's memif driver cannot reconnect safely with zero-copy, so pcnd copies; drop the option")
		}
		if p.device.port() >= 0 {
			p.warn("the EAL opened this memif device, so pcnd can crash if its peer leaves; take it out of dpdk.eal_args")
		} else if p.memif, err = newMemifPort(&p.device); err != nil {
			return err
		}
	}
	if err = p.attach(); err != nil {
		if p.Pool != nil {
			p.Pool.Free()
		}
		if p.memif != nil {
			_ = p.memif.close() // the first error is the one that explains
		}
		return err
	}
	// A device that replaces this one must take what the tables were made for.
	if o.MAC = p.MAC; p.kernel != nil {
		o.MTU = p.MTU
	}
	return nil
}

// attach probes and starts the device. If that fails, it leaves none.
func (p *Port) attach() (err error) {
	if p.device.is(driverAFPacket) {
		if p.kernel, err = newKernelPort(&p.device, p.options.MTU); err != nil {
			return err
		}
	}
	if p.device.is(driverBond) {
		if p.bond, err = newBond(&p.device); err != nil {
			return err
		}
		p.LACP = p.device.number("mode") == bondModeLACP
	}
	if p.ID, err = p.device.probe(); err != nil {
		return errors.Join(err, p.bond.close(), p.kernel.close(p.ID))
	}
	p.stopped, p.released = false, false
	if err = p.start(); err != nil {
		_ = p.drop() // the first error is the one that explains
	}
	return err
}

// port returns the ID of the port that the device provides, or -1 if it has not been probed.
func (d device) port() int {
	name := C.CString(d.name)
	defer C.free(unsafe.Pointer(name))
	return int(C.shim_find_port(name))
}

func (d device) probe() (uint16, error) {
	if d.rings != nil {
		return d.rings.attach()
	}
	args := C.CString(d.name + d.options)
	defer C.free(unsafe.Pointer(args))
	if d.port() < 0 { // else the EAL probed it at start-up
		if d.pci {
			if err := checkPCI("/", d.name); err != nil {
				return 0, err
			}
		}
		C.rte_dev_probe(args) // its result says less than the log does
	}
	id := d.port()
	if id < 0 {
		return 0, errors.New("DPDK cannot open it; " + d.probeRemedy())
	}
	return uint16(id), nil
}

func (p *Port) warn(format string, args ...any) {
	p.Warnings = append(p.Warnings, fmt.Sprintf(format, args...))
}

// LinkUp reports whether the port can carry traffic.
func (p *Port) LinkUp() bool {
	ports.Lock()
	defer ports.Unlock()
	switch {
	case p.stopped:
		return false
	case p.kernel != nil:
		return p.kernel.linkUp()
	case p.tap != nil:
		return p.tap.linkUp()
	}
	return bool(C.shim_link_up(C.uint16_t(p.ID)))
}

// losses is what a device lost by its own account.
type losses struct{ rxMissed, txErrors uint64 }

// Missed counts the frames that arrived but that the device could not hand over.
func (p *Port) Missed() uint64 {
	ports.Lock()
	defer ports.Unlock()
	return p.losses().rxMissed
}

// TxErrors counts the frames that the device failed to send.
func (p *Port) TxErrors() uint64 {
	ports.Lock()
	defer ports.Unlock()
	return p.losses().txErrors
}

func (p *Port) losses() losses {
	sum := p.before
	var stats C.struct_rte_eth_stats
	switch {
	case p.released:
	case p.kernel != nil:
		sum.rxMissed += p.kernel.missed()
	case C.rte_eth_stats_get(C.uint16_t(p.ID), &stats) == 0:
		sum.rxMissed += uint64(stats.imissed + stats.ierrors)
		sum.txErrors += uint64(stats.oerrors)
		if p.traits.has(dropsWithoutMbuf) {
			sum.rxMissed += uint64(stats.rx_nombuf)
		}
	}
	return sum
}

// BurstModes names the receive and transmit routines that the driver chose, if it tells.
func (p *Port) BurstModes() (rx, tx string) {
	ports.Lock()
	defer ports.Unlock()
	var mode C.struct_rte_eth_burst_mode
	if !p.released && C.rte_eth_rx_burst_mode_get(C.uint16_t(p.ID), 0, &mode) == 0 {
		rx = C.GoString(&mode.info[0])
	}
	if !p.released && C.rte_eth_tx_burst_mode_get(C.uint16_t(p.ID), 0, &mode) == 0 {
		tx = C.GoString(&mode.info[0])
	}
	return rx, tx
}

// Burst returns how many frames to ask the port for, given how many are wanted. Vector drivers
// round a request down to a multiple of 4 or 8, and so never answer a smaller one.
func (p *Port) Burst(wanted int) int {
	const vector = 8
	if p.traits.has(software) {
		return wanted
	}
	return (wanted + vector - 1) / vector * vector
}

// fitFrames makes every transmit queue pad short frames, and join chains unless the driver sends
// them. A NIC pads by itself, but Intel's take a frame of under 17 bytes for an attack and stop the queue.
func (p *Port) fitFrames(chains bool) error {
	if !chains && p.MTU > unchainedMTU {
		p.MTU = unchainedMTU
		p.warn("the driver cannot send chained buffers, so frames over %d bytes are too big; lower the port's mtu", p.MTU)
	}
	for q := range p.TxQueues {
		callback := C.shim_fit_frames(C.uint16_t(p.ID), C.uint16_t(q), C.bool(chains))
		if callback == nil {
			return fmt.Errorf("add a transmit callback: %w", lastErrno())
		}
		p.fitters = append(p.fitters, callback)
	}
	return nil
}

// Stop ends reception and transmission. No worker may be using the port.
func (p *Port) Stop() {
	ports.Lock()
	defer ports.Unlock()
	_ = explained(func() error { p.stop(); return nil }) // if it failed, Close will say so
}

func (p *Port) stop() {
	if !p.released && p.tap != nil && p.tap.nameIsAnothers() {
		// The driver would take that interface down, so the device is left to the process's end.
		p.before, p.stopped, p.released = p.losses(), true, true
	}
	if !p.stopped {
		p.stopped = true
		C.rte_eth_dev_stop(C.uint16_t(p.ID))
	}
}

// Close stops the port and releases its device, which can then be opened again. It leaves Pool
// alone, as other ports may still hold its mbufs.
func (p *Port) Close() error {
	ports.Lock()
	defer ports.Unlock()
	if p.closed {
		return nil
	}
	p.closed = true
	delete(ports.open, p.device.key)
	return explained(func() error {
		err := p.drop()
		if p.memif != nil {
			err = errors.Join(err, p.memif.close())
		}
		return err
	})
}

// drop stops and releases the device, if there still is one.
func (p *Port) drop() error {
	if p.stop(); p.released {
		return nil
	}
	p.released = true
	for q, callback := range p.fitters {
		if C.rte_eth_remove_tx_callback(C.uint16_t(p.ID), C.uint16_t(q), callback) == 0 {
			C.rte_free(unsafe.Pointer(callback))
		}
	}
	if p.bond != nil {
		return p.bond.closeWith(p.ID)
	}
	return errors.Join(p.kernel.close(p.ID), release(p.ID))
}

// release closes a stopped port, and removes its device.
func release(port uint16) error { return releaser(port)() }

// releaser prepares a release while the port can still be asked for its device.
func releaser(port uint16) func() error {
	var info C.struct_rte_eth_dev_info
	if err := check("query the port", C.rte_eth_dev_info_get(C.uint16_t(port), &info)); err != nil {
		return func() error { return err }
	}
	return func() error {
		return errors.Join(check("close the port", C.rte_eth_dev_close(C.uint16_t(port))),
			check("release the device", C.rte_dev_remove(info.device)))
	}
}
