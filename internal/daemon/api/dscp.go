package api

import (
	"crypto/tls"
	"net"
	"net/http"
	"net/netip"
	"syscall"
)

// DS bytes. Reports and reservations matter most when a link is full, so they go as network control (RFC 4594 3.2).
const bestEffort, cs6 = 0, 48 << 2

// ListenForReports is ListenTCP for the API. A connection starts as CS6, as its
// handshakes come before anything shows whether it will carry reports.
func ListenForReports(at netip.AddrPort) (net.Listener, error) {
	c := net.ListenConfig{Control: startAsCS6}
	c.SetMultipathTCP(false) // such a socket takes no IPv6 traffic class
	return listenTCP(c, at)
}

// startAsCS6 is the Control of a dialer or a listener.
func startAsCS6(_, _ string, socket syscall.RawConn) error {
	setDS(socket, cs6)
	return nil
}

// onlyPeersAsCS6 keeps other answers, which may be as long as a capture, out of control queues.
func onlyPeersAsCS6(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ds := bestEffort
		if r.Method == http.MethodPost && (r.URL.Path == reportsPath || r.URL.Path == reservationsPath) {
			ds = cs6
		}
		if p := peerOf(r); p.bestEffort != (ds == bestEffort) {
			if socket := socketOf(p.conn); socket != nil {
				setDS(socket, ds)
			}
			p.bestEffort = ds == bestEffort
		}
		next.ServeHTTP(w, r)
	})
}

// socketOf returns nil for a connection that has none.
func socketOf(conn net.Conn) syscall.RawConn {
	switch c := conn.(type) {
	case *tls.Conn:
		return socketOf(c.NetConn())
	case *limitedConn:
		return socketOf(c.Conn)
	case *net.TCPConn:
		if socket, err := c.SyscallConn(); err == nil {
			return socket
		}
	}
	return nil
}

// setDS sets the option of each family, as an IPv6 socket may carry IPv4. Errors are
// ignored: an IPv4 socket refuses the second, and an unmarked report is better than none.
func setDS(socket syscall.RawConn, ds int) {
	_ = socket.Control(func(fd uintptr) {
		_ = syscall.SetsockoptInt(int(fd), syscall.IPPROTO_IP, syscall.IP_TOS, ds)
		_ = syscall.SetsockoptInt(int(fd), syscall.IPPROTO_IPV6, syscall.IPV6_TCLASS, ds)
	})
}
