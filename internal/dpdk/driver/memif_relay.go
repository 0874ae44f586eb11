package driver

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"time"

	"golang.org/x/sys/unix"
)

// The memif protocol's control messages, as far as the relay must know them.
const (
	memifInit       = 3
	memifAddRing    = 5
	memifConnect    = 6
	memifConnected  = 7
	memifDisconnect = 8

	memifMessageBytes = 128
	memifIDOffset     = 4 // in memifInit
	memifRingOffset   = 4 // in memifAddRing, of its index
	memifReasonOffset = 6 // in memifDisconnect
	memifReasonBytes  = 96
)

// memifMessage owns the descriptors that came with it.
type memifMessage struct {
	data [memifMessageBytes]byte
	fds  []int
}

func newMemifMessage(kind uint16) *memifMessage {
	m := &memifMessage{}
	binary.NativeEndian.PutUint16(m.data[:], kind)
	return m
}

func (m *memifMessage) kind() uint16 { return binary.NativeEndian.Uint16(m.data[:]) }

func (m *memifMessage) reason() []byte { return m.data[memifReasonOffset:][:memifReasonBytes] }

func (m *memifMessage) discard() {
	for _, fd := range m.fds {
		_ = unix.Close(fd)
	}
	m.fds = nil
}

func (m *memifMessage) send(to *net.UnixConn) error {
	defer m.discard()
	var rights []byte
	if len(m.fds) > 0 {
		rights = unix.UnixRights(m.fds...)
	}
	_ = to.SetWriteDeadline(time.Now().Add(memifTimeout))
	_, _, err := to.WriteMsgUnix(m.data[:], rights, nil)
	return err
}

func readMemif(from *net.UnixConn) (*memifMessage, error) {
	m, control := &memifMessage{}, make([]byte, unix.CmsgSpace(4))
	n, controlLen, _, _, err := from.ReadMsgUnix(m.data[:], control)
	if err != nil {
		return nil, err
	}
	if parts, err := unix.ParseSocketControlMessage(control[:controlLen]); err == nil && len(parts) > 0 {
		m.fds, _ = unix.ParseUnixRights(&parts[0])
	}
	if n != len(m.data) {
		m.discard()
		return nil, fmt.Errorf("a message of %d bytes is not memif's; check what connects to the socket", n)
	}
	return m, nil
}

// memifMessages yields what arrives until the connection ends.
func memifMessages(from *net.UnixConn) <-chan *memifMessage {
	messages := make(chan *memifMessage)
	go func() {
		defer close(messages)
		for m, err := readMemif(from); err == nil; m, err = readMemif(from) {
			messages <- m
		}
	}()
	return messages
}

// memifChannel is the two halves of one control channel.
type memifChannel struct {
	peer, driver *net.UnixConn
	init         *memifMessage // a client's first, if it was read to find its port
}

// hello passes on the server's greeting.
func (c *memifChannel) hello() error {
	_ = c.driver.SetReadDeadline(time.Now().Add(memifTimeout))
	m, err := readMemif(c.driver)
	if err != nil {
		return err
	}
	return m.send(c.peer)
}

// awaitInit returns the id that a client asks for.
func (c *memifChannel) awaitInit() (id uint32, err error) {
	_ = c.peer.SetReadDeadline(time.Now().Add(memifTimeout))
	if c.init, err = readMemif(c.peer); err != nil {
		return 0, err
	}
	if c.init.discard(); c.init.kind() != memifInit {
		return 0, errors.New("it did not begin as a memif client does; check what connects to the socket")
	}
	return binary.NativeEndian.Uint32(c.init.data[memifIDOffset:]), nil
}

// disconnect gives the peer the reason why the channel ends, if it still listens.
func (c *memifChannel) disconnect(why error) {
	m := newMemifMessage(memifDisconnect)
	copy(m.reason()[:memifReasonBytes-1], why.Error())
	_ = m.send(c.peer)
}

