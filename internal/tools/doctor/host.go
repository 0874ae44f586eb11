package doctor

import (
	"os"
	"regexp"
	"strconv"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"pcnd/internal/dpdk/host"
)

// Host is a machine as this process sees it.
type Host struct {
	host.Root                         // holds DPDK's libraries too
	Program   string                  // pcnd's own path
	Writable  func(path string) bool  // path includes Root
	LRO       func(iface string) bool // whether large receive offload is on
	CanPin    func(cpu int) bool
	VFs       func(iface string) []netlink.VfInfo // of a physical function
}

// Local returns the machine that the process runs on.
func Local() Host {
	program, err := os.Executable()
	if err != nil {
		program = os.Args[0]
	}
	return Host{
		Root: host.Local, Program: program, LRO: host.HasLRO, CanPin: host.CanPin,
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

func (h Host) capable(capability uint) bool {
	set, _ := strconv.ParseUint(h.Field("/proc/self/status", "CapEff:"), 16, 64)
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
