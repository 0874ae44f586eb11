package doctor

import (
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"pcnd/internal/dpdk"
)

// Host is a machine as this process sees it.
type Host struct {
	Root     string                  // holds /sys, /proc, /dev and DPDK's libraries
	Program  string                  // pcnd's own path
	Writable func(path string) bool  // path includes Root
	LRO      func(iface string) bool // whether large receive offload is on
	CanPin   func(cpu int) bool
	VFs      func(iface string) []netlink.VfInfo // of a physical function
}

// Local returns the machine that the process runs on.
func Local() Host {
	program, err := os.Executable()
	if err != nil {
		program = os.Args[0]
	}
	return Host{
		Root: "/", Program: program, LRO: dpdk.HasLRO, CanPin: dpdk.CanPin,
		VFs: func(iface string) []netlink.VfInfo {
			link, err := netlink.LinkByName(iface)
			if err != nil {
				return nil
			}
			return link.Attrs().Vfs
		},
		Writable: func(path string) bool {
			return unix.Faccessat(unix.AT_FDCWD, path, unix.W_OK, unix.AT_EACCESS) == nil
		},
	}
}

func (h Host) path(name string) string { return filepath.Join(h.Root, name) }

func (h Host) exists(name string) bool {
	_, err := os.Stat(h.path(name))
	return err == nil
}

// text returns a file's contents, or "": kernels leave out the files of what they lack.
func (h Host) text(name string) string {
	data, _ := os.ReadFile(h.path(name))
	return strings.TrimSpace(string(data))
}

// number returns the decimal or 0x number in a file, or -1.
func (h Host) number(name string) int {
	n, err := strconv.ParseInt(h.text(name), 0, 0)
	if err != nil {
		return -1
	}
	return int(n)
}

// link returns the last element of a symbolic link's target, or "".
func (h Host) link(name string) string {
	target, err := os.Readlink(h.path(name))
	if err != nil {
		return ""
	}
	return filepath.Base(target)
}

// list returns the names in a folder that start with prefix.
func (h Host) list(dir, prefix string) (names []string) {
	entries, _ := os.ReadDir(h.path(dir))
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), prefix) {
			names = append(names, entry.Name())
		}
	}
	return names
}

// field returns the word that follows label at the start of a line of a file.
func (h Host) field(name, label string) string {
	for line := range strings.Lines(h.text(name)) {
		if rest, ok := strings.CutPrefix(line, label); ok {
			if words := strings.Fields(rest); len(words) > 0 {
				return words[0]
			}
		}
	}
	return ""
}

func (h Host) capable(capability uint) bool {
	set, _ := strconv.ParseUint(h.field("/proc/self/status", "CapEff:"), 16, 64)
	return set>>capability&1 == 1
}

var plainWord = regexp.MustCompile(`^[\w./:,=-]+$`)

// quote makes text one word of a shell command.
func quote(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}

// bootWith returns the command that adds kernel arguments, in a GRUB file of their own.
func bootWith(topic, args string) string {
	return `mkdir -p /etc/default/grub.d && echo 'GRUB_CMDLINE_LINUX="$GRUB_CMDLINE_LINUX ` + args +
		`"' >/etc/default/grub.d/pcnd-` + topic + ".cfg && update-grub # then reboot"
}
