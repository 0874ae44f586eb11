package driver

import (
	"fmt"
	"sync"

	"pcnd/internal/dpdk"
)

const (
	ringDriver   = "rings" // as the Driver of a ringDevice
	maxRingFrame = 1 << 18
	// ringSpareMbufs covers chains, workers' caches and frames that wait inside a node.
	ringSpareMbufs = 8192
)

// ringDevice is what Open makes a net_ring port of. rx and tx are as that port sees them.
type ringDevice struct{ rx, tx []dpdk.Ring }

var ringDevices = map[string]ringDevice{} // by name; guarded by the ports lock

func hotplugRings(d device) (dpdk.PortID, error) {
	return dpdk.FromRings(ringDevices[d.key].rx, ringDevices[d.key].tx)
}

// newRingDevice returns the device of the first name. A second name is for the rings' other end.
// free also frees any frames in them.
func newRingDevice(queues, size int, names ...string) (_ ringDevice, free func(), err error) {
	ports.Lock()
	defer ports.Unlock()
	for _, name := range names {
		if _, taken := ringDevices[name]; taken {
			return ringDevice{}, nil, fmt.Errorf("there is already a ring device %q; choose another name", name)
		}
	}
	rings, err := dpdk.NewRings(2*queues, size)
	if err != nil {
		return ringDevice{}, nil, err
	}
	rx, tx := rings[:queues], rings[queues:]
	for _, name := range names {
		ringDevices[name], rx, tx = ringDevice{rx, tx}, tx, rx
	}
	return ringDevices[names[0]], sync.OnceFunc(func() {
		ports.Lock()
		defer ports.Unlock()
		for _, name := range names {
			delete(ringDevices, name)
		}
		for _, r := range rings {
			for range r.Len() {
				r.Receive(make([]byte, 1))
			}
		}
		dpdk.FreeRings(rings)
		new(dpdk.Pool).Free() // releases pools that waited for those frames
	}), nil
}

// RingPort is a device whose far end is Go. Its methods may be called concurrently, except Close.
type RingPort struct {
	name string
	ringDevice
	free func()
	pool *dpdk.Pool

	receiving sync.Mutex
	frame     []byte
}

// NewRingPort makes a device with that many queues each way, each holding size frames.
func NewRingPort(name string, queues, size int) (*RingPort, error) {
	if queues < 1 || queues > dpdk.MaxRingQueues {
		return nil, fmt.Errorf("ring port %q: %d queues; use 1 to %d", name, queues, dpdk.MaxRingQueues)
	}
	d, free, err := newRingDevice(queues, size, name)
	if err != nil {
		return nil, err
	}
	pool, err := dpdk.NewPool(2*queues*size+ringSpareMbufs, dpdk.AnySocket)
	if err != nil {
		free()
		return nil, err
	}
	return &RingPort{name: name, ringDevice: d, free: free, pool: pool, frame: make([]byte, maxRingFrame)}, nil
}

// Device returns the string to give to Open.
func (r *RingPort) Device() string { return r.name }

// Send offers frames to a receive queue of the port, and returns how many were taken.
func (r *RingPort) Send(queue int, frames [][]byte) int {
	for i, frame := range frames {
		if !r.SendSplit(queue, frame, len(frame)) {
			return i
		}
	}
	return len(frames)
}

// SendSplit offers one frame as a chain whose first segment has first bytes.
func (r *RingPort) SendSplit(queue int, frame []byte, first int) bool {
	return len(frame) <= maxRingFrame && r.rx[queue].Send(r.pool, frame, first)
}

// Receive passes each frame that the port has sent to f, which may keep it, and returns the count.
func (r *RingPort) Receive(f func(frame []byte)) int {
	r.receiving.Lock()
	defer r.receiving.Unlock()
	count := 0
	for _, tx := range r.tx {
		for range tx.Len() { // bounded, however fast the port sends
			n := tx.Receive(r.frame)
			if n < 0 {
				break
			}
			f(append([]byte{}, r.frame[:n]...))
			count++
		}
	}
	return count
}

// InUse counts the mbufs that Send has taken and nobody has yet freed.
func (r *RingPort) InUse() int { return r.pool.InUse() }

// Close frees the device and any frames in it. A Port opened on it must be closed first.
func (r *RingPort) Close() {
	r.free()
	r.ringDevice = ringDevice{}
	r.pool.Free()
}

// NewRingLink makes two devices joined back to back. Call close after closing their Ports.
func NewRingLink(name string, size int) (a, b string, close func(), err error) {
	a, b = name+"-a", name+"-b"
	_, close, err = newRingDevice(1, size, a, b)
	return a, b, close, err
}
