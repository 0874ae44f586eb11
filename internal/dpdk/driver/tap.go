package driver

// #include "quirks.h"
import "C"

import (
	"context"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/rs/zerolog"
	"golang.org/x/sys/unix"

	"pcnd/internal/dpdk"
	"pcnd/internal/dpdk/host"
)

type tap struct {
	generic
	name        string // that its interface was made with
	index       int
	queue       int   // a descriptor, which follows the interface wherever it goes; -1 until one is found
	otherQueues []int // the process's, before this device's were made
}

func hotplugTAP(d device) (dpdk.PortID, error) {
	switch {
	case !host.Local.Exists("/dev/net/tun"):
		return d.hotplug("/dev/net/tun is missing: run `modprobe tun`, or pass it into the container")
	case !host.Capable(unix.CAP_NET_ADMIN):
		return d.hotplug("no permission to make a TAP device: run as root or with CAP_NET_ADMIN")
	}
	return d.hotplug("check its options, and that no other interface has its name")
}

func (t *tap) query() (capabilities, error) {
	const jumboMTU = 9216
	t.queue, t.otherQueues = -1, tunFiles()
	can, err := query(t.ID)
	// Here a descriptor is a segment of one frame, and every poll hands them all to readv.
	can.rxDescriptors = uint16((max(jumboMTU, t.options.MTU)+frameSlack)/dpdk.DataRoom + 1)
	t.index = can.IfIndex
	return can, err
}

func (t *tap) started() error {
	if t.options.MAC == [6]byte{} {
		// The device's is the kernel's, at the link's other end. Ours is a local one next to it.
		t.MAC[0] = t.MAC[0] ^ 0x04 | 0x02
	}
	if !C.tap_lift_tx_limit(C.uint16_t(t.ID)) {
		t.MTU = ethernetMTU
		t.warn("this DPDK's TAP driver cannot send jumbo frames; use a veth pair for them")
	}
	iface, err := net.InterfaceByIndex(t.index)
	if err != nil {
		return fmt.Errorf("find its kernel interface: %w", err)
	}
	for _, fd := range tunFiles() {
		if !slices.Contains(t.otherQueues, fd) {
			t.name, t.queue = iface.Name, fd
		}
	}
	// One that replaces it is to look the same to its neighbours.
	t.device.Set("iface", iface.Name)
	t.device.Set("mac", iface.HardwareAddr.String())
	return host.RaiseMTU(iface, t.options.MTU)
}

// tunFiles lists the process's open TUN and TAP queues. Without /proc, callers make do with the driver's ways.
func tunFiles() (fds []int) {
	for _, name := range host.Local.List("/proc/self/fd", "") {
		fd, err := strconv.Atoi(name)
		if target, _ := os.Readlink("/proc/self/fd/" + name); err == nil && strings.HasPrefix(target, "/dev/net/tun") {
			fds = append(fds, fd)
		}
	}
	return fds
}

func (t *tap) supervise(ctx context.Context, workers Workers, log zerolog.Logger) {
	if t.queue >= 0 {
		t.replaceWhenLost(ctx, t, workers, log)
	}
}

func (t *tap) reopen() error {
	if t.nameIsTaken() {
		return fmt.Errorf("another interface is now called %s; delete or rename it, and pcnd will make its own", t.name)
	}
	return t.Port.reopen()
}

// mayStop spares another's interface, which the driver would take down.
func (t *tap) mayStop() bool { return t.queue < 0 || !t.nameIsTaken() }

// request names the interface as it is called now, or is nil if it was deleted.
func (t *tap) request() *unix.Ifreq {
	req, err := unix.NewIfreq("")
	if err != nil || unix.IoctlIfreq(t.queue, unix.TUNGETIFF, req) != nil {
		return nil
	}
	return req
}

func (t *tap) lost() bool { return t.request() == nil }

// nameIsTaken reports whether the name, by which the driver goes, now leads to another interface.
func (t *tap) nameIsTaken() bool {
	iface, err := net.InterfaceByName(t.name)
	return err == nil && (iface.Index != t.index || t.lost())
}

// linkUp follows a queue to its interface. The driver looks that up by name, and so loses it
// once it is renamed or moved to another network namespace.
func (t *tap) linkUp() bool {
	if t.queue < 0 {
		return t.ID.LinkUp()
	}
	req := t.request()
	if req == nil {
		return false
	}
	up := make(chan bool, 1)
	host.OnOwnThread(func() {
		if ns, err := unix.IoctlRetInt(t.queue, unix.TUNGETDEVNETNS); err == nil {
			_ = unix.Setns(ns, unix.CLONE_NEWNET) // if refused, look in our own
			_ = unix.Close(ns)
		}
		err := host.InterfaceIoctl(unix.SIOCGIFFLAGS, req)
		up <- err != nil || req.Uint16()&unix.IFF_UP != 0 // out of sight, it at least exists
	})
	return <-up
}
