package linux

import (
	"context"
	"errors"
	"reflect"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/rs/zerolog"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"pcnd/internal/base/lograte"
	"pcnd/internal/control/engine"
	"pcnd/internal/control/slowpath"
	"pcnd/internal/fastpath/fib"
)

// A read of the routes that Linux disturbed is checked by others, so far apart and at most so many.
const (
	checkAfter = time.Second
	mostChecks = 3
)

// gather is how long a stream of messages is left to add up to one change.
const gather = time.Millisecond

// mirror follows Linux's messages, and reads its tables again wherever they would not tell all.
type mirror struct {
	engine *engine.Engine
	log    zerolog.Logger
	portOf func(index int) int
	events events
	again  chan struct{} // asks for the links to be read
	table  table

	links              atomic.Pointer[links]
	rereads, overflows atomic.Uint64

	// Only run uses the rest.
	hosts                   engine.Hosts
	staleLinks, staleRoutes bool           // they must be read again
	staleObjects            bool           // one has changed
	suspects                map[int]bool   // links whose routes may have changed in silence
	heard                   map[int]uint32 // each link's stateFlags in its last message; a read may be ahead of the messages
	doubted                 bool           // a message was lost or unclear since the last undisturbed read
	checks                  int            // since then
	check                   <-chan time.Time
}

func newMirror(e *engine.Engine, portOf func(index int) int) (*mirror, error) {
	log := e.Log.Sample(lograte.Lines(10))
	m := &mirror{engine: e, log: log, portOf: portOf, again: make(chan struct{}, 1), suspects: map[int]bool{}, heard: map[int]uint32{}, staleLinks: true, staleRoutes: true}
	m.events.messages = make(chan syscall.NetlinkMessage, queued)
	m.table = table{
		resolver: resolver{known: map[question]*outcome{}, usedLinks: map[int]bool{}},
		change:   e.Change, log: log, entries: map[fib.Key]entry{}, users: map[uint32]int{}, problems: map[fib.Key]string{},
	}
	if err := m.events.subscribe(); err != nil {
		return nil, err
	}
	err := m.catchUp()
	for try := 0; errors.Is(err, netlink.ErrDumpInterrupted) && try < 100; try++ {
		err = m.catchUp()
	}
	if m.rereads.Store(0); err != nil {
		m.events.close()
		return nil, err
	}
	return m, nil
}

func (m *mirror) readLinksAgain() {
	select {
	case m.again <- struct{}{}:
	default:
	}
}

func (m *mirror) run(ctx context.Context) {
	var listening sync.WaitGroup
	defer listening.Wait()
	listening.Go(func() { m.events.listen(ctx) })
	var caughtUp time.Time
	for failed := (<-chan time.Time)(nil); ; caughtUp = time.Now() {
		select {
		case <-ctx.Done():
			return
		case <-failed:
		case <-m.again:
			m.staleLinks = true
		case <-m.check:
			m.check, m.staleRoutes = nil, true
		case message := <-m.events.messages:
			m.take(message)
			time.Sleep(time.Until(caughtUp.Add(gather)))
		}
		// What waits is older than any read, so it goes first. What is still in the socket is taken after.
		for n := len(m.events.messages); n > 0; n-- {
			m.take(<-m.events.messages)
		}
		failed = nil
		if err := m.catchUp(); errors.Is(err, netlink.ErrDumpInterrupted) {
			failed = time.After(time.Millisecond)
		} else if err != nil && !errors.Is(err, engine.ErrStopped) {
			m.log.Warn().Err(err).Msg("Linux's changes cannot be followed just now; pcnd forwards as before, and keeps trying")
			failed = time.After(retry)
		}
	}
}

