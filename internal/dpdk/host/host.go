// Package host asks Linux about CPUs, hugepages, PCI devices and interfaces. It needs no DPDK.
package host

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// Root is the folder that holds a host's /sys, /proc and /dev.
type Root string

// Local is the machine that the process runs on.
const Local Root = "/"

// Folders of sysfs.
const (
	CPUDir      = "/sys/devices/system/cpu/"
	HugepageDir = "/sys/kernel/mm/hugepages/"
	NetDir      = "/sys/class/net/"
	PCIDir      = "/sys/bus/pci/devices/"
)

// Path returns where this process finds a file of the host.
func (r Root) Path(name string) string { return filepath.Join(string(r), name) }

// Exists reports whether a file is there.
func (r Root) Exists(name string) bool {
	_, err := os.Stat(r.Path(name))
	return err == nil
}

// Text returns a file's contents, or "": kernels leave out the files of what they lack.
func (r Root) Text(name string) string {
	data, _ := os.ReadFile(r.Path(name))
	return strings.TrimSpace(string(data))
}

// Number returns the decimal or 0x number in a file, or -1.
func (r Root) Number(name string) int {
	n, err := strconv.ParseInt(r.Text(name), 0, 0)
	if err != nil {
		return -1
	}
	return int(n)
}

// Link returns the last element of a symbolic link's target, or "".
func (r Root) Link(name string) string {
	target, err := os.Readlink(r.Path(name))
	if err != nil {
		return ""
	}
	return filepath.Base(target)
}

// List returns the names in a folder that start with prefix.
func (r Root) List(dir, prefix string) (names []string) {
	entries, _ := os.ReadDir(r.Path(dir))
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), prefix) {
			names = append(names, entry.Name())
		}
	}
	return names
}

// Field returns the word that follows label at the start of a line of a file.
func (r Root) Field(name, label string) string {
	for line := range strings.Lines(r.Text(name)) {
		if rest, ok := strings.CutPrefix(line, label); ok {
			if words := strings.Fields(rest); len(words) > 0 {
				return words[0]
			}
		}
	}
	return ""
}

// Capable reports whether this process has a capability.
func Capable(capability uint) bool {
	var sets [2]unix.CapUserData
	err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0])
	return err == nil && sets[capability/32].Effective&(1<<(capability%32)) != 0
}
