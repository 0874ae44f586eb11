package dataplane

// #include "lcore/lcore.h"
import "C"

import (
	"time"

	"github.com/rs/zerolog"
)

// healthInterval is the time between two looks at the devices and the workers.
const healthInterval = time.Second

// health logs the faults of devices and workers. Only Node.watch uses it.
type health struct {
	node     *Node
	checked  time.Time
	ports    []portHealth
	stalled  []condition // by worker
	noBuffer tally
}

type portHealth struct {
	name                   string
	down, empty            condition
	missed, failed, txFull tally
}

// tally limits the log lines about a counter.
type tally struct {
	logged uint64
	at     time.Time
}

// due returns the counter's growth since the last line if it is time for another, or else 0.
func (t *tally) due(count uint64, now time.Time, interval time.Duration) uint64 {
	if count <= t.logged || now.Sub(t.at) < interval {
		return 0
	}
	growth := count - t.logged
	t.logged, t.at = count, now
	return growth
}

// condition limits the log lines about a fault that comes and goes.
type condition struct {
	present, logged bool
	onsets          uint64
	tally           tally
}

// update returns how often the fault has begun if it is time to say so, and whether to log its end.
func (c *condition) update(present bool, now time.Time, interval time.Duration) (onsets uint64, ended bool) {
	if present && !c.present {
		c.onsets++
	}
	c.present = present
	onsets = c.tally.due(c.onsets, now, interval)
	c.logged = c.logged || onsets > 0
	if ended = c.logged && !present; ended {
		c.logged = false
	}
	return onsets, ended
}

func newHealth(n *Node) *health {
	h := &health{node: n, checked: time.Now(), stalled: make([]condition, len(n.cpus))}
	for _, p := range n.Config().Ports {
		h.ports = append(h.ports, portHealth{name: p.Name})
	}
	return h
}

// check logs each alarm at most once in an interval. That is 0 for the last check, after the workers' end.
func (h *health) check(now time.Time, interval time.Duration) {
	running := interval > 0
	if running && now.Sub(h.checked) < healthInterval {
		return
	}
	h.checked = now
	log := &h.node.engine.log
	count := func(log *zerolog.Logger, t *tally, count uint64, alarm, text string) {
		if packets := t.due(count, now, interval); packets > 0 {
			log.Warn().Str("alarm", alarm).Uint64("packets", packets).Msg(text)
		}
	}
	follow := func(log *zerolog.Logger, c *condition, present bool, alarm, text, recovery string) {
		if !running {
			return
		}
		onsets, ended := c.update(present, now, interval)
		if onsets > 0 {
			log.Warn().Str("alarm", alarm).Uint64("times", onsets).Msg(text)
		}
		if ended {
			log.Info().Str("cleared", alarm).Msg(recovery)
		}
	}

	for i, port := range h.node.ports {
		p := &h.ports[i]
		log := log.With().Str("port", p.name).Logger()
		follow(&log, &p.down, !port.LinkUp(), "link_down",
			"the link is down; check the cable or the peer", "the link is up")
		follow(&log, &p.empty, port.Pool.Exhausted(len(h.stalled)), "pool_empty",
			"the port is out of packet buffers; look for a device or a queue that holds its packets", "the port has packet buffers again")
		lost := port.Losses()
		count(&log, &p.missed, lost.RxMissed, "rx_missed",
			"the device lost frames before a worker saw them; check the workers' load and the port's mtu")
		count(&log, &p.failed, lost.TxErrors, "tx_errors", "the device failed to send frames; check its link and its peer")
		var txFull uint64
		for _, l := range h.node.engine.workers {
			txFull += uint64(l.worker.counters.ports[i].tx_full)
		}
		count(&log, &p.txFull, txFull, "tx_full", "the device refused packets; its link is down or full, or its peer is not reading")
	}

	stalled := h.node.coverStalls()
	var noBuffer uint64
	for i, l := range h.node.engine.workers {
		c := &l.worker.counters
		noBuffer += uint64(c.drops[C.DROP_NO_BUFFER])
		log := log.With().Int("cpu", h.node.cpus[i]).Logger()
		follow(&log, &h.stalled[i], stalled[i], "worker_stalled",
			"a worker has stopped polling; check what else runs on its CPU, and its devices", "the worker polls again")
	}
	count(log, &h.noBuffer, noBuffer, "no_buffer", "packets were dropped for want of packet buffers")
}
