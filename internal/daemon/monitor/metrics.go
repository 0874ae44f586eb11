package monitor

import (
	"runtime"
	"strconv"

	"pcnd/internal/base/stats"
	"pcnd/internal/control/admission"
	"pcnd/internal/fastpath/stage"
)

func (s series) node(n *Snapshot, version string) {
	s.with("version", version).with("goversion", runtime.Version()).with("simd", n.SIMD).
		gauge("build_info", 1, "The version, and the SIMD path in use.")
	s.gauge("uptime_seconds", n.ElapsedSeconds, "Time since the workers started.")
	s.counter("table_versions", n.Generation, "Versions of the tables published, at start-up and by changes.")
	s.counter("generated_packets", n.Generated, "Packets that the node made.")
	s.counter("consumed_packets", n.Consumed, "Packets that ended at the node and were not dropped.")
	s.gauge("queued_packets", float64(n.Queued), "Packets that wait in the node.")
	s.counters("dropped_packets", "reason", stage.Drops.Names, n.Drops, "Packets dropped, by reason.")
	s.counters("alarm_packets", "alarm", append(stage.Alarms.Names, admission.AlarmOverRate), n.Alarms, "Packets that raised an alarm; for over_rate, flows.")
	s.gauge("dpdk_heap_bytes", float64(n.Memory.HeapBytes), "Memory allocated from DPDK's heap, and for routes and labels beside it.")
	s.gauge("dpdk_mbufs_in_use", float64(n.Memory.MbufsInUse), "Packet buffers in use, those in receive rings included.")
	for name, p := range n.Ports {
		s.with("port", name).port(&p, n.Overheads[name])
	}
	for i := range n.Workers {
		s.with("worker", strconv.Itoa(i)).worker(&n.Workers[i])
	}
	s.slowPath(&n.SlowPath)
	if n.Linux != nil {
		s.linux(n.Linux)
	}
	s.ingress(&n.Ingress)
	s.egress(&n.Egress)
	if n.Calls != nil {
		s.calls(n.Calls)
	}
}

func (s series) port(p *stats.Port, overhead uint64) {
	s.flag("port_link_up", p.LinkUp, "1 if the link is up.")
	s.traffic("port_received", stats.Count{Packets: p.RxPackets, Bytes: p.RxBytes}, "received.")
	s.traffic("port_transmitted", stats.Count{Packets: p.TxPackets, Bytes: p.TxBytes}, "transmitted.")
	s.counter("port_missed_packets", p.RxMissed, "Packets that the device lost before a worker saw them.")
	s.counter("port_transmit_errors", p.TxErrors, "Packets that the device failed to send.")
	if p.RxBurstMode+p.TxBurstMode != "" {
		s.with("rx", p.RxBurstMode).with("tx", p.TxBurstMode).gauge("port_burst_mode_info", 1, "The driver's receive and transmit routines.")
	}
	s.traffic("port_unparsed", p.Unparsed, "bound out of the port that may carry IP in a framing that pcnd does not read.")

	s.marks("pcn", stats.Marks{NM: p.PCN.NM, ThM: p.PCN.ThM, ETM: p.PCN.ETM}, "of PCN traffic, by their mark after the port's marker.")
	for mark, c := range map[string]stats.Count{"thm": p.PCN.MarkedThM, "etm": p.PCN.MarkedETM} {
		s.with("mark", mark).traffic("pcn_marked", c, "that this node marked.")
	}
	s.traffic("pcn_competing", p.PCN.Competing, "of competing non-PCN traffic, which is metered and never marked.")
	for meter, rate := range map[string]uint64{"threshold": p.Meter.ThresholdRate, "excess": p.Meter.ExcessRate} {
		if rate > 0 {
			s.with("meter", meter).rate("meter_rate", rate, "The meter's rate in force.")
		}
	}
	s.gauge("meter_overhead_bytes", float64(overhead), "What the port's meters add to the size of each frame.")
	if p.Queue != nil {
		s.queue(p.Queue)
	}
}

func (s series) marks(name string, m stats.Marks, what string) {
	s.with("mark", "nm").traffic(name, m.NM, what)
	s.with("mark", "thm").traffic(name, m.ThM, what)
	s.with("mark", "etm").traffic(name, m.ETM, what)
}

func (s series) queue(q *stats.Queue) {
	s.with("aqm", q.AQM).gauge("queue_info", 1, "The AQM of a shaped port.")
	s.rate("queue_rate", q.Rate, "The rate to which the port is shaped.")
	s.gauge("queue_base_probability_ratio", q.Probability, "The base probability p' of RFC 9332.")
	s.seconds("queue_overload", q.OverloadSeconds, "Time that the AQM spent in overload.")
	s.with("queue", "control").lane(&q.Control)
	s.with("queue", "pcn").lane(&q.PCN)
	s.with("queue", "l4s").lane(&q.L4S)
	s.with("queue", "classic").lane(&q.Classic)
}

