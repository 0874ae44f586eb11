package daemon

import (
	"context"
	"slices"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"
	"github.com/rs/zerolog"

	"pcnd/internal/base/stats"
)

// Messages of sd_notify(3).
const (
	notifyReady    = systemd.SdNotifyReady + "\nSTATUS=forwarding"
	notifyRefused  = notifyReady + "; the last reload was refused"
	notifyStopping = systemd.SdNotifyStopping + "\nSTATUS=stopping"
)

func notifyReloading() string {
	return systemd.SdNotifyReloading + "\n" + systemd.SdNotifyMonotonicUsec()
}

// notify tells systemd, if it started the daemon.
func notify(log zerolog.Logger, message string) {
	if _, err := systemd.SdNotify(false, message); err != nil {
		log.Warn().Err(err).Msg("cannot notify systemd; check NOTIFY_SOCKET")
	}
}

// pingWatchdog pings systemd's watchdog, if there is one, while no worker is stalled and until ctx ends.
func pingWatchdog(ctx context.Context, log zerolog.Logger, read func() stats.Node) {
	timeout, err := systemd.SdWatchdogEnabled(false)
	if err != nil {
		log.Warn().Err(err).Msg("cannot feed systemd's watchdog; check WATCHDOG_USEC and WATCHDOG_PID")
	}
	if timeout <= 0 {
		return
	}
	for tick := time.Tick(max(timeout/4, time.Millisecond)); ; { // so that one late round is not fatal
		select {
		case <-ctx.Done():
			return
		case <-tick:
		}
		if !slices.ContainsFunc(read().Workers, func(w stats.Worker) bool { return w.Stalled }) {
			notify(log, systemd.SdNotifyWatchdog)
		}
	}
}
