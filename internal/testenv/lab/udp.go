package lab

import (
	"errors"
	"net"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"pcnd/internal/testenv"
)

// UDP is an IPv4 socket that sets and reads the TOS byte.
type UDP struct{ conn *net.UDPConn }

// UDP binds a socket in the namespace. It sends with this TOS, and its buffers
// hold any test's whole traffic.
func (ns *Namespace) UDP(address netip.AddrPort, tos uint8) *UDP {
	ns.t.Helper()
	conn := open(ns, func() (*net.UDPConn, error) { return net.ListenUDP("udp4", net.UDPAddrFromAddrPort(address)) })
	raw, err := conn.SyscallConn()
	testenv.Must(ns.t, err)
	const buffer = 64 << 20
	testenv.Must(ns.t, raw.Control(func(fd uintptr) {
		err = errors.Join(
			unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_TOS, int(tos)),
			unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_RECVTOS, 1),
			unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, buffer),
			unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, buffer))
	}))
	testenv.Must(ns.t, err)
	return &UDP{conn}
}

// Send sends one datagram.
func (u *UDP) Send(payload []byte, to netip.AddrPort) error {
	_, err := u.conn.WriteToUDPAddrPort(payload, to)
	return err
}

// Receive waits for a datagram, and returns its payload, within buf, and its TOS.
func (u *UDP) Receive(buf []byte) (payload []byte, tos uint8, err error) {
	if err := u.conn.SetReadDeadline(time.Now().Add(Patience)); err != nil {
		return nil, 0, err
	}
	control := make([]byte, unix.CmsgSpace(1))
	n, controlLen, _, _, err := u.conn.ReadMsgUDPAddrPort(buf, control)
	if err != nil {
		return nil, 0, err
	}
	messages, err := unix.ParseSocketControlMessage(control[:controlLen])
	if err != nil || len(messages) != 1 || messages[0].Header.Type != unix.IP_TOS {
		return nil, 0, errors.Join(errors.New("the datagram came without its TOS"), err)
	}
	return buf[:n], messages[0].Data[0], nil
}
