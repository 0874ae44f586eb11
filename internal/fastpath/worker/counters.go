package worker

// #include "lcore/lcore.h"
import "C"

import (
	"pcnd/internal/base/stats"
	"pcnd/internal/fastpath/stage"
)

func add(to *stats.Count, c C.struct_count) {
	to.Packets += uint64(c.packets)
	to.Bytes += uint64(c.bytes)
}

// Counters sums the workers' counters, which go on changing as they are read. It takes the ports' names.
func (g *Group) Counters(ports []string) stats.Node {
	s := stats.Node{
		SIMD: simdNames[g.simd], Workers: make([]stats.Worker, len(g.lcores)),
		Ports: map[string]stats.Port{}, Drops: map[string]uint64{}, Alarms: map[string]uint64{},
	}
	for w, l := range g.lcores {
		c, timer, to := &l.worker.counters, &l.worker.timer, &s.Workers[w]
		*to = stats.Worker{Polls: uint64(c.polls), Bursts: uint64(c.bursts), TimedPackets: uint64(timer.packets), StageCycles: map[string]uint64{}}
		if g.cpus != nil {
			to.CPU, to.Stalled = g.cpus[w], g.isStalled(w)
		}
		for i, ticks := range timer.ticks {
			to.StageCycles[stage.Stages.Names[i]] = uint64(ticks)
			to.BusySeconds += g.hz.Seconds(uint64(ticks)) * C.TIMED_EVERY
		}
		s.Generated += uint64(c.generated)
		s.Consumed += uint64(c.consumed)
		for reason, n := range c.drops {
			stats.AddNonZero(s.Drops, stage.Drops.Names[reason], uint64(n))
		}
		for i := range ports {
			to.RxPackets += uint64(c.ports[i].rx.packets)
		}
	}
	for i, name := range ports {
		s.Ports[name] = g.portCounters(i)
		for alarm, n := range g.Alarms(i) {
			stats.AddNonZero(s.Alarms, stage.Alarms.Names[alarm], n)
		}
	}
	return s
}

func (g *Group) portCounters(port int) (p stats.Port) {
	var rx, tx stats.Count
	for _, l := range g.lcores {
		c := &l.worker.counters.ports[port]
		add(&rx, c.rx)
		add(&tx, c.tx)
		add(&p.Unparsed, c.unparsed)
		add(&p.PCN.NM, c.nm)
		add(&p.PCN.ThM, c.thm)
		add(&p.PCN.ETM, c.etm)
		add(&p.PCN.MarkedThM, c.marked_thm)
		add(&p.PCN.MarkedETM, c.marked_etm)
		add(&p.PCN.Competing, c.competing)
	}
	p.RxPackets, p.RxBytes, p.TxPackets, p.TxBytes = rx.Packets, rx.Bytes, tx.Packets, tx.Bytes
	return p
}

// Alarms counts the packets that raised each of stage.Alarms about a port.
func (g *Group) Alarms(port int) (sum [C.ALARM_COUNT]uint64) {
	for _, l := range g.lcores {
		for alarm, n := range l.worker.counters.ports[port].alarms {
			sum[alarm] += uint64(n)
		}
	}
	return sum
}

// TxFull counts the packets that a port's device refused.
func (g *Group) TxFull(port int) (sum uint64) {
	for _, l := range g.lcores {
		sum += uint64(l.worker.counters.ports[port].tx_full)
	}
	return sum
}

// NoBuffer counts the packets dropped for want of an mbuf.
func (g *Group) NoBuffer() (sum uint64) {
	for _, l := range g.lcores {
		sum += uint64(l.worker.counters.drops[C.DROP_NO_BUFFER])
	}
	return sum
}
