package dpdk

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/gopacket/gopacket/pcapgo"
	"golang.org/x/sys/unix"
)

// device is a port's device string, understood.
type device struct {
	name    string // DPDK's name for it
	options string // empty, or starting with a comma
	key     string // the same for any two strings that mean one device
	pci     bool
	rings   *ringDevice
}

func parseDevice(text string) (device, error) {
	if rings := findRingDevice(text); rings != nil {
		return device{key: text, rings: rings}, nil
	}
	if address, options, ok := ParsePCI(text); ok {
		return device{name: address, options: options, key: address, pci: true}, nil
	}
	if _, err := net.InterfaceByName(text); err == nil {
		text = uniqueName(driverAFPacket+"_") + ",iface=" + text
	} else if !strings.HasPrefix(text, "net_") && !strings.HasPrefix(text, "eth_") &&
		!strings.Contains(text, ",") {
		return device{}, errors.New("no kernel interface has this name (see `ip link`), and it is " +
			"neither a PCI address such as 0000:3b:00.0 nor a DPDK device such as net_tap0,iface=west")
	}
	d := virtualDevice(text)
	if d.is(driverAFPacket) {
		d.key = d.option("iface")
	}
	return d, nil
}

func virtualDevice(text string) device {
	name, _, _ := strings.Cut(text, ",")
	return device{name: name, options: text[len(name):], key: name}
}

// is reports whether the device belongs to a virtual driver, which DPDK too decides by prefix.
// Its older names start with eth_.
func (d device) is(driver string) bool {
	return strings.HasPrefix(d.name, driver) || strings.HasPrefix(d.name, strings.Replace(driver, "net_", "eth_", 1))
}

// values returns what each use of an option says.
func (d device) values(option string) (values []string) {
	for pair := range strings.SplitSeq(d.options, ",") {
		if value, ok := strings.CutPrefix(pair, option+"="); ok {
			values = append(values, value)
		}
	}
	return values
}

// option returns an option's last value, or "".
func (d device) option(name string) string {
	values := d.values(name)
	if len(values) == 0 {
		return ""
	}
	return values[len(values)-1]
}

// set gives an option these values, in place of any that it has.
func (d *device) set(name string, values ...string) {
	pairs := slices.DeleteFunc(strings.Split(d.options, ","), func(pair string) bool { return strings.HasPrefix(pair, name+"=") })
	for _, value := range values {
		pairs = append(pairs, name+"="+value)
	}
	d.options = strings.Join(pairs, ",")
}

// number returns an option's value, or 0.
func (d device) number(name string) int {
	n, _ := strconv.Atoi(d.option(name)) // the driver refuses what is not a number
	return n
}

// probeRemedy suggests what to do about a device that its driver did not take.
func (d device) probeRemedy() string {
	switch {
	case d.pci:
		return "check that no other process has it and that its driver (librte-net-*) is installed"
	case d.is(driverTAP) && unix.Access("/dev/net/tun", unix.F_OK) != nil:
		return "/dev/net/tun is missing: run `modprobe tun`, or pass it into the container"
	case d.is(driverTAP) && !capable(unix.CAP_NET_ADMIN):
		return "no permission to make a TAP device: run as root or with CAP_NET_ADMIN"
	case d.is(driverTAP):
		return "check its options, and that no other interface has its name"
	}
	return "check its name and options, and that its driver (librte-net-*) is installed"
}

// replayedPackets counts the packets that net_pcap holds in mbufs to replay them for ever.
func (d device) replayedPackets() (int, error) {
	if !d.is(driverPcap) || d.number("infinite_rx") == 0 {
		return 0, nil
	}
	total := 0
	for _, path := range d.values("rx_pcap") {
		n, err := countPackets(path)
		if err != nil {
			return 0, fmt.Errorf("read %s: %w; rx_pcap must name a pcap or pcapng file", path, err)
		}
		total += n
	}
	return total, nil
}

func countPackets(path string) (int, error) {
	file, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	defer func() { _ = file.Close() }()
	var next func() error
	if r, err := pcapgo.NewReader(file); err == nil {
		next = func() error { _, _, err := r.ZeroCopyReadPacketData(); return err }
	} else {
		ng, err := pcapgo.NewNgReader(io.NewSectionReader(file, 0, 1<<62), pcapgo.DefaultNgReaderOptions)
		if err != nil {
			return 0, err
		}
		next = func() error { _, _, err := ng.ZeroCopyReadPacketData(); return err }
	}
	n := 0
	for next() == nil { // the driver too stops at a damaged record
		n++
	}
	return n, nil
}
