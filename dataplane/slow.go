package dataplane

// #include "internal/fastpath/pipeline/slow.h"
// #include "lcore/lcore.h"
import "C"

import (
	"slices"
	"sync"
	"time"
	"unsafe"

	"pcnd/internal/base/stats"
	"pcnd/internal/config"
	"pcnd/internal/control/slowpath"
	"pcnd/internal/dpdk"
	"pcnd/internal/fastpath/route"
)

const (
	slowRing  = 1024
	slowMbufs = 2047
	slowBatch = 64
	slowTick  = 100 * time.Millisecond
)

// The pauses between looks at the punt ring.
const (
	routedPause = time.Millisecond
	wirePause   = 20 * time.Millisecond  // routes and labels on wires earn only ICMP errors
	idlePause   = 500 * time.Millisecond // nothing is punted until the config changes
)

var puntKinds = [C.PUNT_COUNT]slowpath.Kind{
	C.PUNT_NEIGHBOUR: slowpath.KindNeighbour, C.PUNT_LOCAL: slowpath.KindLocal, C.PUNT_UNRESOLVED: slowpath.KindUnresolved,
	C.PUNT_EXPIRED: slowpath.KindExpired, C.PUNT_TOO_BIG: slowpath.KindTooBig, C.PUNT_NO_ROUTE: slowpath.KindNoRoute,
}

// slowPath joins package slowpath to the workers. It has its own lock, so that
// ARP and ICMP go on while a large config compiles.
type slowPath struct {
	punts    *C.struct_rte_ring // workers write
	injected *C.struct_rte_ring // the first worker reads
	pool     *dpdk.Pool
	macs     []config.MAC
	live     bool

	mu         sync.Mutex // guards the rest, and the slow path's end of each ring
	neighbours *route.Neighbours
	path       *slowpath.Path
	pause      time.Duration
	finished   bool
	ticked     time.Duration
	unsent     uint64 // frames that no worker was left to send
	notes      *[slowBatch]C.struct_note
	joined     []byte
}

func (s *slowPath) open(e *engine) (err error) {
	s.notes = new([slowBatch]C.struct_note)
	if s.punts, s.injected = C.ring_create(slowRing, C.sizeof_struct_note), C.ring_create(slowRing, C.sizeof_struct_note); s.punts == nil || s.injected == nil {
		return errNoMemory
	}
	if s.pool, err = dpdk.NewPool(slowMbufs, 0); err != nil {
		return err
	}
	if s.neighbours, err = route.NewNeighbours(unsafe.Pointer(e.crew.readers)); err != nil {
		return err
	}
	for _, d := range e.devices {
		s.macs = append(s.macs, d.mac)
	}
	for _, l := range e.workers {
		l.worker.punts = s.punts
	}
	e.workers[0].injected = s.injected
	s.path, s.live = slowpath.New(s, e.log), !e.offline
	return nil
}

func (s *slowPath) configure(now time.Duration, cfg *config.Config) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case hasRoutedPort(cfg):
		s.pause = routedPause
	case len(cfg.Routes) > 0 || cfg.HasLabels:
		s.pause = wirePause
	default:
		s.pause = idlePause
	}
	s.path.Configure(now, slowpath.SettingsOf(cfg), s.macs)
	if s.live {
		s.path.Announce(now)
	}
}

func hasRoutedPort(cfg *config.Config) bool {
	return slices.ContainsFunc(cfg.Ports, func(p config.Port) bool { return p.Routed() })
}

// step handles a batch of punts, and returns how long the next may wait.
func (s *slowPath) step(now time.Duration) time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.finished {
		return idlePause
	}
	if now-s.ticked >= slowTick {
		s.ticked = now
		s.path.Tick(now)
	}
	if s.handle(now) == slowBatch {
		return 0
	}
	return s.pause
}

func (s *slowPath) take(ring *C.struct_rte_ring, use func(*C.struct_note)) int {
	notes := s.notes
	n := int(C.notes_take(ring, &notes[0], C.uint(len(notes))))
	for i := range n {
		use(&notes[i])
		C.rte_pktmbuf_free(notes[i].mbuf)
	}
	return n
}

func (s *slowPath) handle(now time.Duration) int {
	return s.take(s.punts, func(n *C.struct_note) {
		key := &n.neighbour
		addr := route.Addr(unsafe.Pointer(&key.addr), bool(key.v6))
		s.path.Handle(now, slowpath.Punt{
			Kind: puntKinds[n.kind], Port: int(n.port), Frame: contents(n.mbuf, &s.joined), UsableMTU: int(n.usable_mtu), Quiet: bool(n.quiet),
			Neighbour: slowpath.Neighbour{Port: int(key.port), VLAN: uint16(key.vlan), Addr: addr},
		})
	})
}

// finish accounts for every packet that is still on its way. The workers must have ended.
func (s *slowPath) finish(now time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.handle(now) > 0 {
	}
	s.path.Flush()
	for s.take(s.injected, func(*C.struct_note) { s.unsent++ }) > 0 {
	}
	s.finished = s.live
}

// count adds the slow path's counters. To a worker, a packet that awaits its neighbour is
// consumed, and generated again when it is sent; here it moves to queued or dropped.
func (s *slowPath) count(to *stats.Node) {
	s.mu.Lock()
	defer s.mu.Unlock()
	c := s.path.Counters()
	to.SlowPath = c
	to.Consumed -= min(to.Consumed, c.Held+c.Abandoned)
	to.Queued += c.Held
	to.Generated += s.unsent
	addNonZero(to.Drops, C.drop_name(C.DROP_NO_NEIGHBOUR), C.uint64_t(c.Abandoned))
	addNonZero(to.Drops, C.drop_name(C.DROP_TX_FULL), C.uint64_t(s.unsent))
}

func (s *slowPath) entries() []slowpath.Entry {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.path.Neighbours()
}

func (s *slowPath) free() {
	if s.injected != nil {
		for s.take(s.injected, func(*C.struct_note) {}) > 0 {
		}
	}
	dpdk.Free(s.punts)
	dpdk.Free(s.injected)
	if s.neighbours != nil {
		s.neighbours.Free()
	}
	if s.pool != nil {
		s.pool.Free()
	}
}

func (s *slowPath) put(kind C.enum_inject, port int, frame []byte) bool {
	return bool(C.notes_put(s.injected, (*C.struct_rte_mempool)(s.pool.Ptr()), kind, C.uint(port),
		(*C.uint8_t)(unsafe.SliceData(frame)), C.uint32_t(len(frame))))
}

// probe injects a PCN probe. Its caller holds the edge's locks, which the slow path never takes.
func (s *slowPath) probe(port int, frame []byte) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return !s.finished && s.put(C.INJECT_PROBE, port, frame)
}

// The rest is slowpath.Dataplane, called with mu held.

func (s *slowPath) Transmit(port int, frame []byte) bool {
	return s.put(C.INJECT_TRANSMIT, port, frame)
}
func (s *slowPath) Receive(port int, frame []byte) bool  { return s.put(C.INJECT_RECEIVE, port, frame) }
func (s *slowPath) DeleteNeighbour(n slowpath.Neighbour) { s.neighbours.Delete(route.Neighbour(n)) }

func (s *slowPath) SetNeighbour(n slowpath.Neighbour, mac config.MAC, tpid uint16) bool {
	return s.neighbours.Set(route.Neighbour(n), mac, tpid)
}

func (s *slowPath) Await(n slowpath.Neighbour, awaited bool) {
	s.neighbours.Await(route.Neighbour(n), awaited)
}
