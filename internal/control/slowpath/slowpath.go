// Package slowpath is a router's slow path: ARP, IPv6 neighbour discovery,
// ICMP and ICMPv6.
//
// It starts no goroutine and reads no clock, so it runs in virtual time too.
// A Path is not safe for concurrent use.
package slowpath

import (
	"net/netip"
	"time"

	"github.com/rs/zerolog"

	"pcnd/internal/base/lograte"
	"pcnd/internal/base/stats"
	"pcnd/internal/config"
)

// Kind says why a packet came to the slow path.
type Kind uint8

// The kinds, in the order of the dataplane's enum punt.
const (
	KindNeighbour  Kind = iota // ARP or neighbour discovery
	KindLocal                  // addressed to the node
	KindUnresolved             // ready to leave but for its destination MAC
	KindExpired
	KindTooBig
	KindNoRoute
)

// Neighbour is an address on one link.
type Neighbour struct {
	Port int
	VLAN uint16
	Addr netip.Addr
}

// Punt is a packet that the dataplane handed over.
type Punt struct {
	Kind      Kind
	Port      int       // of arrival
	Frame     []byte    // valid during the call, and never written to
	Neighbour Neighbour // KindUnresolved
	UsableMTU int       // KindTooBig: the largest IP packet that fits under the outgoing labels
	Quiet     bool      // it must earn no ICMP error
}

// Dataplane is what a Path drives. Its methods must not call the Path.
type Dataplane interface {
	// Transmit sends the frame as it is. It returns false if there was no room.
	Transmit(port int, frame []byte) bool
	// Receive forwards the frame as if the port had received it, whatever its MACs.
	Receive(port int, frame []byte) bool
	// SetNeighbour returns false if there was no room. On a VLAN, tpid is the type of the tag.
	SetNeighbour(n Neighbour, mac config.MAC, tpid uint16) bool
	DeleteNeighbour(Neighbour)
	// Await says whether a question to a neighbour is open, so that its answer gets past a flood.
	Await(n Neighbour, awaited bool)
	// AskHost has Linux resolve or confirm a neighbour on a port with a host. The answer comes to Mirror.
	AskHost(Neighbour)
	// Label returns the payload that a label's entry names, and whether a pop leads to another lookup.
	Label(label uint32) (payload config.Payload, goesOn bool)
}

// Path is one node's slow path.
type Path struct {
	dp       Dataplane
	log      zerolog.Logger
	now      time.Duration
	counters stats.SlowPath

	cfg       Settings
	macs      []config.MAC
	addresses addresses
	vias      map[Neighbour]bool // the next hops of routes and labels
	ipv6Vias  map[link]int       // how many of them are IPv6
	table     table
	statics   map[station][]*entry

	announced   map[Neighbour]config.MAC
	unannounced bool
	errorLimits [icmpErrorCount]limiter
	conflictLog lograte.Limiter
	lastID      uint32 // of IP datagrams
}

// New returns a Path that knows no port until Configure.
func New(dp Dataplane, log zerolog.Logger) *Path {
	return &Path{
		dp: dp, log: log, table: table{entries: map[Neighbour]*entry{}}, announced: map[Neighbour]config.MAC{},
		vias: map[Neighbour]bool{}, ipv6Vias: map[link]int{},
	}
}

// Handle deals with one punted packet.
func (p *Path) Handle(now time.Duration, punt Punt) {
	p.now = now
	if punt.Kind == KindUnresolved {
		p.resolve(punt)
		return
	}
	f, ok := parseFrame(punt.Port, punt.Frame)
	switch {
	case !ok || !p.hasPort(punt.Port):
		p.counters.Malformed++
	case punt.Quiet:
		p.counters.Suppressed++
	case punt.Kind == KindNeighbour:
		p.handleNeighbour(f)
	case f.etherType == etherMPLS:
		p.learnFromSender(f)
		p.handleLabelled(f, punt)
	default:
		p.learnFromSender(f)
		p.handleIP(f, punt)
	}
}

// Counters returns the counts so far.
func (p *Path) Counters() stats.SlowPath { return p.counters }

func (p *Path) hasPort(port int) bool { return port >= 0 && port < len(p.cfg.Ports) }

func (p *Path) routed(port int) bool { return p.hasPort(port) && p.cfg.Ports[port].Routed() }

// count records the fate of one of the node's own packets.
func (p *Path) count(counter *uint64, sent bool) {
	if !sent {
		counter = &p.counters.Unsent
	}
	*counter++
}

// limiter is a token bucket, kept as the time at which it is full again.
type limiter struct{ full time.Duration }

func (l *limiter) allow(now, interval time.Duration, burst int64) bool {
	full := max(l.full, now)
	if int64(full-now) > (burst-1)*int64(interval) {
		return false
	}
	l.full = full + interval
	return true
}
