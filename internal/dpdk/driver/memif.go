package driver

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/sys/unix"

	"pcnd/internal/base/lograte"
	"pcnd/internal/base/unixsock"
	"pcnd/internal/dpdk"
)

// DPDK's memif driver unmaps its rings the moment that its peer leaves, under any worker that is
// using them. So pcnd holds the socket that the peer knows, gives the driver a private one, and
// passes their control messages on. Packets go straight through the shared memory.

const (
	memifDefaultSocket = "/run/memif.sock"
	memifNetwork       = "unixpacket"
	// memifTimeout is how long a peer or the driver may take over one step.
	memifTimeout = 5 * time.Second
)

// memif is one end of a memif link.
type memif struct {
	generic
	id      uint32
	address string // the one that the peer knows; abstract if it starts with @

	server  *memifServer      // in the server's role
	clients chan memifChannel // from the server, for this port
	private *net.UnixListener // in the client's role, where the driver connects

	leaked *net.UnixConn // kept open, as a stalled worker may yet use the link
}

// memifLog keeps a peer that retries without end from filling the log. It limits the two apart, so
// that faults cannot crowd out the news of their end.
type memifLog struct{ faults, recoveries *zerolog.Logger }

// memifServer is a socket on which ports with different ids await their clients.
type memifServer struct {
	listener  *net.UnixListener
	driver    string // where the driver listens
	accepting atomic.Bool
	ports     map[uint32]*memif // guarded by the ports lock
}

var memifServers = map[string]*memifServer{} // by address; guarded by the ports lock

// openMemif takes over the device's socket, and points the device at a private one.
func openMemif(g generic) (_ driver, err error) {
	d := &g.device
	if strings.Contains(d.Option("zero-copy"), "yes") {
		d.Set("zero-copy", "no")
		g.warn("DPDK's memif driver cannot reconnect safely with zero-copy, so pcnd copies; drop the option")
	}
	if _, found := dpdk.FindPort(d.Name); found {
		g.warn("the EAL opened this memif device, so pcnd can crash if its peer leaves; take it out of dpdk.eal_args")
		return g, nil
	}
	m := &memif{generic: g, id: uint32(d.Number("id")), address: cmp.Or(d.Option("socket"), memifDefaultSocket)}
	if !strings.Contains(d.Option("socket-abstract"), "no") {
		m.address = "@" + m.address
	}
	// The driver wants even an abstract name to lie in a directory that it may write to.
	private := "@/proc/self/fd/pcnd-" + rand.Text()
	if role := d.Option("role"); strings.Contains(role, "server") || strings.Contains(role, "master") {
		private, err = m.joinServer(private)
	} else {
		m.private, err = net.ListenUnix(memifNetwork, &net.UnixAddr{Name: private})
	}
	if err != nil {
		return nil, err
	}
	name, abstract := strings.CutPrefix(private, "@")
	d.Set("socket", name)
	d.Set("socket-abstract", map[bool]string{true: "yes", false: "no"}[abstract])
	return m, nil
}

// joinServer returns the address on which the driver is to listen.
func (m *memif) joinServer(private string) (string, error) {
	s := memifServers[m.address]
	if s == nil {
		if !strings.HasPrefix(m.address, "@") {
			private = m.address + "~" // under the same permissions
			// If one stays, listening fails.
			_, _ = unixsock.RemoveStale(memifNetwork, m.address), unixsock.RemoveStale(memifNetwork, private)
		}
		listener, err := net.ListenUnix(memifNetwork, &net.UnixAddr{Name: m.address})
		if err != nil {
			return "", fmt.Errorf("%w; give it a socket= that no other server has, in a directory that pcnd may write to", err)
		}
		s = &memifServer{listener: listener, driver: private, ports: map[uint32]*memif{}}
		memifServers[m.address] = s
	}
	if s.ports[m.id] != nil {
		return "", fmt.Errorf("another port has id %d on the same socket; give each an id= of its own", m.id)
	}
	s.ports[m.id], m.server, m.clients = m, s, make(chan memifChannel)
	return s.driver, nil
}