// refuse ends a channel that never reached a port.
func (c *memifChannel) refuse(why error) {
	c.disconnect(why)
	_ = c.peer.Close()
	if c.driver != nil {
		_ = c.driver.Close()
	}
}

var errPeerLeft = errors.New("the peer closed the connection")

// relay runs a channel from start to end. Workers use the port only between the handshake's last message
// and whatever comes next, of which the driver hears nothing until they have paused again.
func (p *memif) relay(ctx context.Context, c memifChannel, workers Workers, log memifLog) {
	_, _ = c.peer.SetReadDeadline(time.Time{}), c.driver.SetReadDeadline(time.Time{})
	fromPeer, fromDriver := memifMessages(c.peer), memifMessages(c.driver)
	why := p.handshake(ctx, c, fromPeer, fromDriver)
	if why == nil {
		workers.Resume(uint16(p.ID))
		log.recoveries.Info().Str("cleared", "peer_lost").Msg("the memif peer is connected")
		select {
		case m := <-fromPeer:
			why = disconnectReason(m)
		case <-ctx.Done():
			why = ctx.Err()
		}
	} else if p.server != nil {
		// The driver closes only the regions that it has mapped, which it does on this message.
		_ = newMemifMessage(memifConnect).send(c.driver)
	}
	if ctx.Err() != nil {
		why = errors.New("pcnd is stopping")
	} else {
		log.faults.Warn().Str("alarm", "peer_lost").Err(why).Msg("the memif link has ended; pcnd waits for the next peer")
	}
	if !workers.Pause(ctx) {
		p.leaked = c.driver
		return
	}
	c.disconnect(why)
	_ = c.peer.Close()
	for m := range fromPeer {
		m.discard()
	}
	// The driver closes its side once it has let go of the rings.
	_, _ = c.driver.CloseWrite(), c.driver.SetReadDeadline(time.Now().Add(memifTimeout))
	for m := range fromDriver {
		m.discard()
	}
	_ = c.driver.Close()
}

// disconnectReason gives the reason for a message that ends a channel; nil stands for the connection's end.
func disconnectReason(m *memifMessage) error {
	if m == nil {
		return errPeerLeft
	}
	if m.discard(); m.kind() != memifDisconnect {
		return fmt.Errorf("the peer sent a message of type %d out of turn", m.kind())
	}
	return fmt.Errorf("disconnected: %q", unix.ByteSliceToString(m.reason()))
}

// handshake passes messages both ways until the link is up.
func (p *memif) handshake(ctx context.Context, c memifChannel, fromPeer, fromDriver <-chan *memifMessage) error {
	ctx, cancel := context.WithTimeout(ctx, 4*memifTimeout)
	defer cancel()
	errLate := errors.New("the handshake did not finish; check that the peer is running")
	if c.init != nil {
		if err := c.init.send(c.driver); err != nil {
			return err
		}
	}
	for rings, kind := 0, uint16(0); kind != memifConnected; {
		var m *memifMessage
		to := c.driver
		select {
		case m = <-fromPeer:
		case m = <-fromDriver:
			to = c.peer
		case <-ctx.Done():
			return errLate
		}
		if m == nil || m.kind() == memifDisconnect {
			return disconnectReason(m)
		}
		if kind = m.kind(); kind == memifAddRing {
			rings++
		}
		// Given too few rings, the driver would serve a queue from another's.
		if kind == memifConnect && rings != p.RxQueues+p.TxQueues ||
			kind == memifAddRing && int(binary.NativeEndian.Uint16(m.data[memifRingOffset:])) >= p.RxQueues {
			m.discard()
			return fmt.Errorf("this end has queues: %d; give both ends as many queues", p.RxQueues)
		}
		if err := m.send(to); err != nil {
			return err
		}
	}
	for !p.LinkUp() { // a client's driver has yet to act on the last message
		if !sleep(ctx, time.Millisecond) {
			return errLate
		}
	}
	return nil
}
