package linux

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"pcnd/internal/config"
)

// tap is a port's host interface.
type tap struct {
	name  string
	mac   config.MAC
	mtu   int
	under string // the kernel interface that is the port's device, if one is
	log   zerolog.Logger

	index atomic.Int32
	file  atomic.Pointer[os.File]

	mu      sync.Mutex
	carrier bool
}

// open makes the interface, or takes over the one that an earlier run left.
func (t *tap) open() error {
	_, absent := netlink.LinkByName(t.name)
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err != nil {
		return fmt.Errorf("open /dev/net/tun: %w; load the module tun, and let pcnd use that file", err)
	}
	if err := t.attach(fd, absent != nil); err != nil {
		return errors.Join(err, unix.Close(fd))
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.carrier = false
	t.file.Store(os.NewFile(uintptr(fd), t.name))
	return nil
}

func (t *tap) attach(fd int, isNew bool) error {
	req, err := unix.NewIfreq(t.name)
	if err != nil {
		return err
	}
	req.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
	switch err := unix.IoctlIfreq(fd, unix.TUNSETIFF, req); {
	case errors.Is(err, unix.EPERM):
		return errors.New("no permission to make the interface; run as root or with CAP_NET_ADMIN")
	case errors.Is(err, unix.EBUSY):
		return errors.New("another port or process has that interface open; stop it, or choose another name")
	case errors.Is(err, unix.EINVAL):
		return errors.New("an interface of another kind has that name; delete it, or choose another name")
	case err != nil:
		return fmt.Errorf("make the interface: %w", err)
	}
	link, err := netlink.LinkByName(t.name)
	if err != nil {
		return err
	}
	t.index.Store(int32(link.Attrs().Index))
	err = errors.Join(unix.IoctlSetPointerInt(fd, unix.TUNSETCARRIER, 0), netlink.LinkSetMTU(link, t.mtu))
	if !bytes.Equal(link.Attrs().HardwareAddr, t.mac[:]) { // setting it flushes the neighbours
		err = errors.Join(err, netlink.LinkSetHardwareAddr(link, t.mac[:]))
	}
	if isNew { // an old one stays as the operator left it
		err = errors.Join(err, netlink.LinkSetUp(link))
	}
	if err != nil {
		return fmt.Errorf("set the interface up: %w", err)
	}
	return unix.IoctlSetInt(fd, unix.TUNSETPERSIST, 1)
}

// read passes on Linux's frames until ctx ends. It makes the interface again if that is deleted.
func (t *tap) read(ctx context.Context, use func(frame []byte), remade func()) {
	const tags = 2 * 4
	frame := make([]byte, 14+tags+config.MaxMTU)
	for ctx.Err() == nil {
		file := t.file.Load()
		stop := context.AfterFunc(ctx, func() { _ = file.SetReadDeadline(time.Now()) }) // if it is closed, reading has ended
		for n, err := file.Read(frame); err == nil; n, err = file.Read(frame) {
			use(frame[:n])
		}
		if !stop() {
			return
		}
		t.log.Warn().Str("host", t.name).Msg("the host interface was deleted; pcnd makes it again, without its addresses")
		_ = file.Close() // nothing is left of it
		for ctx.Err() == nil && t.open() != nil {
			time.Sleep(retry)
		}
		remade()
	}
}

// write reports whether Linux took the frame, which it does not while the interface is down.
func (t *tap) write(frame []byte) bool {
	_, err := t.file.Load().Write(frame)
	return err == nil
}

func (t *tap) setCarrier(up bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if up == t.carrier {
		return
	}
	value := 0
	if up {
		value = 1
		t.mute() // a device that was replaced has lost its filter
	}
	if conn, err := t.file.Load().SyscallConn(); err == nil {
		// A failure means that it was deleted, and the next look tries again.
		_ = conn.Control(func(fd uintptr) {
			if unix.IoctlSetPointerInt(int(fd), unix.TUNSETCARRIER, value) == nil {
				t.carrier = up
			}
		})
	}
}

func (t *tap) mute() {
	if t.under == "" {
		return
	}
	if err := mute(t.under); err != nil {
		t.log.Warn().Err(err).Msgf("Linux also gets the frames of %s directly, so it sees some twice; load the modules sch_ingress and cls_bpf", t.under)
	}
}

func (t *tap) close() {
	_ = t.file.Load().Close() // it may have been deleted
	if t.under != "" {
		unmute(t.under)
	}
}
