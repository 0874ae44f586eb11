package dpdk

// #include "shim.h"
import "C"

import (
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// tapPort is a TAP device's side in the kernel.
type tapPort struct {
	name  string // that it was made with
	index int
	queue int // a descriptor, which follows the interface wherever it goes
}

// startTAP finishes a started TAP port. others is what tunFiles gave before its queues were made.
func (p *Port) startTAP(index, mtu int, others []int) error {
	if !C.shim_tap_lift_tx_limit(C.uint16_t(p.ID)) {
		p.MTU = 1500
		p.warn("this DPDK's TAP driver cannot send jumbo frames; use a veth pair for them")
	}
	iface, err := net.InterfaceByIndex(index)
	if err != nil {
		return fmt.Errorf("find its kernel interface: %w", err)
	}
	for _, fd := range tunFiles() {
		if !slices.Contains(others, fd) {
			p.tap = &tapPort{name: iface.Name, index: index, queue: fd}
		}
	}
	// One that replaces it is to look the same to its neighbours.
	p.device.set("iface", iface.Name)
	p.device.set("mac", iface.HardwareAddr.String())
	return raiseMTU(iface, mtu)
}

// tunFiles lists the process's open TUN and TAP queues.
func tunFiles() []int { return openFiles("/dev/net/tun") }

// openFiles lists the process's descriptors whose target starts with prefix.
func openFiles(prefix string) (fds []int) {
	entries, _ := os.ReadDir("/proc/self/fd") // without /proc, callers make do with the driver's ways
	for _, entry := range entries {
		fd, err := strconv.Atoi(entry.Name())
		if target, _ := os.Readlink("/proc/self/fd/" + entry.Name()); err == nil && strings.HasPrefix(target, prefix) {
			fds = append(fds, fd)
		}
	}
	return fds
}

// request names the interface as it is called now, or is nil if it was deleted.
func (t *tapPort) request() *unix.Ifreq {
	req, err := unix.NewIfreq("")
	if err != nil || unix.IoctlIfreq(t.queue, unix.TUNGETIFF, req) != nil {
		return nil
	}
	return req
}

func (t *tapPort) lost() bool { return t.request() == nil }

// nameIsAnothers reports whether the name, by which the driver goes, now leads to another interface.
func (t *tapPort) nameIsAnothers() bool {
	iface, err := net.InterfaceByName(t.name)
	return err == nil && (iface.Index != t.index || t.lost())
}

// linkUp follows a queue to its interface. The driver looks that up by name, and so loses it
// once it is renamed or moved to another network namespace.
func (t *tapPort) linkUp() bool {
	req := t.request()
	if req == nil {
		return false
	}
	up := make(chan bool, 1)
	onOwnThread(func() {
		if ns, err := unix.IoctlRetInt(t.queue, unix.TUNGETDEVNETNS); err == nil {
			_ = unix.Setns(ns, unix.CLONE_NEWNET) // if refused, look in our own
			_ = unix.Close(ns)
		}
		err := withSocket(func(s int) error { return unix.IoctlIfreq(s, unix.SIOCGIFFLAGS, req) })
		up <- err != nil || req.Uint16()&unix.IFF_UP != 0 // out of sight, it at least exists
	})
	return <-up
}
