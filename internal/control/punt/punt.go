// Package punt joins package slowpath to the workers: it takes the packets that they punt, and
// injects the answers.
package punt

// #cgo pkg-config: --fragment-filter=ILl libdpdk
// #cgo amd64 CFLAGS: -march=corei7
// #cgo arm64 CFLAGS: -march=armv8-a+crc
// #cgo CFLAGS: -include rte_config.h -O2 -Wall -Wextra -DALLOW_EXPERIMENTAL_API -I${SRCDIR}/../../..
// #include "internal/fastpath/pipeline/slow.h"
import "C"

import (
	"sync"
	"time"
	"unsafe"

	"github.com/rs/zerolog"

	_ "pcnd" // C headers
	"pcnd/internal/base/flow"
	"pcnd/internal/base/stats"
	"pcnd/internal/config"
	"pcnd/internal/control/slowpath"
	"pcnd/internal/dpdk"
	"pcnd/internal/fastpath/pipeline"
	"pcnd/internal/fastpath/route"
	"pcnd/internal/fastpath/stage"
	"pcnd/internal/fastpath/worker"
)

// Mbufs is the size of the pool for injected frames.
const Mbufs = 2047

const (
	batch = 64
	tick  = 100 * time.Millisecond
)

// The pauses between looks at the punt ring.
const (
	routedPause = time.Millisecond
	wirePause   = 20 * time.Millisecond  // routes and labels on wires earn only ICMP errors
	idlePause   = 500 * time.Millisecond // nothing is punted until the tables change
)

var puntKinds = [C.PUNT_COUNT]slowpath.Kind{
	C.PUNT_NEIGHBOUR: slowpath.KindNeighbour, C.PUNT_LOCAL: slowpath.KindLocal, C.PUNT_UNRESOLVED: slowpath.KindUnresolved,
	C.PUNT_EXPIRED: slowpath.KindExpired, C.PUNT_TOO_BIG: slowpath.KindTooBig, C.PUNT_NO_ROUTE: slowpath.KindNoRoute,
}

// Host is Linux, as the ports with a host interface meet it. Neither method may block, or call the Path.
type Host interface {
	Deliver(port int, frame []byte) // valid during the call
	Resolve(slowpath.Neighbour)
}

// Path has its own lock, so that ARP and ICMP go on while a large config compiles.
type Path struct {
	Pool *dpdk.Pool
	MACs []config.MAC // by port

	punts    *C.struct_rte_ring // workers write
	injected *C.struct_rte_ring // the first worker reads
	live     bool
	routes   *route.Table

	mu         sync.Mutex // guards the rest, and the slow path's end of each ring
	neighbours *route.Neighbours
	path       *slowpath.Path
	host       Host // or nil
	routed     bool // some port is
	finished   bool
	ticked     time.Duration
	unsent     uint64 // frames that no worker was left to send
	packets    *[batch]C.struct_slow_packet
	joined     []byte
}

// Open starts a slow path, which fills the table of neighbours.
func Open(workers *worker.Group, neighbours *route.Neighbours, routes *route.Table, macs []config.MAC, offline bool, log zerolog.Logger) (*Path, error) {
	pool, err := dpdk.NewPool(Mbufs, 0)
	if err != nil {
		return nil, err
	}
	punts, injected := workers.SlowRings()
	s := &Path{
		Pool: pool, MACs: macs, punts: (*C.struct_rte_ring)(punts), injected: (*C.struct_rte_ring)(injected),
		live: !offline, neighbours: neighbours, routes: routes, packets: new([batch]C.struct_slow_packet),
	}
	s.path = slowpath.New(s, log)
	return s, nil
}

// Configure takes new settings.
func (s *Path) Configure(now time.Duration, settings slowpath.Settings) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.routed = config.AnyRouted(settings.Ports)
	s.path.Configure(now, settings, s.MACs)
	if s.live {
		s.path.Announce(now)
	}
}

// FollowNextHops takes up those that the table has gained or lost. Only its writer may call it.
func (s *Path) FollowNextHops(now time.Duration) {
	uses := s.neighbours.TakeUses()
	if len(uses) == 0 {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, use := range uses {
		s.path.SetNextHop(slowpath.Neighbour(use.Neighbour), use.Used)
	}
	if s.live {
		s.path.Announce(now)
	}
}

// Step handles a batch of punts, and returns how long the next may wait.
func (s *Path) Step(now time.Duration) time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.finished {
		return idlePause
	}
	if now-s.ticked >= tick {
		s.ticked = now
		s.path.Tick(now)
	}
	switch {
	case s.handle(now) == batch:
		return 0
	case s.routed:
		return routedPause
	case !s.routes.Empty():
		return wirePause
	}
	return idlePause
}

func (s *Path) take(ring *C.struct_rte_ring, use func(*C.struct_slow_packet)) int {
	packets := s.packets
	n := int(C.slow_dequeue(ring, &packets[0], C.uint(len(packets))))
	for i := range n {
		use(&packets[i])
		C.rte_pktmbuf_free(packets[i].mbuf)
	}
	return n
}

