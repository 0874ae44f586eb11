package slowpath

import (
	"cmp"
	"container/heap"
	"container/list"
	"maps"
	"slices"
	"time"

	"pcnd/internal/config"
)

// A resolved entry is never evicted. Instead, each way of filling the table stops short of the next.
const (
	maxDynamic     = 16384
	maxUnsolicited = 8192 // learnt from their own requests, and yet to answer one of ours
	maxIncomplete  = 1024 // configured next hops aside
	viaReserve     = 1024 // kept for next hops that a later config may add
)

type state uint8

const (
	incomplete state = iota
	stale
	reachable
	static
)

var stateNames = [...]string{incomplete: "incomplete", stale: "stale", reachable: "reachable", static: "static"}

// Entry is a row of the neighbour table.
type Entry struct {
	Neighbour
	MAC   config.MAC // zero while incomplete
	State string     // static, reachable, stale or incomplete
}

type entry struct {
	Neighbour
	mac         config.MAC
	tpid        uint16 // known with mac
	state       state
	installed   bool // the dataplane has it
	unsolicited bool
	probes      int // unanswered
	held        []heldPacket

	due       time.Duration
	timer     int           // index in table.timers, unless static
	evictable *list.Element // in table.evictable
}

type table struct {
	entries     map[Neighbour]*entry
	timers      timers    // every dynamic entry
	evictable   list.List // incomplete entries other than next hops, oldest first
	unsolicited int
	heldBytes   int
}

// Neighbours returns the table, sorted by port, VLAN and address.
func (p *Path) Neighbours() []Entry {
	rows := make([]Entry, 0, len(p.table.entries))
	for _, e := range p.table.sorted() {
		rows = append(rows, Entry{e.Neighbour, e.mac, stateNames[e.state]})
	}
	return rows
}

func (t *table) sorted() []*entry {
	return slices.SortedFunc(maps.Values(t.entries), func(a, b *entry) int {
		return cmp.Or(cmp.Compare(a.Port, b.Port), cmp.Compare(a.VLAN, b.VLAN), a.Addr.Compare(b.Addr))
	})
}

// add returns a new incomplete entry, or nil if there is no room. A scan only
// ever displaces the oldest unanswered question, so live hosts still resolve.
func (p *Path) add(n Neighbour, unsolicited bool) *entry {
	t, via := &p.table, p.vias[n]
	limit := maxDynamic
	if !via {
		limit -= min(len(p.vias)+viaReserve, maxDynamic/2)
	}
	if oldest := t.evictable.Front(); oldest != nil && !unsolicited &&
		(len(t.timers) >= limit || !via && t.evictable.Len() >= maxIncomplete) {
		p.counters.TableFull++
		p.remove(oldest.Value.(*entry))
	}
	if len(t.timers) >= limit || unsolicited && !via && t.unsolicited >= maxUnsolicited {
		p.counters.TableFull++
		return nil
	}
	e := &entry{Neighbour: n, due: p.now}
	t.entries[n] = e
	heap.Push(&t.timers, e)
	t.setEvictable(e, !via)
	t.setUnsolicited(e, unsolicited)
	return e
}

// makeStatic returns n's entry, made static.
func (t *table) makeStatic(n Neighbour) *entry {
	e := t.entries[n]
	if e == nil {
		e = &entry{Neighbour: n}
		t.entries[n] = e
	} else {
		t.unlink(e)
	}
	e.state = static
	return e
}

func (p *Path) remove(e *entry) {
	p.counters.Abandoned += uint64(len(p.takeHeld(e)))
	p.stopSoliciting(e)
	if e.installed {
		p.dp.DeleteNeighbour(e.Neighbour)
	}
	p.table.unlink(e)
	delete(p.table.entries, e.Neighbour)
}

func (t *table) unlink(e *entry) {
	if e.state != static {
		heap.Remove(&t.timers, e.timer)
	}
	t.setEvictable(e, false)
	t.setUnsolicited(e, false)
}

func (t *table) setEvictable(e *entry, evictable bool) {
	if evictable && e.evictable == nil {
		e.evictable = t.evictable.PushBack(e)
	} else if !evictable && e.evictable != nil {
		t.evictable.Remove(e.evictable)
		e.evictable = nil
	}
}

func (t *table) setUnsolicited(e *entry, unsolicited bool) {
	if e.unsolicited {
		t.unsolicited--
	}
	if e.unsolicited = unsolicited; unsolicited {
		t.unsolicited++
	}
}

func (t *table) schedule(e *entry, due time.Duration) {
	e.due = due
	heap.Fix(&t.timers, e.timer)
}

// timers is a heap by due time.
type timers []*entry

func (t timers) Len() int           { return len(t) }
func (t timers) Less(i, j int) bool { return t[i].due < t[j].due }

func (t timers) Swap(i, j int) {
	t[i], t[j] = t[j], t[i]
	t[i].timer, t[j].timer = i, j
}

func (t *timers) Push(x any) {
	e := x.(*entry)
	e.timer = len(*t)
	*t = append(*t, e)
}

func (t *timers) Pop() any {
	last := len(*t) - 1
	e := (*t)[last]
	*t = slices.Delete(*t, last, last+1)
	return e
}
