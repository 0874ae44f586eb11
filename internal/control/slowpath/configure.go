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
	Routes     []config.Route
	Labels     []config.Label
	HasLabels  bool
	Neighbours []config.Neighbour
	MPLS       config.MPLS
	ICMP       config.ICMP
}

// SettingsOf picks them.
func SettingsOf(c *config.Config) Settings {
	return Settings{c.Ports, c.Routes, c.Labels, c.HasLabels, c.Neighbours, c.MPLS, c.ICMP}
}

// Configure applies settings, with the MAC of each port. It is cheap
// when cfg shares its routes and labels with the last and no address changed.
func (p *Path) Configure(now time.Duration, cfg Settings, macs []config.MAC) {
	old := p.cfg
	p.now, p.cfg = now, cfg

	samePorts := slices.EqualFunc(old.Ports, cfg.Ports, func(a, b config.Port) bool {
		return a.Pseudowire == b.Pseudowire && equal(a.Addresses, b.Addresses)
	})
	sameLabels := shared(old.Labels, cfg.Labels)
	if !sameLabels {
		p.labels = make(map[uint32]*config.Label, len(cfg.Labels))
		for i := range cfg.Labels {
			p.labels[cfg.Labels[i].In] = &cfg.Labels[i]
		}
	}
	changed := !samePorts || !slices.Equal(p.macs, macs)
	if !samePorts || !sameLabels || !shared(old.Routes, cfg.Routes) {
		vias := nextHops(cfg)
		changed = changed || !maps.Equal(vias, p.vias)
		p.vias = vias
	}
	if changed {
		p.macs = slices.Clone(macs)
		p.renumber()
	}
	if !equal(old.Neighbours, cfg.Neighbours) {
		p.setStatic(cfg.Neighbours)
	}
}

// shared reports whether a and b are one slice. A Config is never changed, so they are then equal.
func shared[T any](a, b []T) bool { return len(a) == len(b) && (len(a) == 0 || &a[0] == &b[0]) }

func equal[T comparable](a, b []T) bool { return shared(a, b) || slices.Equal(a, b) }

func nextHops(cfg Settings) map[Neighbour]bool {
	vias := map[Neighbour]bool{}
	var last config.NextHop
	add := func(hop config.NextHop) {
		if hop != last && hop.Via.IsValid() {
			vias[Neighbour{hop.Port, hop.VLAN, hop.Via}] = true
			last = hop
		}
	}
	for i := range cfg.Routes {
		add(cfg.Routes[i].NextHop)
	}
	for i := range cfg.Labels {
		add(cfg.Labels[i].NextHop)
	}
	for i := range cfg.Ports {
		if pw := cfg.Ports[i].Pseudowire; pw != nil {
			add(pw.NextHop)
		}
	}
	return vias
}

// renumber rebuilds the interfaces, and forgets what no longer suits them.
func (p *Path) renumber() {
	old := p.addresses
	p.addresses = newAddresses(p.cfg.Ports, p.macs, p.vias)
	for on, i := range p.addresses.byLink {
		if was := old.byLink[on]; was != nil {
			i.tpid = was.tpid
		}
	}

	for _, e := range p.table.sorted() {
		if e.state == static {
			continue
		}
		was, is := old.interfaceOf(e.Neighbour), p.addresses.interfaceOf(e.Neighbour)
		if !p.resolvable(e.Neighbour) || was.onLink(e.Addr) && !is.onLink(e.Addr) {
			p.remove(e)
		} else if e.state == incomplete {
			p.table.setEvictable(e, !p.vias[e.Neighbour])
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
		if e.state == static && !wanted[key] {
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
			if _, done := p.announced[own]; done {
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
