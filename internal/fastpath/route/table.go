package route

// #include "route.h"
import "C"

import (
	"net/netip"
	"slices"
	"sync"
	"unsafe"

	"pcnd/internal/config"
	"pcnd/internal/fastpath/fib"
	"pcnd/internal/fastpath/stage"
)

// Where an entry comes from. Of several for one prefix or label, the last in this list is in force,
// and the others wait beneath it.
const (
	added   fib.Rank = iota // by a Change
	inFile                  // under routes or labels
	implied                 // by the ports' addresses, or reserved
)

// Table is a node's routes and labels. One writer makes a draft with Load or Change, and ends it
// with Commit or Abort. Any goroutine may call OutPort, Label, Empty and HasPaths.
type Table struct {
	store
	fib    fib.Table
	draft  version
	learnt bool // the entry that is being compiled is

	mu   sync.RWMutex // a version is reclaimed only after this lock has seen it replaced
	live version
}

// version is what is not in the fib or the store.
type version struct {
	settings    Settings
	view        fib.View
	llsps       []*config.Class
	pseudowires []uint32 // an action or 0, by port
	implied     map[fib.Key]uint32
	added       int // how many such entries there are
	hasPaths    bool

	// The store's arrays, which never move.
	actionArray *C.struct_action
	pathsArray  *C.struct_paths
}

// NewTable makes an empty table.
func NewTable(neighbours *Neighbours) (*Table, error) {
	t := &Table{store: store{neighbours: neighbours}}
	if err := t.actions.Open(); err != nil {
		return nil, err
	}
	// Most stages tell a miss by routed_only alone.
	*t.actions.First() = C.struct_action{port: C.PORT_NONE, routed_only: true}
	t.draft.actionArray = t.actions.First()
	t.live = t.draft
	return t, nil
}

// set is the one operation on an entry, where 0 deletes. It returns the action before.
func (t *Table) set(k fib.Key, rank fib.Rank, action uint32) (old uint32) {
	if t.err != nil {
		return 0
	}
	old, t.err = t.fib.Set(k, rank, action)
	t.move(old, action)
	return old
}

// Pseudowire returns the action of a port's pseudowire in the draft, or 0.
func (t *Table) Pseudowire(port int) uint32 { return t.draft.pseudowires[port] }

// LLSPs returns the classes of the draft's L-LSPs.
func (t *Table) LLSPs() []*config.Class { return t.draft.llsps }

// Builder fills the stage's table from the draft.
func (t *Table) Builder(state State) stage.Builder {
	return stage.NewBuilder(func(c *C.struct_route_table, _ *struct{}, _ *stage.Input) {
		t.fib.View().Put(unsafe.Pointer(&c.fib))
		c.actions, c.paths, c.state, c.neighbours = t.actions.First(), t.paths.First(), state.c, t.neighbours.hash
	})
}

// Commit puts the draft in force. The next must wait for Reclaim.
func (t *Table) Commit() {
	t.draft.view, t.draft.pathsArray, t.draft.hasPaths = t.fib.View(), t.paths.First(), len(t.paths.byHash) > 0
	t.fib.Commit()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.live = t.draft
}

// Reclaim frees what only the version before the last commit used. No worker may still read that.
func (t *Table) Reclaim() {
	t.fib.Reclaim()
	t.end(t.dropped)
}

// Abort throws the draft away.
func (t *Table) Abort() {
	t.fib.Abort()
	t.end(t.taken)
	t.draft = t.live
}

// Free releases it all but the next hops, which go with the neighbours. It must have no reader. t may be nil.
func (t *Table) Free() {
	if t == nil {
		return
	}
	t.fib.Free()
	t.actions.Close()
	t.paths.Close()
}

// action returns the action of an entry's only path, or else of its first that stays inside the domain, if any does.
func (v *version) action(n uint32) *C.struct_action {
	a := &unsafe.Slice(v.actionArray, n+1)[n]
	if a.op != C.OP_PATHS {
		return a
	}
	p := &unsafe.Slice(v.pathsArray, a.paths+1)[a.paths]
	inside := slices.IndexFunc(p.ports[:len(members(p))], func(port C.uint8_t) bool { return !v.settings.Ports[port].Outside })
	return v.action(uint32(p.actions[max(inside, 0)]))
}

// OutPort returns a port by which IP packets to dst leave when they arrive on in, or config.NoPort.
func (t *Table) OutPort(in *config.Port, dst netip.Addr) int {
	t.mu.RLock()
	defer t.mu.RUnlock()
	switch a := t.live.action(t.live.view.Lookup(dst)); {
	case a.op == C.OP_BLACKHOLE:
		return config.NoPort
	case a.port != C.PORT_NONE && (in.Routed() || !bool(a.routed_only)):
		return int(a.port)
	}
	return in.Wire
}

// Label returns the payload that an unreserved label's entry names, if it has an entry, and whether
// the packet is looked up again after a pop.
func (t *Table) Label(label uint32) (payload config.Payload, goesOn bool) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	a := t.live.action(t.live.view.Label(label))
	if a.op != C.OP_POP && a.op != C.OP_FORWARD {
		return config.PayloadUnknown, false
	}
	return config.Payload(slices.Index(payloads, a.payload)), a.op == C.OP_POP && a.port == C.PORT_NONE && a.payload != C.PAYLOAD_ETHERNET
}

// Empty reports whether no packet can meet a route or a label.
func (t *Table) Empty() bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.live.view.Empty()
}

// HasPaths reports whether some entry has several paths, or lately had.
func (t *Table) HasPaths() bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.live.hasPaths
}