func dialMemif(address string) (*net.UnixConn, error) {
	return net.DialUnix(memifNetwork, nil, &net.UnixAddr{Name: address})
}

func (m *memif) close() error {
	if m.server == nil {
		return m.private.Close()
	}
	if delete(m.server.ports, m.id); len(m.server.ports) > 0 {
		return nil
	}
	delete(memifServers, m.address)
	return m.server.listener.Close()
}

func (m *memif) supervise(ctx context.Context, workers Workers, base zerolog.Logger) {
	faults, recoveries := base.Sample(lograte.Lines(4)), base.Sample(lograte.Lines(4))
	log := memifLog{&faults, &recoveries}
	if !workers.Pause(ctx) {
		return
	}
	if m.server == nil {
		m.runClient(ctx, workers, log)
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
		case c := <-m.clients:
			m.relay(ctx, c, workers, log)
		}
	}
}

// accept hands each client to the port that it asks for.
func (s *memifServer) accept(ctx context.Context, log memifLog) {
	var handshakes sync.WaitGroup
	defer handshakes.Wait()
	context.AfterFunc(ctx, func() { _ = s.listener.SetDeadline(time.Now()) })
	for ctx.Err() == nil {
		peer, err := s.listener.AcceptUnix()
		if err != nil {
			sleep(ctx, pollInterval)
			continue
		}
		c := memifChannel{peer: peer}
		// One at a time, as the driver's backlog holds no more.
		if c.driver, err = dialMemif(s.driver); err == nil {
			err = c.hello()
		}
		handshakes.Go(func() {
			if err == nil {
				err = s.dispatch(ctx, c)
			}
			if err != nil {
				c.refuse(err)
				log.faults.Warn().Err(err).Msg("refused a memif client")
			}
		})
	}
}

func (s *memifServer) dispatch(ctx context.Context, c memifChannel) error {
	stop := context.AfterFunc(ctx, func() { _ = c.peer.Close() })
	id, err := c.awaitInit()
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
	ctx, cancel := context.WithTimeout(ctx, memifTimeout)
	defer cancel()
	select {
	case m.clients <- c:
		return nil
	case <-ctx.Done():
		return fmt.Errorf("id %d has a peer already; give this one another id", id)
	}
}

// runClient connects whenever the server is there. The driver would try only once.
func (m *memif) runClient(ctx context.Context, workers Workers, log memifLog) {
	context.AfterFunc(ctx, func() { _ = m.private.SetDeadline(time.Now()) })
	for logged := false; ; {
		c, err := m.dial()
		if err == nil {
			m.relay(ctx, c, workers, log)
		}
		switch {
		case ctx.Err() != nil:
			return
		case err == nil:
			if err := m.restart(); err != nil {
				log.faults.Error().Err(err).Msg("the memif port cannot connect again; restart pcnd")
				return
			}
		case !logged:
			log.faults.Warn().Err(err).Msg("waiting for the memif server; start it, or check socket, socket-abstract and role")
		}
		if logged = err != nil; !sleep(ctx, pollInterval) {
			return
		}
	}
}

// dial pairs the server with the driver, which waits in the backlog until the server is there.
func (m *memif) dial() (c memifChannel, err error) {
	if c.peer, err = dialMemif(m.address); err != nil {
		return c, err
	}
	if c.driver, err = m.acceptDriver(); err != nil {
		_ = c.peer.Close()
	}
	return c, err
}

// acceptDriver turns other processes away, as any may reach an abstract socket.
func (m *memif) acceptDriver() (*net.UnixConn, error) {
	for {
		conn, err := m.private.AcceptUnix()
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

func (m *memif) restart() error {
	ports.Lock()
	defer ports.Unlock()
	return dpdk.Explain(func() error { return errors.Join(m.ID.Stop(), m.ID.Start()) })
}
