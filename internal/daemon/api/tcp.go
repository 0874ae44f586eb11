package api

import (
	"context"
	"net"
	"net/netip"
	"sync"
)

// A listener has room for a connection from every egress node, and one peer cannot fill it.
const maxConnections, maxPeerConnections = 2048, 256

// ListenTCP listens on an address. 0.0.0.0 means IPv4 alone, and [::] both families.
func ListenTCP(at netip.AddrPort) (net.Listener, error) { return listenTCP(net.ListenConfig{}, at) }

func listenTCP(c net.ListenConfig, at netip.AddrPort) (net.Listener, error) {
	if at.Addr().Is4() {
		return c.Listen(context.Background(), "tcp4", at.String())
	}
	return c.Listen(context.Background(), "tcp", at.String())
}

// limitedListener closes at once the connections that are over its limits.
type limitedListener struct {
	net.Listener
	limit, peerLimit int

	mu     sync.Mutex // guards the rest
	open   int
	byPeer map[netip.Addr]int
}

func limitListener(l net.Listener, limit, peerLimit int) net.Listener {
	return &limitedListener{Listener: l, limit: limit, peerLimit: peerLimit, byPeer: map[netip.Addr]int{}}
}

func (b *limitedListener) Accept() (net.Conn, error) {
	for {
		conn, err := b.Listener.Accept()
		if err != nil {
			return nil, err
		}
		var from netip.Addr
		if tcp, ok := conn.RemoteAddr().(*net.TCPAddr); ok {
			from = tcp.AddrPort().Addr()
		}
		if b.enter(from) {
			return &limitedConn{conn, sync.OnceFunc(func() { b.leave(from) })}, nil
		}
		_ = conn.Close() // nothing was written
	}
}

func (b *limitedListener) enter(from netip.Addr) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.open >= b.limit || b.byPeer[from] >= b.peerLimit {
		return false
	}
	b.open++
	b.byPeer[from]++
	return true
}

func (b *limitedListener) leave(from netip.Addr) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.open--
	if b.byPeer[from]--; b.byPeer[from] == 0 {
		delete(b.byPeer, from)
	}
}

type limitedConn struct {
	net.Conn
	leave func()
}

func (c *limitedConn) Close() error {
	c.leave()
	return c.Conn.Close()
}

// CloseWrite lets the server's refusal reach a client that is still sending.
func (c *limitedConn) CloseWrite() error {
	if half, ok := c.Conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return nil
}
