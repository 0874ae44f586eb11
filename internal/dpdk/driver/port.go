package driver

import (
	"errors"
	"fmt"
	"math"
	"sync"

	"pcnd/internal/dpdk"
	"pcnd/internal/dpdk/devargs"
)

// Options says how to open a port.
type Options struct {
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
	ID                 dpdk.PortID
	RxQueues, TxQueues int
	MAC                [6]byte
	MTU                int // above which the device is known to discard what it is sent; 0: no such limit
	Driver             string
	Chains             bool       // the driver was asked to send chained mbufs
	LACP               bool       // it must be offered a burst, if only an empty one, every 100 ms
	Pool               *dpdk.Pool // outlives the port: free it once all ports are closed
	Warnings           []string   // settings of the host that will lose traffic, with remedies

	device    device
	options   Options
	driver    driver
	traits    traits
	callbacks []func() // each removes one from a queue

	stopped, released bool   // the device is so; Supervise may open another
	closed            bool   // for good
	before            Losses // of earlier devices
}

// ports serialises ethdev's control calls, which are not thread-safe.
var ports = struct {
	sync.Mutex
	open map[string]bool // by device key
}{open: map[string]bool{}}

var errInUse = errors.New("another port already uses it; give each port a device of its own, such as net_tap0 and net_tap1")

// Open probes a device and starts it, promiscuous and with no offload that alters a frame.
func Open(o Options) (*Port, error) {
	o.Workers = max(o.Workers, 1)
	ports.Lock()
	defer ports.Unlock()
	p := &Port{options: o}
	if err := dpdk.Explain(p.open); err != nil {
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
	p.driver = generic{p}
	if open := drivers[p.device.Driver].open; open != nil {
		if p.driver, err = open(generic{p}); err != nil {
			return err
		}
	}
	if err = p.attach(); err != nil {
		if p.Pool != nil {
			p.Pool.Free()
		}
		_ = p.driver.close() // the first error is the one that explains
		return err
	}
	o.MAC = p.MAC // a device that replaces this one must take what the tables were made for
	return nil
}

// attach probes and starts the device. If that fails, it leaves none.
func (p *Port) attach() (err error) {
	if p.ID, err = p.driver.probe(); err != nil {
		return err
	}
	p.stopped, p.released = false, false
	if err = p.start(); err != nil {
		_ = p.detach() // the first error is the one that explains
	}
	return err
}

func (p *Port) warn(format string, args ...any) {
	p.Warnings = append(p.Warnings, fmt.Sprintf(format, args...))
}

// KernelInterface names the one that the port is, or returns "".
func (p *Port) KernelInterface() string {
	if p.device.Driver != devargs.AFPacket {
		return ""
	}
	return p.device.Option("iface")
}

// LinkUp reports whether the port can carry traffic.
func (p *Port) LinkUp() bool {
	ports.Lock()
	defer ports.Unlock()
	return !p.stopped && p.driver.linkUp()
}

// Losses is what a port's devices lost by their own account.
type Losses struct {
	RxMissed uint64 // frames that arrived but could not be handed over
	TxErrors uint64
}

// Losses reads the device's statistics.
func (p *Port) Losses() Losses {
	ports.Lock()
	defer ports.Unlock()
	return p.losses()
}

func (p *Port) losses() Losses {
	if p.released {
		return p.before
	}
	now := p.driver.readLosses()
	return Losses{p.before.RxMissed + now.RxMissed, p.before.TxErrors + now.TxErrors}
}

// BurstModes names the receive and transmit routines that the driver chose, if it tells.
func (p *Port) BurstModes() (rx, tx string) {
	ports.Lock()
	defer ports.Unlock()
	if p.released {
		return "", ""
	}
	return p.ID.BurstModes()
}

// Stop ends reception and transmission. No worker may be using the port.
func (p *Port) Stop() {
	ports.Lock()
	defer ports.Unlock()
	_ = dpdk.Explain(func() error { p.stop(); return nil })
}

func (p *Port) stop() {
	if !p.released && !p.driver.mayStop() {
		p.before, p.stopped, p.released = p.losses(), true, true
	}
	if !p.stopped {
		p.stopped = true
		_ = p.ID.Stop() // if it failed, the release will say so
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
	return dpdk.Explain(func() error { return errors.Join(p.detach(), p.driver.close()) })
}

// detach stops and releases the device, if there still is one.
func (p *Port) detach() error {
	if p.stop(); p.released {
		return nil
	}
	for _, remove := range p.callbacks {
		remove()
	}
	p.released, p.callbacks = true, nil
	return p.driver.release()
}