func (s series) lane(l *stats.Lane) {
	s.counter("queue_arrived_packets", l.Arrived, "Packets that arrived at the queue.")
	s.counter("queue_presented_packets", l.Presented, "Packets presented to the AQM: those that the buffer did not lose.")
	s.traffic("queue_forwarded", l.Forwarded, "that the queue forwarded.")
	s.counter("queue_marked_packets", l.Marked, "Packets that the AQM marked.")
	for capable, n := range map[string]uint64{"true": l.DroppedECN, "false": l.DroppedNotECN} {
		s.with("ecn_capable", capable).counter("queue_dropped_packets", n, "Packets that the AQM dropped.")
	}
	s.gauge("queue_backlog_packets", float64(l.Backlog.Packets), "Packets in the queue.")
	s.gauge("queue_backlog_bytes", float64(l.Backlog.Bytes), "Bytes in the queue.")
	s.histogram("queue_delay_seconds", l.Delay, "How long the forwarded packets waited.")
	s.gauge("queue_max_delay_seconds", l.Delay.MaxSeconds, "The longest wait so far.")
}

func (s series) worker(w *stats.Worker) {
	s.with("cpu", strconv.Itoa(w.CPU)).gauge("worker_info", 1, "The CPU that the worker runs on.")
	s.flag("worker_stalled", w.Stalled, "1 if the worker has not polled for 2 s.")
	s.counter("worker_polls", w.Polls, "Rounds of the poll loop.")
	s.counter("worker_bursts", w.Bursts, "Bursts handled.")
	s.counter("worker_received_packets", w.RxPackets, "Packets that the worker received.")
	s.seconds("worker_busy", w.BusySeconds, "Time spent on packets, estimated from a sample of the bursts.")
	s.counter("worker_timed_packets", w.TimedPackets, "Packets in the bursts that were timed.")
	s.counters("worker_stage_cycles", "stage", stage.Stages.Names, w.StageCycles, "TSC cycles that each stage spent on the timed packets.")
}

func (s series) slowPath(c *stats.SlowPath) {
	s.gauge("slow_path_held_packets", float64(c.Held), "Packets that wait for a neighbour.")
	s.counter("slow_path_released_packets", c.Released, "Held packets sent once the neighbour was known.")
	s.counter("slow_path_abandoned_packets", c.Abandoned, "Held packets given up.")
	s.counters("slow_path_sent_packets", "type", nil, map[string]uint64{
		"arp_reply": c.ARPAnswered, "neighbour_advertisement": c.NSAnswered, "echo_reply": c.EchoAnswered,
		"solicitation": c.Solicitations, "announcement": c.Announcements,
		"time_exceeded": c.TimeExceeded, "too_big": c.TooBig, "unreachable": c.Unreachable,
	}, "ARP, neighbour discovery and ICMP messages sent.")
	s.counters("slow_path_unsent_packets", "reason", nil, map[string]uint64{
		"suppressed": c.Suppressed, "rate_limited": c.RateLimited, "no_source": c.NoSource, "no_room": c.Unsent,
	}, "Messages of the node's own that were not sent.")
	s.counters("slow_path_ignored_packets", "reason", nil, map[string]uint64{
		"fragment": c.Fragments, "irrelevant": c.Ignored, "malformed": c.Malformed,
	}, "Packets that the slow path took and did not act on.")
	s.counter("slow_path_address_conflicts", c.Conflicts, "Claims by another host to an address of the node.")
	s.counter("slow_path_neighbour_table_full", c.TableFull, "Times that the neighbour table had no room.")
}

func (s series) linux(l *stats.Linux) {
	for table, n := range map[string]uint64{"routes": l.Routes, "labels": l.Labels} {
		s.with("table", table).gauge("linux_entries", float64(n), "Routes and labels learnt from Linux.")
	}
	s.gauge("linux_unfollowed_entries", float64(l.Unfollowed), "Linux's routes and labels that the node cannot follow in full.")
	s.counter("linux_changes", l.Changes, "Changes to learnt entries that the workers were given.")
	s.counter("linux_rereads", l.Rereads, "Times that Linux's routes were read again.")
	s.counter("linux_overflows", l.Overflows, "Times that Linux's messages were lost.")
	s.counters("linux_packets", "outcome", nil, map[string]uint64{
		"delivered": l.Delivered, "refused": l.Refused, "sent": l.Sent, "unsent": l.Unsent,
	}, "Packets for Linux that it took or refused, and packets of Linux's that were sent or found no room.")
}
