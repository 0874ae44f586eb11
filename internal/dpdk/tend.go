package dpdk

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"pcnd/internal/base/lograte"

	"github.com/rs/zerolog"
)

// Gate keeps the workers away from a port while its device changes.
type Gate interface {
	// Shut returns true once no worker uses the port, or false if ctx ends first.
	Shut(ctx context.Context) bool
	// Open lets the workers use the port, under what may be a new ID.
	Open(id uint16)
}

// tendInterval is the time between two looks for a device or a peer.
const tendInterval = 250 * time.Millisecond

// Tend keeps the port in service until ctx ends: it connects a memif port to its peers, and
// replaces a TAP device or kernel interface that was deleted. It must end before Stop or Close.
func (p *Port) Tend(ctx context.Context, gate Gate, log zerolog.Logger) {
	switch {
	case p.memif != nil:
		p.tendMemif(ctx, gate, memifLog{sparing(log), sparing(log)})
	case p.kernel != nil, p.tap != nil:
		for pause(ctx, tendInterval) {
			if p.lost() {
				p.replace(ctx, gate, log)
			}
		}
	}
}

// sparing keeps a peer that retries without end from filling the log.
func sparing(log zerolog.Logger) *zerolog.Logger {
	log = log.Sample(lograte.Lines(4))
	return &log
}

// pause reports whether ctx outlasted d.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

func (p *Port) lost() bool {
	if p.tap != nil {
		return p.tap.lost()
	}
	return p.kernel.lost()
}

// replace opens the device again as soon as that is possible.
func (p *Port) replace(ctx context.Context, gate Gate, log zerolog.Logger) {
	const alarm = "device_lost"
	log.Warn().Str("alarm", alarm).Msg("the device was deleted or has failed; pcnd will open it again")
	if !gate.Shut(ctx) {
		return
	}
	for said := ""; ; {
		err := p.reopen()
		if err == nil {
			break
		}
		if err.Error() != said {
			said = err.Error()
			log.Warn().Err(err).Msg("cannot open the device yet")
		}
		if !pause(ctx, tendInterval) {
			return
		}
	}
	gate.Open(p.ID)
	for _, warning := range p.Warnings {
		log.Warn().Msg(warning)
	}
	log.Info().Str("cleared", alarm).Msg("the device is open again")
}

// reopen keeps the port's pool, MAC, MTU and queues, on which the workers' tables depend.
func (p *Port) reopen() error {
	ports.Lock()
	defer ports.Unlock()
	if p.tap != nil && p.tap.nameIsAnothers() {
		return fmt.Errorf("another interface is now called %s; delete or rename it, and pcnd will make its own", p.tap.name)
	}
	if !p.released {
		p.before = p.losses()
		// The driver's complaints that its interface has gone are no news.
		_ = explained(func() error { _ = p.drop(); return errQuiet })
	}
	old := p.tap
	p.tap, p.Warnings = nil, nil
	err := explained(p.attach)
	p.tap = cmp.Or(p.tap, old) // for its name
	return err
}
