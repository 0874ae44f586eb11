// Package driver opens ports and keeps them in service. It holds all that a particular DPDK driver
// needs, in a file for each.
package driver

// #cgo pkg-config: --fragment-filter=ILl libdpdk
// #cgo amd64 CFLAGS: -march=corei7
// #cgo arm64 CFLAGS: -march=armv8-a+crc
// #cgo CFLAGS: -include rte_config.h -fno-strict-aliasing -Wall -Wextra -DALLOW_EXPERIMENTAL_API -I${SRCDIR}/../../..
import "C"

import (
	"context"
	"errors"
	"net"

	"github.com/rs/zerolog"

	"pcnd/internal/dpdk"
	"pcnd/internal/dpdk/devargs"
)

// drivers has a row for each driver that needs code of its own.
var drivers = map[string]struct {
	hotplug func(device) (dpdk.PortID, error) // also for a member of a bond
	open    func(generic) (driver, error)     // once for a port, before its first probe
}{
	devargs.AFPacket: {open: func(g generic) (driver, error) { return &afPacket{generic: g}, nil }},
	devargs.AFXDP:    {open: func(g generic) (driver, error) { return afXDP{g}, nil }},
	devargs.Bond:     {open: func(g generic) (driver, error) { return &bond{generic: g}, nil }},
	devargs.Memif:    {open: openMemif},
	devargs.Pcap:     {open: openPcap},
	devargs.PCI:      {hotplug: hotplugPCI},
	devargs.TAP:      {hotplug: hotplugTAP, open: func(g generic) (driver, error) { return &tap{generic: g}, nil }},
	ringDriver:       {hotplug: hotplugRings},
}

// driver is the steps in a port's life that differ between drivers. Each embeds generic, and
// overrides a few. All but supervise run under the ports lock.
type driver interface {
	probe() (dpdk.PortID, error) // if it fails, it leaves no device
	query() (capabilities, error)
	started() error
	supervise(context.Context, Workers, zerolog.Logger)
	linkUp() bool
	readLosses() Losses
	mayStop() bool  // else the device is left to the process's end
	release() error // undoes probe
	close() error   // undoes open
}

// generic is the driver of a device that needs only ethdev's calls.
type generic struct{ *Port }

func (g generic) probe() (dpdk.PortID, error)  { return g.device.probe() }
func (g generic) query() (capabilities, error) { return query(g.ID) }
func (generic) started() error                 { return nil }
func (g generic) linkUp() bool                 { return g.ID.LinkUp() }
func (generic) mayStop() bool                  { return true }
func (g generic) release() error               { return g.ID.Releaser()() }
func (generic) close() error                   { return nil }

func (generic) supervise(context.Context, Workers, zerolog.Logger) {}

func (g generic) readLosses() Losses {
	rx, noMbuf, tx := g.ID.Errors()
	if g.traits.has(dropsWithoutMbuf) {
		rx += noMbuf
	}
	return Losses{rx, tx}
}

// device is a port's parsed device string.
type device struct {
	devargs.Device
	key string // the same for any two strings that mean one device
}

func parseDevice(text string) (device, error) {
	if _, found := ringDevices[text]; found {
		return device{devargs.Device{Driver: ringDriver}, text}, nil
	}
	d := devargs.Parse(text)
	if _, err := net.InterfaceByName(text); err == nil {
		d = devargs.Device{Driver: devargs.AFPacket, Options: ",iface=" + text}
	} else if d.IsBareName() {
		return device{}, errors.New("no kernel interface has this name (see `ip link`), and it is " +
			"neither a PCI address such as 0000:3b:00.0 nor a DPDK device such as net_tap0,iface=west")
	}
	if d.Driver == devargs.AFPacket {
		return device{d, d.Option("iface")}, nil
	}
	return device{d, d.Name}, nil
}

func (d device) probe() (dpdk.PortID, error) {
	if id, found := dpdk.FindPort(d.Name); found { // the EAL probed it at start-up
		return id, nil
	}
	if hotplug := drivers[d.Driver].hotplug; hotplug != nil {
		return hotplug(d)
	}
	return d.hotplug("check its name and options, and that its driver (librte-net-*) is installed")
}

func (d device) hotplug(remedy string) (dpdk.PortID, error) {
	dpdk.Probe(d.Name + d.Options)
	if id, found := dpdk.FindPort(d.Name); found {
		return id, nil
	}
	return 0, errors.New("DPDK cannot open it; " + remedy)
}
