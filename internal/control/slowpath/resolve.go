package slowpath

import (
	"slices"
	"time"

	"pcnd/internal/config"
)

// RFC 4861 10; ARP follows the same.
const (
	maxSolicit    = 3
	retransTimer  = time.Second
	reachableTime = 30 * time.Second
)

const (
	maxHeldPackets = 32      // for one neighbour; traceroute sends 16 probes at once
	maxHeldBytes   = 4 << 20 // the last quarter is for configured next hops
	tickBudget     = 256     // timers in one Tick, so that a full table's probes are spread out
)

type heldPacket struct {
	port  int // of arrival
	frame []byte
	quiet bool
}

// resolvable reports whether n is another host, on a link where the node can ask for it.
func (p *Path) resolvable(n Neighbour) bool {
	i := p.addresses.interfaceOf(n)
	return p.addresses.host(n.Addr) && (p.hasHost(n.Port) || i.source(n.Addr).IsValid()) && !p.addresses.own(i, n.Addr)
}

func (p *Path) resolve(punt Punt) {
	if len(punt.Frame) < ethLen {
		p.counters.Abandoned++
		return
	}
	e := p.table.entries[punt.Neighbour]
	if e == nil && p.resolvable(punt.Neighbour) {
		if e = p.add(punt.Neighbour, false); e != nil {
			p.solicit(e)
		}
	}
	switch {
	case e == nil:
		p.counters.Abandoned++
	case e.state == incomplete:
		p.hold(e, punt)
	default: // it was on its way here when the answer came, or the dataplane had no room
		p.setMAC(e, e.mac, e.tpid)
		p.release(e, slices.Clone(punt.Frame))
	}
}

func (p *Path) hold(e *entry, punt Punt) {
	limit := maxHeldBytes
	if !p.vias[e.Neighbour] {
		limit -= maxHeldBytes / 4
	}
	// RFC 4861 7.2.2: the new arrival replaces the oldest.
	if len(e.held) == maxHeldPackets {
		p.table.heldBytes -= len(e.held[0].frame)
		e.held = slices.Delete(e.held, 0, 1)
		p.counters.Held--
		p.counters.Abandoned++
	}
	if p.table.heldBytes+len(punt.Frame) > limit {
		p.counters.Abandoned++
		return
	}
	e.held = append(e.held, heldPacket{punt.Port, slices.Clone(punt.Frame), punt.Quiet})
	p.table.heldBytes += len(punt.Frame)
	p.counters.Held++
}

// takeHeld empties e's queue. The caller counts each packet's fate.
func (p *Path) takeHeld(e *entry) []heldPacket {
	held := e.held
	e.held = nil
	for _, h := range held {
		p.table.heldBytes -= len(h.frame)
		p.counters.Held--
	}
	return held
}

func (p *Path) release(e *entry, frame []byte) {
	copy(frame, e.mac[:])
	if e.VLAN != 0 {
		be.PutUint16(frame[macsLen:], e.tpid)
	}
	if p.dp.Transmit(e.Port, frame) {
		p.counters.Released++
	} else {
		p.counters.Abandoned++
	}
}

// setMAC sends what waited for e, and only then lets the dataplane overtake it.
func (p *Path) setMAC(e *entry, mac config.MAC, tpid uint16) {
	changed := e.mac != mac || e.tpid != tpid
	e.mac, e.tpid = mac, tpid
	for _, h := range p.takeHeld(e) {
		p.release(e, h.frame)
	}
	if e.installed && !changed {
		return
	}
	installed := p.dp.SetNeighbour(e.Neighbour, mac, tpid)
	if !installed {
		p.counters.TableFull++
		if e.installed {
			p.dp.DeleteNeighbour(e.Neighbour) // or it would keep the old MAC
		}
	}
	e.installed = installed
}

// learn records a MAC that a neighbour gave. Only an answer confirms that it
// hears the node (RFC 4861 7.3.1).
func (p *Path) learn(i *iface, e *entry, mac config.MAC, confirmed bool) {
	p.learnTPID(station{i.link, mac}, i.tpid)
	if e.state == static || !confirmed && e.state != incomplete && e.mac == mac && e.tpid == i.tpid {
		return
	}
	if confirmed || e.state == incomplete {
		p.stopSoliciting(e)
		p.table.schedule(e, p.now+reachableTime)
	}
	e.state = stale
	if confirmed {
		e.state = reachable
		p.table.setUnsolicited(e, false)
	}
	p.table.setEvictable(e, false)
	p.setMAC(e, mac, i.tpid)
}

// learnRequester records the sender of a request for one of i's addresses.
func (p *Path) learnRequester(i *iface, n Neighbour, mac config.MAC) {
	e := p.table.entries[n]
	if e == nil && i.onLink(n.Addr) && p.resolvable(n) {
		e = p.add(n, true)
	}
	if e != nil {
		p.learn(i, e, mac, false)
	}
}

// solicit asks for e: everyone while it is incomplete, else its last MAC.
func (p *Path) solicit(e *entry) {
	if e.probes++; e.probes == 1 {
		p.dp.Await(e.Neighbour, true)
	}
	p.table.schedule(e, p.now+retransTimer)
	if p.hasHost(e.Port) {
		p.askHost(e)
		return
	}

	i := p.addresses.interfaceOf(e.Neighbour)
	if e.state != incomplete {
		i = i.withTPID(e.tpid)
	}
	src, dst, mac := i.source(e.Addr), e.Addr, e.mac
	if e.Addr.Is4() {
		if e.state == incomplete {
			mac = broadcastMAC
		}
		p.count(&p.counters.Solicitations, p.requestARP(i, mac, src, dst))
		return
	}
	if e.state == incomplete {
		dst = solicitedNode(e.Addr)
		mac = multicastMAC(dst)
	}
	p.count(&p.counters.Solicitations, p.sendND(i, mac, ndMessage{kind: typeNS, src: src, dst: dst, target: e.Addr}))
}

func (p *Path) stopSoliciting(e *entry) {
	if e.probes > 0 {
		e.probes = 0
		p.dp.Await(e.Neighbour, false)
	}
}

// Tick runs the timers that are due. Call it about every 100 ms.
func (p *Path) Tick(now time.Duration) {
	p.now = now
	for range tickBudget {
		if len(p.table.timers) == 0 || p.table.timers[0].due > now {
			return
		}
		e := p.table.timers[0]
		if e.probes == maxSolicit {
			for _, h := range e.held {
				p.hostUnreachable(e, h)
			}
			p.remove(e)
			continue
		}
		if e.state == reachable {
			e.state = stale
		}
		p.solicit(e)
	}
}

// Flush gives up on every held packet, and sends nothing.
func (p *Path) Flush() {
	for _, e := range p.table.entries {
		if e.state == incomplete {
			p.remove(e)
		}
	}
}
