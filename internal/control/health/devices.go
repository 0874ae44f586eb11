package health

import (
	"time"

	"github.com/rs/zerolog"

	"pcnd/internal/base/lograte"
	"pcnd/internal/dpdk/driver"
	"pcnd/internal/fastpath/worker"
)

// Devices logs the faults of a live node's ports and workers. One goroutine at a time may use it.
type Devices struct {
	workers  *worker.Group
	log      zerolog.Logger
	checked  time.Time
	ports    []portHealth
	cpus     []int
	stalled  []condition // by worker
	noBuffer lograte.Limiter
}

type portHealth struct {
	*driver.Port
	log                    zerolog.Logger
	down, empty            condition
	missed, failed, txFull lograte.Limiter
}

// condition is a fault that comes and goes.
type condition struct {
	present, logged bool
	onsets          uint64
	lines           lograte.Limiter
}

// NewDevices takes the ports' names and the workers' CPUs.
func NewDevices(ports []*driver.Port, names []string, workers *worker.Group, cpus []int, log zerolog.Logger) *Devices {
	d := &Devices{workers: workers, log: log, checked: time.Now(), cpus: cpus, stalled: make([]condition, len(cpus))}
	for i, port := range ports {
		d.ports = append(d.ports, portHealth{Port: port, log: log.With().Str("port", names[i]).Logger()})
	}
	return d
}

// Check looks at most once a second, but for the last check, after the workers' end.
func (d *Devices) Check(now time.Time, last bool) {
	if !last && now.Sub(d.checked) < time.Second {
		return
	}
	d.checked = now
	logGrowth := func(log *zerolog.Logger, lines *lograte.Limiter, count uint64, alarm, text string) {
		if packets := lines.Growth(count, now, last); packets > 0 {
			log.Warn().Str("alarm", alarm).Uint64("packets", packets).Msg(text)
		}
	}
	logCondition := func(log *zerolog.Logger, c *condition, present bool, alarm, text, recovery string) {
		if last {
			return
		}
		if present && !c.present {
			c.onsets++
		}
		c.present = present
		if onsets := c.lines.Growth(c.onsets, now, false); onsets > 0 {
			c.logged = true
			log.Warn().Str("alarm", alarm).Uint64("times", onsets).Msg(text)
		}
		if c.logged && !present {
			c.logged = false
			log.Info().Str("cleared", alarm).Msg(recovery)
		}
	}

	for i := range d.ports {
		p := &d.ports[i]
		logCondition(&p.log, &p.down, !p.LinkUp(), "link_down", "the link is down; check the cable or the peer", "the link is up")
		logCondition(&p.log, &p.empty, p.Pool.Exhausted(len(d.cpus)), "pool_empty",
			"the port is out of packet buffers; look for a device or a queue that holds its packets", "the port has packet buffers again")
		lost := p.Losses()
		logGrowth(&p.log, &p.missed, lost.RxMissed, "rx_missed",
			"the device lost frames before a worker saw them; check the workers' load and the port's mtu")
		logGrowth(&p.log, &p.failed, lost.TxErrors, "tx_errors", "the device failed to send frames; check its link and its peer")
		logGrowth(&p.log, &p.txFull, d.workers.TxFull(i), "tx_full", "the device refused packets; its link is down or full, or its peer is not reading")
	}
	for w, stalled := range d.workers.ReassignStalled() {
		log := d.log.With().Int("cpu", d.cpus[w]).Logger()
		logCondition(&log, &d.stalled[w], stalled, "worker_stalled",
			"a worker has stopped polling; check what else runs on its CPU, and its devices", "the worker polls again")
	}
	logGrowth(&d.log, &d.noBuffer, d.workers.NoBuffer(), "no_buffer", "packets were dropped for want of packet buffers")
}
