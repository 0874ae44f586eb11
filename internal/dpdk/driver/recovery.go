package driver

import (
	"context"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/sys/unix"

	"pcnd/internal/dpdk"
)

// Workers is those that poll a port, which must keep off it while its device changes.
type Workers interface {
	// Pause returns true once no worker uses the port, or false if ctx ends first.
	Pause(ctx context.Context) bool
	// Resume lets the workers use the port, under what may be a new ID.
	Resume(id uint16)
}

// pollInterval is the time between two looks for a device or a peer.
const pollInterval = 250 * time.Millisecond

// Supervise keeps the port in service until ctx ends: it connects a memif port to its peers, and
// replaces a TAP device or kernel interface that was deleted. It must end before Stop or Close.
func (p *Port) Supervise(ctx context.Context, workers Workers, log zerolog.Logger) {
	p.driver.supervise(ctx, workers, log)
}

// sleep reports whether ctx outlasted d.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// replaceable is a driver whose device can be deleted under it.
type replaceable interface {
	lost() bool
	reopen() error // under the ports lock
}

// replaceWhenLost opens the device again each time, as soon as that is possible.
func (p *Port) replaceWhenLost(ctx context.Context, d replaceable, workers Workers, log zerolog.Logger) {
	const alarm = "device_lost"
	for sleep(ctx, pollInterval) {
		if !d.lost() {
			continue
		}
		log.Warn().Str("alarm", alarm).Msg("the device was deleted or has failed; pcnd will open it again")
		if !workers.Pause(ctx) || !awaitReopen(ctx, d, log) {
			return
		}
		workers.Resume(uint16(p.ID))
		for _, warning := range p.Warnings {
			log.Warn().Msg(warning)
		}
		log.Info().Str("cleared", alarm).Msg("the device is open again")
	}
}

// awaitReopen returns false if ctx ends first.
func awaitReopen(ctx context.Context, d replaceable, log zerolog.Logger) bool {
	for logged := ""; ; {
		ports.Lock()
		err := d.reopen()
		ports.Unlock()
		if err == nil {
			return true
		}
		if err.Error() != logged {
			logged = err.Error()
			log.Warn().Err(err).Msg("cannot open the device yet")
		}
		if !sleep(ctx, pollInterval) {
			return false
		}
	}
}

// reopen keeps the port's pool, MAC, MTU and queues, on which the workers' tables depend.
func (p *Port) reopen() error {
	if !p.released {
		p.before = p.losses()
		// An error keeps the driver's complaints that its interface has gone out of the log.
		_ = dpdk.Explain(func() error { _ = p.detach(); return unix.ENODEV })
	}
	p.Warnings = nil
	return dpdk.Explain(p.attach)
}
