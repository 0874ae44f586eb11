// Package devargs reads and edits the strings that name a device to DPDK.
package devargs

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// The values of Device.Driver that pcnd treats specially.
const (
	PCI      = "pci" // any NIC's
	AFPacket = "net_af_packet"
	AFXDP    = "net_af_xdp"
	Bond     = "net_bond" // all that net_bonding shares with its older name, eth_bond
	Memif    = "net_memif"
	Pcap     = "net_pcap"
	TAP      = "net_tap"
)

var (
	pciAddress = regexp.MustCompile(`^(?i)([0-9a-f]{4,8}:)?([0-9a-f]{2}:[0-9a-f]{2}\.[0-7])$`)
	// DPDK too finds a virtual device's driver by prefix. Its older names start with eth_.
	vdevDriver = regexp.MustCompile(`^(?:net|eth)_(af_packet|af_xdp|bond|memif|null|pcap|ring|tap|vhost|virtio)`)
)

// MemberOptions name a bond's members. DPDK renamed the option in 23.11; either works here, so that
// a config outlasts an upgrade.
var MemberOptions = []string{"member", "slave"}

// Device is a parsed device string.
type Device struct {
	Name    string // DPDK's name for it; a PCI address is spelt as in sysfs
	Options string // empty, or starting with a comma
	Driver  string // empty if unknown
}

// Parse splits a PCI address or a virtual device's name from its options.
func Parse(text string) Device {
	name, _, _ := strings.Cut(text, ",")
	d := Device{Name: name, Options: text[len(name):]}
	if m := pciAddress.FindStringSubmatch(name); m != nil {
		d.Name, d.Driver = strings.ToLower(cmp.Or(m[1], "0000:")+m[2]), PCI
	} else if m := vdevDriver.FindStringSubmatch(name); m != nil {
		d.Driver = "net_" + m[1]
	}
	return d
}

// IsBareName reports whether the string can be nothing but a kernel interface's name.
func (d Device) IsBareName() bool {
	return d.Driver != PCI && d.Options == "" && !strings.HasPrefix(d.Name, "net_") && !strings.HasPrefix(d.Name, "eth_")
}

// Values returns what each use of an option says.
func (d Device) Values(option string) (values []string) {
	for pair := range strings.SplitSeq(d.Options, ",") {
		if value, ok := strings.CutPrefix(pair, option+"="); ok {
			values = append(values, value)
		}
	}
	return values
}

// Option returns an option's last value, or "".
func (d Device) Option(name string) string {
	values := append([]string{""}, d.Values(name)...)
	return values[len(values)-1]
}

// Number returns an option's value, or 0.
func (d Device) Number(name string) int {
	n, _ := strconv.Atoi(d.Option(name)) // the driver refuses what is not a number
	return n
}

// Set gives an option these values, in place of any that it has.
func (d *Device) Set(name string, values ...string) {
	pairs := slices.DeleteFunc(strings.Split(d.Options, ","), func(pair string) bool { return strings.HasPrefix(pair, name+"=") })
	for _, value := range values {
		pairs = append(pairs, name+"="+value)
	}
	d.Options = strings.Join(pairs, ",")
}

// Members returns the devices that a bond names, or nil for any other device.
func (d Device) Members() (names []string) {
	if d.Driver == Bond {
		for _, option := range MemberOptions {
			names = append(names, d.Values(option)...)
		}
	}
	return names
}

// NICs returns the PCI devices behind a port's device string: itself, or a bond's members.
func NICs(text string) (nics []Device) {
	for _, name := range append(Parse(text).Members(), text) {
		if d := Parse(name); d.Driver == PCI {
			nics = append(nics, d)
		}
	}
	return nics
}
