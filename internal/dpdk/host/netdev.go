package host

import (
	"fmt"
	"net"
	"unsafe"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// RaiseMTU makes a kernel interface's MTU at least mtu.
func RaiseMTU(iface *net.Interface, mtu int) error {
	if mtu <= iface.MTU {
		return nil
	}
	req, err := unix.NewIfreq(iface.Name)
	if err == nil {
		req.SetUint32(uint32(mtu))
		err = InterfaceIoctl(unix.SIOCSIFMTU, req)
	}
	if err != nil {
		return fmt.Errorf("raise the MTU of %s: %w; lower the port's mtu, "+
			"or run `ip link set %s mtu %d` as root", iface.Name, err, iface.Name, mtu)
	}
	iface.MTU = mtu
	return nil
}

// MasterOf names the bridge, bond or the like that an interface is a member of, or returns "".
// It asks netlink, as /sys may show another network namespace.
func MasterOf(index int) string {
	link, err := netlink.LinkByIndex(index)
	if err != nil || link.Attrs().MasterIndex == 0 { // what is unknown draws no warning
		return ""
	}
	master, err := netlink.LinkByIndex(link.Attrs().MasterIndex)
	if err != nil {
		return ""
	}
	return master.Attrs().Name
}

// HasLRO reports whether large receive offload is known to be on.
func HasLRO(name string) bool {
	const flagLRO = 1 << 15 // ETH_FLAG_LRO
	value := struct{ command, flags uint32 }{command: unix.ETHTOOL_GFLAGS}
	req := struct {
		name [unix.IFNAMSIZ]byte
		data unsafe.Pointer
		_    [16]byte
	}{data: unsafe.Pointer(&value)}
	copy(req.name[:unix.IFNAMSIZ-1], name)
	err := withSocket(func(fd int) error {
		if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCETHTOOL,
			uintptr(unsafe.Pointer(&req))); errno != 0 {
			return errno
		}
		return nil
	})
	return err == nil && value.flags&flagLRO != 0
}

// InterfaceIoctl makes a request of an interface in the calling thread's network namespace.
func InterfaceIoctl(request uint, req *unix.Ifreq) error {
	return withSocket(func(fd int) error { return unix.IoctlIfreq(fd, request, req) })
}

func withSocket(f func(fd int) error) error {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(fd) }()
	return f(fd)
}