func (s *Path) handle(now time.Duration) int {
	return s.take(s.punts, func(n *C.struct_slow_packet) {
		if n.kind == C.PUNT_HOST {
			if s.host != nil {
				s.host.Deliver(int(n.port), pipeline.Contents(unsafe.Pointer(n.mbuf), &s.joined))
			}
			return
		}
		key := &n.neighbour
		addr := route.Addr(unsafe.Pointer(&key.addr), bool(key.v6))
		s.path.Handle(now, slowpath.Punt{
			Kind: puntKinds[n.kind], Port: int(n.port), Frame: pipeline.Contents(unsafe.Pointer(n.mbuf), &s.joined), UsableMTU: int(n.usable_mtu), Quiet: bool(n.quiet),
			Neighbour: slowpath.Neighbour{Port: int(key.port), VLAN: uint16(key.vlan), Addr: addr},
		})
	})
}

// Finish accounts for every packet that is still on its way. The workers must have ended.
func (s *Path) Finish(now time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.handle(now) > 0 {
	}
	s.path.Flush()
	for s.take(s.injected, func(*C.struct_slow_packet) { s.unsent++ }) > 0 {
	}
	s.finished = s.live
}

// Count adds the slow path's counters. To a worker, a packet that awaits its neighbour is
// consumed, and generated again when it is sent; here it moves to queued or dropped.
func (s *Path) Count(to *stats.Node) {
	s.mu.Lock()
	defer s.mu.Unlock()
	c := s.path.Counters()
	to.SlowPath = c
	to.Consumed -= min(to.Consumed, c.Held+c.Abandoned)
	to.Queued += c.Held
	to.Generated += s.unsent
	stats.AddNonZero(to.Drops, stage.Drops.Names[C.DROP_NO_NEIGHBOUR], c.Abandoned)
	stats.AddNonZero(to.Drops, stage.Drops.Names[C.DROP_TX_FULL], s.unsent)
}

// Entries lists the neighbours.
func (s *Path) Entries() []slowpath.Entry {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.path.Neighbours()
}

// Free releases the pool, and the frames that no worker took.
func (s *Path) Free() {
	for s.take(s.injected, func(*C.struct_slow_packet) {}) > 0 {
	}
	s.Pool.Free()
}

func (s *Path) put(packet C.struct_slow_packet, port int, frame []byte) bool {
	packet.port = C.uint8_t(port)
	return bool(C.slow_enqueue(s.injected, (*C.struct_rte_mempool)(s.Pool.Ptr()), packet,
		(*C.uint8_t)(unsafe.SliceData(frame)), C.uint32_t(len(frame))))
}

// Probe injects a PCN probe for a call. Its caller holds the edge's locks, which the slow path never takes.
func (s *Path) Probe(port int, frame []byte, key flow.Key) bool {
	call := C.struct_probe_call{
		src_port: C.uint16_t(key.Src.Port()), dst_port: C.uint16_t(key.Dst.Port()), proto: C.uint8_t(key.Proto), v6: C.bool(key.Src.Addr().Is6()),
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return !s.finished && s.put(C.struct_slow_packet{kind: C.INJECT_PROBE, call: call}, port, frame)
}

// SetHost says where packets for Linux go. Until then they are consumed.
func (s *Path) SetHost(h Host) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.host = h
}

// FromHost sends a frame of Linux's, and reports whether there was room.
func (s *Path) FromHost(port int, frame []byte) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return !s.finished && s.put(C.struct_slow_packet{kind: C.INJECT_HOST}, port, frame)
}

// Mirror takes some of Linux's neighbours, or all.
func (s *Path) Mirror(now time.Duration, neighbours []slowpath.HostNeighbour, all bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.finished {
		s.path.Mirror(now, neighbours, all)
	}
}

// The rest is slowpath.Dataplane, called with mu held.

func (s *Path) Transmit(port int, frame []byte) bool {
	return s.put(C.struct_slow_packet{kind: C.INJECT_TRANSMIT}, port, frame)
}
func (s *Path) Receive(port int, frame []byte) bool {
	return s.put(C.struct_slow_packet{kind: C.INJECT_RECEIVE}, port, frame)
}
func (s *Path) DeleteNeighbour(n slowpath.Neighbour) { s.neighbours.Delete(route.Neighbour(n)) }

func (s *Path) SetNeighbour(n slowpath.Neighbour, mac config.MAC, tpid uint16) bool {
	return s.neighbours.Set(route.Neighbour(n), mac, tpid)
}

func (s *Path) AskHost(n slowpath.Neighbour) {
	if s.host != nil {
		s.host.Resolve(n)
	}
}

func (s *Path) Label(label uint32) (config.Payload, bool) { return s.routes.Label(label) }

func (s *Path) Await(n slowpath.Neighbour, awaited bool) {
	s.neighbours.Await(route.Neighbour(n), awaited)
}
