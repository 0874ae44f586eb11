package dataplane

// #include "lcore/lcore.h"
import "C"

import (
	"time"

	"pcnd/internal/base/stats"
	"pcnd/internal/dpdk"
)

func addCount(to *stats.Count, c C.struct_count) {
	to.Packets += uint64(c.packets)
	to.Bytes += uint64(c.bytes)
}

func addNonZero(to map[string]uint64, name *C.char, n C.uint64_t) {
	if n != 0 {
		to[C.GoString(name)] += uint64(n)
	}
}

// counters sums the workers' counters, which go on changing as they are read.
func (e *engine) counters() stats.Node {
	cfg := e.current.cfg
	s := stats.Node{
		SIMD:       simdNames[e.simd],
		Generation: e.generation,
		Ports:      make(map[string]stats.Port, len(cfg.Ports)),
		Drops:      map[string]uint64{},
		Alarms:     map[string]uint64{},
		Workers:    make([]stats.Worker, len(e.workers)),
		Memory:     stats.Memory{HeapBytes: dpdk.HeapBytes()},
	}
	for w, l := range e.workers {
		c := &l.worker.counters
		s.Workers[w] = stats.Worker{Polls: uint64(c.polls), Bursts: uint64(c.bursts)}
		e.addTimes(&s.Workers[w], &l.worker.watch.times)
		s.Generated += uint64(c.generated)
		s.Consumed += uint64(c.consumed)
		for reason, n := range c.drops {
			addNonZero(s.Drops, C.drop_name(C.enum_drop(reason)), n)
		}
		for i := range cfg.Ports {
			s.Workers[w].RxPackets += uint64(c.ports[i].rx.packets)
		}
	}
	for i := range cfg.Ports {
		s.Ports[cfg.Ports[i].Name] = e.portCounters(i)
		if q := e.queues[i]; q != nil {
			s.Queued += uint64(q.packets)
		}
		for alarm, n := range e.portAlarms(i) {
			addNonZero(s.Alarms, C.alarm_name(C.enum_alarm(alarm)), n)
		}
	}
	e.slow.count(&s)
	e.edge.count(e.wall(), e.current, &s)
	return s
}

func (e *engine) addTimes(to *stats.Worker, times *C.struct_stage_times) {
	to.TimedPackets, to.StageCycles = uint64(times.packets), map[string]uint64{}
	for stage, ticks := range times.ticks {
		to.StageCycles[stats.Stages[stage]] = uint64(ticks)
		to.BusySeconds += e.seconds(ticks) * C.TIMED_EVERY
	}
}

func (e *engine) portCounters(port int) stats.Port {
	var rx, tx, unparsed stats.Count
	var pcn stats.PCN
	for _, l := range e.workers {
		c := &l.worker.counters.ports[port]
		addCount(&rx, c.rx)
		addCount(&tx, c.tx)
		addCount(&unparsed, c.unparsed)
		addCount(&pcn.NM, c.nm)
		addCount(&pcn.ThM, c.thm)
		addCount(&pcn.ETM, c.etm)
		addCount(&pcn.MarkedThM, c.marked_thm)
		addCount(&pcn.MarkedETM, c.marked_etm)
		addCount(&pcn.Competing, c.competing)
	}
	meter := meterInForce(e.current.cfg, port)
	return stats.Port{
		RxPackets: rx.Packets, RxBytes: rx.Bytes, TxPackets: tx.Packets, TxBytes: tx.Bytes,
		LinkUp:   true,
		Unparsed: unparsed,
		Queue:    e.queueCounters(port),
		PCN:      pcn,
		Meter:    stats.Meter{ThresholdRate: meter.Threshold.Rate, ExcessRate: meter.Excess.Rate},
	}
}

func (e *engine) portAlarms(port int) (sum [C.ALARM_COUNT]C.uint64_t) {
	for _, l := range e.workers {
		for alarm, n := range l.worker.counters.ports[port].alarms {
			sum[alarm] += n
		}
	}
	return sum
}

// alarmInterval is the least time between two log lines for one alarm on one port.
const alarmInterval = 10 * time.Second

// alarmLog holds what has been logged of each port's alarms.
type alarmLog [C.PORTS_MAX][C.ALARM_COUNT]struct {
	packets C.uint64_t
	at      time.Time
}

// raised is an alarm that is due to be logged.
type raised struct {
	port    string
	alarm   C.enum_alarm
	packets uint64
}

// dueAlarms returns the alarms that packets have raised since they were last logged.
// Workers only count, so no flood of packets can become a flood of lines.
func (e *engine) dueAlarms(interval time.Duration) (due []raised) {
	now := time.Now()
	for i, port := range e.current.cfg.Ports {
		for alarm, n := range e.portAlarms(i) {
			if logged := &e.alarms[i][alarm]; n != logged.packets && now.Sub(logged.at) >= interval {
				due = append(due, raised{port.Name, C.enum_alarm(alarm), uint64(n - logged.packets)})
				logged.packets, logged.at = n, now
			}
		}
	}
	return due
}

func (e *engine) logAlarms(due []raised) {
	for _, r := range due {
		e.log.Warn().Str("alarm", C.GoString(C.alarm_name(r.alarm))).Str("port", r.port).
			Uint64("packets", r.packets).Msg(C.GoString(C.alarm_text(r.alarm)))
	}
}
