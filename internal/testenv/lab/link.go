package lab

import (
	"math/bits"
	"net"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// Link opens a device of the namespace. Each Write sends one Ethernet frame as it is.
func (ns *Namespace) Link(device string) *os.File {
	ns.t.Helper()
	return open(ns, func() (*os.File, error) {
		iface, err := net.InterfaceByName(device)
		if err != nil {
			return nil, err
		}
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return nil, err
		}
		return os.NewFile(uintptr(fd), device), unix.Bind(fd, &unix.SockaddrLinklayer{Ifindex: iface.Index})
	})
}

// Tap reads the frames that any device of a namespace receives.
type Tap struct{ socket *os.File }

// Tap opens one, which also sees the devices that are added later.
func (ns *Namespace) Tap() *Tap {
	ns.t.Helper()
	return &Tap{open(ns, func() (*os.File, error) {
		all := bits.ReverseBytes16(unix.ETH_P_ALL) // in network order
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, int(all))
		if err != nil {
			return nil, err
		}
		return os.NewFile(uintptr(fd), "tap"), unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1)
	})}
}

// Next returns false if no frame comes in time.
func (t *Tap) Next(patience time.Duration) ([]byte, bool) {
	data := make([]byte, 2048)
	if t.socket.SetReadDeadline(time.Now().Add(patience)) != nil {
		return nil, false
	}
	n, err := t.socket.Read(data)
	return data[:n], err == nil
}