func (m *mirror) take(message syscall.NetlinkMessage) {
	t, data := &m.table, message.Data
	switch kind := message.Header.Type; kind {
	case unix.RTM_NEWROUTE, unix.RTM_DELROUTE:
		if k, c, ok := parseRoute(data); ok && !t.follow(k, c, kind == unix.RTM_DELROUTE, message.Header.Flags) {
			m.staleRoutes, m.doubted = true, true
		}
	case unix.RTM_NEWNEXTHOP:
		id, n := parseNexthop(data)
		old, had := t.nexthops[id]
		if had && !reflect.DeepEqual(old, n) {
			_, wasBlackhole := t.expand(id, 1) // which lends its routes that type
			m.staleObjects, m.staleRoutes = true, m.staleRoutes || wasBlackhole
		}
		m.staleObjects = m.staleObjects || !had && t.users[id] > 0
		t.nexthops[id], t.usedLinks[n.index] = n, true
	case unix.RTM_DELNEXTHOP: // its IPv4 routes go without a word
		id, _ := parseNexthop(data)
		m.staleRoutes = m.staleRoutes || t.users[id] > 0
		delete(t.nexthops, id)
		clear(t.known) // its number may be used again
	case unix.RTM_NEWNEIGH, unix.RTM_DELNEIGH:
		if n, ok := t.links.neighbour(data, kind == unix.RTM_DELNEIGH); ok {
			m.engine.Slow.Mirror(m.engine.Clock(), []slowpath.HostNeighbour{n}, false)
		}
	case unix.RTM_NEWLINK, unix.RTM_DELLINK:
		info := nl.DeserializeIfInfomsg(data)
		if index := int(info.Index); info.Family == unix.AF_UNSPEC {
			flags, heard := m.heard[index]
			m.touchLink(index, kind == unix.RTM_DELLINK || !heard || info.Flags&stateFlags != flags)
			if m.heard[index] = info.Flags & stateFlags; kind == unix.RTM_DELLINK {
				delete(m.heard, index)
			}
		}
	case unix.RTM_NEWADDR, unix.RTM_DELADDR: // routes go with an address, and dead paths return with one
		info := nl.DeserializeIfAddrmsg(data)
		m.touchLink(int(info.Index), info.Family == unix.AF_INET || kind == unix.RTM_DELADDR || info.Scope == unix.RT_SCOPE_LINK)
	case unix.RTM_NEWNETCONF: // ignore_routes_with_linkdown decides which paths are dead
		const netconfIndex, netconfIgnoreLinkDown = 1, 6
		index := 0
		for kind, a := range attributes(data[min(4, len(data)):]) {
			if kind == netconfIndex {
				index = int(int32(numberOf(a)))
			}
			m.staleRoutes = m.staleRoutes || kind == netconfIgnoreLinkDown && (index < 0 || t.usedLinks[index])
		}
	case unix.NLMSG_OVERRUN:
		m.overflows.Add(1)
		clear(m.heard)
		m.staleLinks, m.staleRoutes, m.doubted = true, true, true
	}
}

// touchLink takes a change to an interface, after which Linux may have changed its routes in silence.
func (m *mirror) touchLink(index int, silent bool) {
	m.staleLinks = true
	if silent {
		m.suspects[index] = true
	}
}

func (m *mirror) catchUp() error {
	t := &m.table
	if m.staleLinks {
		if err := m.readLinks(); err != nil {
			return err
		}
		m.staleLinks = false
	}
	if len(m.suspects) > 0 && !m.staleRoutes {
		for _, k := range t.touched { // these may use them too
			t.best(k, t.entries[k])
		}
	}
	for index := range m.suspects {
		m.staleRoutes = m.staleRoutes || t.usedLinks[index]
	}
	clear(m.suspects)
	if m.staleRoutes {
		if err := m.readRoutes(); err != nil {
			return err
		}
		m.staleRoutes = false
	} else if m.staleObjects {
		t.reconsider()
	}
	m.staleObjects = false
	return t.flush()
}

func (m *mirror) readLinks() error {
	t := &m.table
	all, err := readLinks(m.portOf)
	if err != nil {
		return err
	}
	hosts, err := all.readHosts()
	if err != nil {
		return err
	}
	if !reflect.DeepEqual(hosts, m.hosts) {
		if err := m.engine.SetHosts(hosts); err != nil {
			return err
		}
		m.hosts = hosts
	}
	for index := range t.usedLinks {
		if was, is := t.links[index], all[index]; was != is {
			m.staleRoutes = true
		}
	}
	t.links = all
	m.links.Store(&all)

	var neighbours []slowpath.HostNeighbour
	err = dump(unix.RTM_GETNEIGH, unix.RTM_NEWNEIGH, unix.SizeofNdMsg, func(message []byte) {
		if n, ok := all.neighbour(message, false); ok {
			neighbours = append(neighbours, n)
		}
	})
	if err == nil {
		m.engine.Slow.Mirror(m.engine.Clock(), neighbours, true)
	}
	return err
}

func (m *mirror) readRoutes() error {
	t := &m.table
	// Linux tells of a change before it has made all of it, under a lock that this request waits for.
	if _, err := netlink.LinkByIndex(1); err != nil {
		return err
	}
	nexthops := map[uint32]nexthop{}
	err := dump(unix.RTM_GETNEXTHOP, unix.RTM_NEWNEXTHOP, unix.SizeofNhmsg, func(message []byte) {
		id, n := parseNexthop(message)
		nexthops[id] = n
	})
	if err != nil && !errors.Is(err, unix.EOPNOTSUPP) {
		return err
	}
	t.nexthops = nexthops
	m.rereads.Add(1)

	// A list of IPv6 routes that is made while they change can miss others.
	disturbed := func() bool { return len(m.events.messages) > 0 && m.checks < mostChecks }
	kept, err := t.replace(func(add func(fib.Key, candidate)) error {
		return dump(unix.RTM_GETROUTE, unix.RTM_NEWROUTE, unix.SizeofRtMsg, func(message []byte) {
			if k, c, ok := parseRoute(message); ok {
				add(k, c)
			}
		})
	}, disturbed)
	if kept > 0 || m.doubted && disturbed() {
		m.checks, m.check = m.checks+1, time.After(checkAfter)
	} else if err == nil {
		m.checks, m.check, m.doubted = 0, nil, false
	}
	return err
}
