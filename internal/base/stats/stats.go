// Package stats defines the counters of a node, as --stats and the API show them.
package stats

// Node is a snapshot of a node's counters, summed over its workers.
//
// Received and generated packets equal those sent, consumed, queued and dropped.
type Node struct {
	ElapsedSeconds float64           `json:"elapsed_seconds"`
	SIMD           string            `json:"simd"`
	Generation     uint64            `json:"generation"` // table versions published
	Ports          map[string]Port   `json:"ports"`
	Generated      uint64            `json:"generated_packets"`
	Consumed       uint64            `json:"consumed_packets"`
	Queued         uint64            `json:"queued_packets"`
	Drops          map[string]uint64 `json:"drops"`  // by reason; zeros left out
	Alarms         map[string]uint64 `json:"alarms"` // packets, by anomaly; zeros left out
	SlowPath       SlowPath          `json:"slow_path"`
	Linux          *Linux            `json:"linux,omitempty"`
	Ingress        Ingress           `json:"ingress"`
	Egress         Egress            `json:"egress"`
	Calls          *Calls            `json:"calls,omitempty"`
	Workers        []Worker          `json:"workers"`
	Memory         Memory            `json:"memory"`
}

// Port holds one port's counters.
type Port struct {
	RxPackets uint64 `json:"rx_packets"`
	RxBytes   uint64 `json:"rx_bytes"`
	TxPackets uint64 `json:"tx_packets"`
	TxBytes   uint64 `json:"tx_bytes"`
	// The device lost these before a worker saw them, so they are not in RxPackets.
	RxMissed uint64 `json:"rx_missed"`
	// The device failed to send these. A NIC had taken them first, so they are in TxPackets.
	TxErrors uint64 `json:"tx_errors"`
	// The driver's names for the routines that it chose, if it tells them.
	RxBurstMode string `json:"rx_burst_mode,omitempty"`
	TxBurstMode string `json:"tx_burst_mode,omitempty"`
	LinkUp      bool   `json:"link_up"`
	// Frames bound out of this port that may carry IP in a framing that is not read.
	Unparsed Count  `json:"unparsed"`
	PCN      PCN    `json:"pcn"`
	Meter    Meter  `json:"meter"`
	Queue    *Queue `json:"queue,omitempty"`
}

// Count is an amount of traffic. Bytes are frame lengths without FCS.
type Count struct {
	Packets uint64 `json:"packets"`
	Bytes   uint64 `json:"bytes"`
}

// PCN counts the PCN packets that passed a port's marker, by their state after
// it. The baseline encoding's EXP is under ThM and its PM under ETM.
type PCN struct {
	NM  Count `json:"nm"`
	ThM Count `json:"thm"`
	ETM Count `json:"etm"`
	// The part of ThM and ETM that this node marked.
	MarkedThM Count `json:"marked_thm"`
	MarkedETM Count `json:"marked_etm"`
	Competing Count `json:"competing"`
}

// Meter gives the rates in force, in bits per second; 0 where there is no meter.
type Meter struct {
	ThresholdRate uint64 `json:"threshold_rate"`
	ExcessRate    uint64 `json:"excess_rate"`
}

// Worker holds one worker's counters.
type Worker struct {
	CPU       int    `json:"cpu"`
	Polls     uint64 `json:"polls"`
	Bursts    uint64 `json:"bursts"`
	RxPackets uint64 `json:"rx_packets"`
	Stalled   bool   `json:"stalled"` // it has not polled for 2 s
	// A sample of the bursts is timed. BusySeconds, the time spent on packets, is estimated from it.
	BusySeconds  float64           `json:"busy_seconds"`
	TimedPackets uint64            `json:"timed_packets"`
	StageCycles  map[string]uint64 `json:"stage_cycles"` // of the TSC, for those packets
}

// AddNonZero adds to a drop reason or an alarm, which is listed only once it has a count.
func AddNonZero(to map[string]uint64, name string, n uint64) {
	if n != 0 {
		to[name] += n
	}
}

// Memory describes the process's use of DPDK memory.
type Memory struct {
	HeapBytes  uint64 `json:"heap_bytes"`
	MbufsInUse uint64 `json:"mbufs_in_use"` // those in receive rings included
}

// Unaccounted returns the packets that came in and are counted nowhere else.
// It is zero whenever the workers are at rest.
func (n *Node) Unaccounted() int64 {
	left := n.Generated - n.Consumed - n.Queued
	for _, p := range n.Ports {
		left += p.RxPackets - p.TxPackets
	}
	for _, d := range n.Drops {
		left -= d
	}
	return int64(left)
}
