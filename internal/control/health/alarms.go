// Package health turns counters and the state of devices into lines of the log. Workers only
// count, so no flood of packets can become a flood of lines.
package health

import (
	"time"

	"github.com/rs/zerolog"

	"pcnd/internal/base/lograte"
	"pcnd/internal/fastpath/queue"
	"pcnd/internal/fastpath/stage"
	"pcnd/internal/fastpath/worker"
)

// Alarms logs what packets and queues raise. One goroutine at a time may use it. Its methods'
// argument last says that the node is ending, so that nothing need wait.
type Alarms struct {
	workers *worker.Group
	queues  *queue.Queues
	log     zerolog.Logger
	ports   []portAlarms
}

type portAlarms struct {
	name     string
	packets  []lograte.Limiter // by alarm
	overload overload
}

// overload is what has been logged of one queue's overload (RFC 9332 2.5.2.3).
type overload struct {
	since    time.Time // when it began; zero if there is none
	grew     time.Time // when it was last seen
	from, to uint64    // the queue's ticks of overload at those times
}

// NewAlarms takes the ports' names.
func NewAlarms(workers *worker.Group, queues *queue.Queues, ports []string, log zerolog.Logger) *Alarms {
	a := &Alarms{workers: workers, queues: queues, log: log}
	for _, name := range ports {
		a.ports = append(a.ports, portAlarms{name: name, packets: make([]lograte.Limiter, len(stage.Alarms.Names))})
	}
	return a
}

// LogPackets logs the alarms that packets have raised since they were last logged.
func (a *Alarms) LogPackets(now time.Time, last bool) {
	for i, p := range a.ports {
		for alarm, count := range a.workers.Alarms(i) {
			if n := p.packets[alarm].Growth(count, now, last); n > 0 {
				a.log.Warn().Str("alarm", stage.Alarms.Names[alarm]).Str("port", p.name).Uint64("packets", n).Msg(stage.Alarms.Texts[alarm])
			}
		}
	}
}

// LogOverloads logs when an overload begins, and how long it lasted once it has stayed away.
func (a *Alarms) LogOverloads(now time.Time, last bool) {
	for i := range a.ports {
		o, port := &a.ports[i].overload, a.ports[i].name
		if ticks := a.queues.OverloadTicks(i); ticks != o.to {
			if o.since.IsZero() {
				o.since, o.from = now, o.to
				a.log.Warn().Str("alarm", "overload").Str("port", port).
					Msg("the queue is overloaded, and drops ECN-capable packets too; look for senders that ignore congestion")
			}
			o.grew, o.to = now, ticks
		}
		if !o.since.IsZero() && (last || now.Sub(o.grew) >= lograte.Interval) {
			a.log.Info().Str("port", port).Time("since", o.since).Float64("seconds", a.queues.Hz.Seconds(o.to-o.from)).Msg("the queue's overload is over")
			o.since = time.Time{}
		}
	}
}
