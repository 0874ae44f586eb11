// Package config reads and validates pcnd's configuration.
//
// A Config is complete: defaults are filled in, names are resolved to indices
// and units to numbers. It is never changed once returned, so it can be shared.
package config

import "net/netip"

// Limits that the dataplane's tables are laid out for.
const (
	MaxPorts     = 64
	MaxWorkers   = 64
	MaxBurst     = 256
	MaxPush      = 8   // labels that one entry adds, an entropy pair included
	MaxTCMaps    = 255 // domains plus distinct L-LSP classes
	MaxPortVLANs = 64
	MaxMTU       = 16000
	MaxOverhead  = 1024
	MaxLabel     = 1<<20 - 1
)

// DefaultMTU is that of a port whose config sets none.
const DefaultMTU = 1500

// NoPort stands where a port index is absent.
const NoPort = -1

// Config is one node's validated configuration.
type Config struct {
	Node       string // the name in reports and logs
	DPDK       DPDK
	API        API
	Monitor    Monitor
	PCN        PCN
	Ports      []Port
	MPLS       MPLS
	Routes     []Route // as written; connected routes follow from Port.Addresses
	Labels     []Label
	HasLabels  bool // a labels list is present, even an empty one
	Neighbours []Neighbour
	ICMP       ICMP
	Tunnels    []Tunnel
	Ingress    Ingress
	Decision   Decision
	Egress     Egress
	Warnings   []string // each names its file, line and key

	origin origin
}

// DPDK holds the settings that are fixed while a daemon runs.
type DPDK struct {
	Workers   []int  // CPUs, which may repeat; empty means the last CPU allowed
	Hugepages string // auto, require or off
	Burst     int
	SIMD      string // auto, avx512, avx2 or portable
	Idle      string // poll or sleep
	EALArgs   []string
}

// API says where the daemon listens.
type API struct {
	Socket    string
	SocketSet bool           // the config names it, so failing to listen there is an error
	Listen    netip.AddrPort // of the TCP listener; zero for none
	TokenFile string
	TLS       TLS
}

// Monitor says where the read-only page, metrics and probes are served.
type Monitor struct {
	Listen netip.AddrPort // zero for nowhere
}

// TLS names PEM files. Like API.TokenFile, they are relative to the config's folder as written.
type TLS struct {
	Cert, Key string
	ClientCA  string
	CA        string
}

// DSCPSet holds DSCP n in bit n.
type DSCPSet uint64

// Has reports whether dscp is in the set.
func (s DSCPSet) Has(dscp uint8) bool { return s>>dscp&1 == 1 }

// SetOf returns the set of the given DSCPs.
func SetOf(dscps []uint8) DSCPSet {
	var s DSCPSet
	for _, d := range dscps {
		s |= 1 << d
	}
	return s
}

// Encoding is the meaning of the ECN field under a PCN DSCP.
type Encoding uint8

// The encodings of RFC 6660 and RFC 5696.
const (
	ThreeInOne Encoding = iota
	Baseline
)

// Marking says which meters a domain uses.
type Marking uint8

// The marking modes of RFC 6660 section 5.2.
const (
	MarkBoth Marking = iota
	MarkThreshold
	MarkExcess
)

// PCN holds the settings that every node of a domain shares.
type PCN struct {
	Encoding  Encoding
	Marking   Marking
	DSCP      []uint8 // in the order written; empty means that PCN is off
	Competing DSCPSet // non-PCN packets with these DSCPs are metered too
}

// Port is one device. It is one end of a wire, or routed (it has addresses),
// or the attachment circuit of a pseudowire, or only an exit.
type Port struct {
	Name       string
	Device     string
	Outside    bool // side: outside
	Wire       int  // set on both ends, else NoPort
	MTU        int  // 0 if the config does not set it
	Queues     int  // receive queues; 0 leaves the choice to the device
	MAC        MAC  // zero if the config does not set it
	Addresses  []Address
	Domain     int // index into MPLS.Domains
	Pseudowire *Pseudowire
	Meter      Meter
	Queue      *Queue
}

// Routed reports whether the port is a router's interface.
func (p *Port) Routed() bool { return len(p.Addresses) > 0 }

// MAC is an Ethernet address.
type MAC [6]byte

// Address is one of the node's own addresses, with the length of its subnet.
type Address struct {
	Prefix netip.Prefix // host bits kept
	VLAN   uint16       // 0 is untagged
}

// Meter holds the two RFC 5670 meters of a link.
type Meter struct {
	Overhead  int
	Threshold Bucket
	Excess    Bucket
}

// Bucket is a token bucket. A zero Rate means that there is none.
type Bucket struct {
	Rate    uint64 // bits per second
	Depth   uint64 // bytes
	Trigger uint64 // bytes; threshold meter only
}

// Neighbour is a static ARP or neighbour discovery entry.
type Neighbour struct {
	Port int
	VLAN uint16
	Addr netip.Addr
	MAC  MAC
}

// ICMP holds the settings of the slow path.
type ICMP struct {
	Sources []netip.Addr // for errors about frames on wires; at most one for each family
	Rate    int          // packets a second that one port may hand to the slow path, for each kind
}

// MeterInForce leaves out a meter that the marking mode disables (RFC 6660 5.2.3).
func MeterInForce(m Meter, marking Marking) Meter {
	if marking == MarkExcess {
		m.Threshold = Bucket{}
	}
	if marking == MarkThreshold {
		m.Excess = Bucket{}
	}
	return m
}
