package slowpath

import (
	"time"

	"pcnd/internal/config"
)

// On a port with a host, Linux speaks ARP and neighbour discovery, and the table follows Linux's.

// HostNeighbour is one of Linux's. Without a MAC, it is one that Linux has lost.
type HostNeighbour struct {
	Neighbour
	MAC                  config.MAC
	TPID                 uint16
	Permanent, Reachable bool
}

func (p *Path) hasHost(port int) bool { return p.hasPort(port) && p.cfg.Ports[port].Host != "" }

// Mirror takes Linux's word for some neighbours. With all, it has no others.
func (p *Path) Mirror(now time.Duration, neighbours []HostNeighbour, all bool) {
	p.now = now
	named := make(map[Neighbour]bool, len(neighbours))
	for _, n := range neighbours {
		named[n.Neighbour] = true
		p.mirror(n)
	}
	if !all {
		return
	}
	for n, e := range p.table.entries {
		if p.hasHost(n.Port) && !named[n] && e.state != incomplete {
			p.remove(e)
		}
	}
}

func (p *Path) mirror(n HostNeighbour) {
	e, lost := p.table.entries[n.Neighbour], !isStation(n.MAC)
	if e != nil && e.state != incomplete && (lost || e.state == static && !n.Permanent) {
		p.remove(e)
		e = nil
	}
	switch {
	case lost: // an open question runs its course
		return
	case n.Permanent:
		e = p.table.makeStatic(n.Neighbour)
	default:
		if e == nil {
			e = p.add(n.Neighbour, false)
		}
		if e == nil {
			return
		}
		if e.state == incomplete {
			p.table.schedule(e, p.now+reachableTime)
		}
		if e.state = stale; n.Reachable {
			e.state = reachable
		}
		p.table.setEvictable(e, false)
	}
	p.stopSoliciting(e)
	p.setMAC(e, n.MAC, n.TPID)
}

// askHost is solicit for a port with a host. Linux sees no transit traffic, so it would never confirm a next hop by itself.
func (p *Path) askHost(e *entry) {
	if p.dp.AskHost(e.Neighbour); e.state != incomplete {
		p.stopSoliciting(e) // Linux says when it gives up
		p.table.schedule(e, p.now+reachableTime)
	}
}
