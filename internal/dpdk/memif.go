package dpdk

// #include <rte_ethdev.h>
import "C"

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/sys/unix"
)

// DPDK's memif driver unmaps its rings the moment that its peer leaves, under any worker that is
// using them. So pcnd holds the socket that the peer knows, gives the driver a private one, and
// passes their control messages on. Packets go straight through the shared memory.

const (
	memifDefaultSocket = "/run/memif.sock"
	memifNetwork       = "unixpacket"
	// memifPatience is how long a peer or the driver may take over one step.
	memifPatience = 5 * time.Second
)

// memifPort is one end of a memif link.
type memifPort struct {
	id      uint32
	address string // the one that the peer knows; abstract if it starts with @

	server *memifServer      // in the server's role
	calls  chan memifCall    // from the server, for this port
	driver *net.UnixListener // in the client's role, where the driver connects

	stranded *net.UnixConn // kept open, as a stalled worker may yet use the link
}

// memifLog limits the two apart, so that faults cannot crowd out the news of their end.
type memifLog struct{ faults, recoveries *zerolog.Logger }

// memifServer is a socket on which ports with different ids await their clients.
type memifServer struct {
	listener  *net.UnixListener
	driver    string // where the driver listens
	accepting atomic.Bool
	ports     map[uint32]*memifPort // guarded by the ports lock
}

var memifServers = map[string]*memifServer{} // by address; guarded by the ports lock

// newMemifPort takes over the device's socket, and points the device at a private one.
func newMemifPort(d *device) (m *memifPort, err error) {
	m = &memifPort{id: uint32(d.number("id")), address: cmp.Or(d.option("socket"), memifDefaultSocket)}
	if !strings.Contains(d.option("socket-abstract"), "no") {
		m.address = "@" + m.address
	}
	// The driver wants even an abstract name to lie in a directory that it may write to.
	private := "@/proc/self/fd/pcnd-" + rand.Text()
	if role := d.option("role"); strings.Contains(role, "server") || strings.Contains(role, "master") {
		private, err = m.joinServer(private)
	} else {
		m.driver, err = net.ListenUnix(memifNetwork, &net.UnixAddr{Name: private})
	}
	if err != nil {
		return nil, err
	}
	name, abstract := strings.CutPrefix(private, "@")
	d.set("socket", name)
	d.set("socket-abstract", map[bool]string{true: "yes", false: "no"}[abstract])
	return m, nil
}

// joinServer returns the address on which the driver is to listen.
func (m *memifPort) joinServer(private string) (string, error) {
	s := memifServers[m.address]
	if s == nil {
		if !strings.HasPrefix(m.address, "@") {
			private = m.address + "~" // under the same permissions
			removeDeadSocket(m.address)
			removeDeadSocket(private)
		}
		listener, err := net.ListenUnix(memifNetwork, &net.UnixAddr{Name: m.address})
		if err != nil {
			return "", fmt.Errorf("%w; give it a socket= that no other server has, in a directory that pcnd may write to", err)
		}
		s = &memifServer{listener: listener, driver: private, ports: map[uint32]*memifPort{}}
		memifServers[m.address] = s
	}
	if s.ports[m.id] != nil {
		return "", fmt.Errorf("another port has id %d on the same socket; give each an id= of its own", m.id)
	}
	s.ports[m.id], m.server, m.calls = m, s, make(chan memifCall)
	return s.driver, nil
}

// removeDeadSocket clears away what a killed server left.
func removeDeadSocket(path string) {
	if info, err := os.Lstat(path); err != nil || info.Mode().Type() != fs.ModeSocket {
		return
	}
	if conn, err := dialMemif(path); err == nil {
		_ = conn.Close()
	} else if errors.Is(err, unix.ECONNREFUSED) {
		_ = os.Remove(path) // if it stays, listening fails
	}
}

func dialMemif(address string) (*net.UnixConn, error) {
	return net.DialUnix(memifNetwork, nil, &net.UnixAddr{Name: address})
}

func (m *memifPort) close() error {
	if m.server == nil {
		return m.driver.Close()
	}
	if delete(m.server.ports, m.id); len(m.server.ports) > 0 {
		return nil
	}
	delete(memifServers, m.address)
	return m.server.listener.Close()
}

