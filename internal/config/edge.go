package config

import (
	"net/netip"
	"time"
)

// Limits of the edges' tables.
const (
	MaxAggregates  = 1023 // of each role
	MaxTunnels     = 256
	MaxFilterKinds = 64 // combinations of prefix lengths and fields among standing flows
	MaxFlows       = 1 << 24
)

// ECNPolicy is what an ingress does with an admitted packet that is ECN-capable (RFC 6660 5.1).
type ECNPolicy uint8

// The policies.
const (
	ECNTunnel ECNPolicy = iota
	ECNDropCE
	ECNDrop
)

// Ingress holds what applies to packets from an outside port to an inside one.
type Ingress struct {
	ECNCapable     ECNPolicy
	DropUnadmitted bool // otherwise their DSCP becomes 0
	PoliceNotPCN   bool // a PCN DSCP needs admission even with ECN 00
	DropOverRate   bool // otherwise a packet over its flow's rate goes on as best effort
	Burst          time.Duration
	MaxFlows       int
	StateFile      string // empty if flows end with the daemon
	Flows          []Filter
	Implicit       *Implicit
	Aggregates     []IngressAggregate
}

// Filter is a standing flow. A zero field matches anything.
type Filter struct {
	Src, Dst         netip.Prefix
	Proto            uint8
	SrcPort, DstPort uint16
	Rate             uint64 // bits of IP a second; 0 is not policed
}

// FilterKind is the part of a 5-tuple that a filter looks at.
type FilterKind struct {
	Family                  int // 4, 6, or 0 for both
	SrcBits, DstBits        int
	Proto, SrcPort, DstPort bool
}

// Kind returns what the filter looks at.
func (f *Filter) Kind() FilterKind {
	k := FilterKind{
		SrcBits: max(0, f.Src.Bits()), DstBits: max(0, f.Dst.Bits()),
		Proto: f.Proto != 0, SrcPort: f.SrcPort != 0, DstPort: f.DstPort != 0,
	}
	switch {
	case f.Src.Addr().Is4() || f.Dst.Addr().Is4():
		k.Family = 4
	case f.Src.IsValid() || f.Dst.IsValid():
		k.Family = 6
	}
	return k
}

// Implicit is what is assumed of a flow that announces itself by its DSCP alone.
type Implicit struct {
	Rate     uint64
	Priority int
	Idle     time.Duration
}

// IngressAggregate is the traffic to one egress node.
type IngressAggregate struct {
	Name     string
	Egress   string         // that node's name
	Prefixes []netip.Prefix // destinations
}

// Decision holds the settings of the decision point (RFC 6661 and 6662, 3.3).
type Decision struct {
	Admission, Termination bool
	SingleMarking          bool // follows from pcn.marking
	RFCRules               bool // no probes, and termination as the RFCs have it
	Pacing                 bool
	CLELimit               float64 // 0: any mark blocks, and the aggregate grows back by degrees
	Smoothing              float64 // the weight of the latest CLE
	U                      float64
	TCrit                  time.Duration
	AdmitWithoutContact    bool
	RampRate               uint64
	RampShare              float64
	ReportMaxAge           time.Duration
	Lease                  time.Duration
}

// Egress holds what applies to packets from an inside port to an outside one.
type Egress struct {
	TMeas              time.Duration
	Suppress           bool
	ReportingThreshold float64
	TMaxSuppress       time.Duration
	RecordFlows        bool
	Aggregates         []EgressAggregate
}

// EgressAggregate is the traffic from one ingress node.
type EgressAggregate struct {
	Name     string // the same as at that node
	Labels   []uint32
	Tunnels  []int          // indices into Config.Tunnels
	Prefixes []netip.Prefix // sources
	ReportTo string         // the decision point's http, https or unix URL; empty for none
}

// Tunnel is an IP-in-IP tunnel (RFC 6040). The node ends it, and routes may enter it.
type Tunnel struct {
	Name          string
	Local, Remote netip.Addr
	Alarms        bool // on the ECN combinations that RFC 6040 leaves unused
}

// HasEdge reports whether packets can cross the boundary of a PCN domain at this node.
func (c *Config) HasEdge() bool { return len(c.PCN.DSCP) > 0 && c.HasOutsidePort() }

// HasOutsidePort reports whether any port has side: outside, even with PCN off.
func (c *Config) HasOutsidePort() bool {
	for i := range c.Ports {
		if c.Ports[i].Outside {
			return true
		}
	}
	return false
}
