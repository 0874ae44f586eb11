package slowpath

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"pcnd/internal/config"
)

// Settings are the parts of a config that a Path uses.
type Settings struct {
	Ports      []config.Port
	Neighbours []config.Neighbour
	MPLS       config.MPLS
	ICMP       config.ICMP
}

// SettingsOf picks them.
func SettingsOf(c *config.Config) Settings {
	return Settings{c.Ports, c.Neighbours, c.MPLS, c.ICMP}
}

// Configure applies settings, with the MAC of each port.
func (p *Path) Configure(now time.Duration, cfg Settings, macs []config.MAC) {
	old := p.cfg
	p.now, p.cfg = now, cfg

	samePorts := slices.EqualFunc(old.Ports, cfg.Ports, func(a, b config.Port) bool { return equal(a.Addresses, b.Addresses) })
	if !samePorts || !slices.Equal(p.macs, macs) {
		p.macs = slices.Clone(macs)
		p.renumber()
	}
	if !equal(old.Neighbours, cfg.Neighbours) {
		p.setStatic(cfg.Neighbours)
	}
}

// equal is cheap if a and b are one slice, as a Config is never changed.
func equal[T comparable](a, b []T) bool {
	return len(a) == len(b) && (len(a) == 0 || &a[0] == &b[0] || slices.Equal(a, b))
}

// SetNextHop says that routes or labels have begun to lead to a neighbour, or have ceased to.
func (p *Path) SetNextHop(n Neighbour, used bool) {
	step := 1
	if p.vias[n] = true; !used {
		delete(p.vias, n)
		step = -1
	}
	if e := p.table.entries[n]; e != nil && e.state == incomplete {
		p.table.setEvictable(e, !used)
	}
	if !n.Addr.Is6() {
		return
	}
	// On a link with no IPv6 address, the first such next hop brings one and the last takes it away.
	on := link{n.Port, n.VLAN}
	before := p.ipv6Vias[on]
	p.ipv6Vias[on] += step
	isIPv6 := func(a config.Address) bool { return a.VLAN == n.VLAN && a.Prefix.Addr().Is6() }
	if min(before, before+step) == 0 && p.hasPort(n.Port) && !slices.ContainsFunc(p.cfg.Ports[n.Port].Addresses, isIPv6) {
		p.renumber()
	}
}

// renumber rebuilds the interfaces, and forgets what no longer suits them.
func (p *Path) renumber() {
	old := p.addresses
	p.addresses = newAddresses(p.cfg.Ports, p.macs, p.ipv6Vias)
	for on, i := range p.addresses.byLink {
		if was := old.byLink[on]; was != nil {
			i.tpid = was.tpid
		}
	}

	for _, e := range p.table.sorted() {
		if e.state == static || p.hasHost(e.Port) {
			continue
		}
		was, is := old.interfaceOf(e.Neighbour), p.addresses.interfaceOf(e.Neighbour)
		if !p.resolvable(e.Neighbour) || was.onLink(e.Addr) && !is.onLink(e.Addr) {
			p.remove(e)
		}
	}
	maps.DeleteFunc(p.announced, func(n Neighbour, mac config.MAC) bool {
		i := p.addresses.interfaceOf(n)
		return i == nil || i.mac != mac || !i.has(n.Addr)
	})
	p.unannounced = true
}

func (p *Path) setStatic(neighbours []config.Neighbour) {
	wanted := make(map[Neighbour]bool, len(neighbours))
	for _, n := range neighbours {
		wanted[Neighbour{n.Port, n.VLAN, n.Addr}] = true
	}
	for key, e := range p.table.entries {
		if e.state == static && !wanted[key] && !p.hasHost(key.Port) {
			p.remove(e)
		}
	}
	p.statics = make(map[station][]*entry, len(neighbours))
	for _, n := range neighbours {
		e, at := p.table.makeStatic(Neighbour{n.Port, n.VLAN, n.Addr}), station{link{n.Port, n.VLAN}, n.MAC}
		p.statics[at] = append(p.statics[at], e)
		p.stopSoliciting(e)
		p.setMAC(e, n.MAC, cmp.Or(e.tpid, defaultTPID))
		if !e.installed {
			p.log.Warn().Stringer("address", n.Addr).
				Msg("no room in the dataplane for a static neighbour, so its packets take the slow path; configure fewer")
		}
	}
}

// Announce sends a gratuitous ARP or an unsolicited advertisement (RFC 5227
// 2.3, RFC 4861 7.2.6) for each address that has not had one.
func (p *Path) Announce(now time.Duration) {
	p.now = now
	if !p.unannounced {
		return
	}
	p.unannounced = false
	for _, i := range p.addresses.interfaces {
		for _, prefix := range i.prefixes {
			own := i.neighbour(prefix.Addr())
			if _, done := p.announced[own]; done || p.hasHost(i.port) {
				continue
			}
			var sent bool
			if own.Addr.Is4() {
				sent = p.requestARP(i, broadcastMAC, own.Addr, own.Addr)
			} else {
				sent = p.advertise(i, multicastMAC(allNodes), allNodes, own.Addr, 0)
			}
			p.count(&p.counters.Announcements, sent)
			if sent {
				p.announced[own] = i.mac
			} else {
				p.unannounced = true
			}
		}
	}
}