func (p *Port) tendMemif(ctx context.Context, gate Gate, log memifLog) {
	m := p.memif
	if !gate.Shut(ctx) {
		return
	}
	if m.server == nil {
		p.callServer(ctx, gate, log)
		return
	}
	var accepting sync.WaitGroup
	defer accepting.Wait()
	if m.server.accepting.CompareAndSwap(false, true) {
		accepting.Go(func() { m.server.accept(ctx, log) })
	}
	for {
		select {
		case <-ctx.Done():
			return
		case call := <-m.calls:
			p.relay(ctx, call, gate, log)
		}
	}
}

// accept hands each client to the port that it asks for.
func (s *memifServer) accept(ctx context.Context, log memifLog) {
	var greeting sync.WaitGroup
	defer greeting.Wait()
	context.AfterFunc(ctx, func() { _ = s.listener.SetDeadline(time.Now()) })
	for ctx.Err() == nil {
		peer, err := s.listener.AcceptUnix()
		if err != nil {
			pause(ctx, tendInterval)
			continue
		}
		call := memifCall{peer: peer}
		// One at a time, as the driver's backlog holds no more.
		if call.driver, err = dialMemif(s.driver); err == nil {
			err = call.hello()
		}
		greeting.Go(func() {
			if err == nil {
				err = s.dispatch(ctx, call)
			}
			if err != nil {
				call.refuse(err)
				log.faults.Warn().Err(err).Msg("refused a memif client")
			}
		})
	}
}

func (s *memifServer) dispatch(ctx context.Context, call memifCall) error {
	stop := context.AfterFunc(ctx, func() { _ = call.peer.Close() })
	id, err := call.awaitInit()
	if stop(); err != nil {
		return err
	}
	ports.Lock()
	m := s.ports[id]
	ports.Unlock()
	if m == nil {
		return fmt.Errorf("no port has id %d; give both ends the same id", id)
	}
	// The port may still be clearing up after this client's last life.
	ctx, cancel := context.WithTimeout(ctx, memifPatience)
	defer cancel()
	select {
	case m.calls <- call:
		return nil
	case <-ctx.Done():
		return fmt.Errorf("id %d has a peer already; give this one another id", id)
	}
}

// callServer connects whenever the server is there. The driver would try only once.
func (p *Port) callServer(ctx context.Context, gate Gate, log memifLog) {
	m := p.memif
	context.AfterFunc(ctx, func() { _ = m.driver.SetDeadline(time.Now()) })
	for said := false; ; {
		call, err := m.call()
		if err == nil {
			p.relay(ctx, call, gate, log)
		}
		switch {
		case ctx.Err() != nil:
			return
		case err == nil:
			if err := p.restart(); err != nil {
				log.faults.Error().Err(err).Msg("the memif port cannot connect again; restart pcnd")
				return
			}
		case !said:
			log.faults.Warn().Err(err).Msg("waiting for the memif server; start it, or check socket, socket-abstract and role")
		}
		if said = err != nil; !pause(ctx, tendInterval) {
			return
		}
	}
}

// call pairs the server with the driver, which waits in the backlog until the server is there.
func (m *memifPort) call() (c memifCall, err error) {
	if c.peer, err = dialMemif(m.address); err != nil {
		return c, err
	}
	if c.driver, err = m.acceptDriver(); err != nil {
		_ = c.peer.Close()
	}
	return c, err
}

// acceptDriver turns other processes away, as any may reach an abstract socket.
func (m *memifPort) acceptDriver() (*net.UnixConn, error) {
	for {
		conn, err := m.driver.AcceptUnix()
		if err != nil {
			return nil, err
		}
		ours := false
		if raw, err := conn.SyscallConn(); err == nil {
			_ = raw.Control(func(fd uintptr) {
				who, err := unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED)
				ours = err == nil && int(who.Pid) == os.Getpid()
			})
		}
		if ours {
			return conn, nil
		}
		_ = conn.Close()
	}
}

func (p *Port) restart() error {
	ports.Lock()
	defer ports.Unlock()
	return explained(func() error {
		return errors.Join(check("stop", C.rte_eth_dev_stop(C.uint16_t(p.ID))),
			check("start", C.rte_eth_dev_start(C.uint16_t(p.ID))))
	})
}
