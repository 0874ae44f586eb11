package slowpath

import (
	"net/netip"
	"slices"

	"pcnd/internal/config"
)

type link struct {
	port int
	vlan uint16
}

// iface is the node's presence on one link.
type iface struct {
	link
	mac      config.MAC
	tpid     uint16         // of the tag that a neighbour last used
	prefixes []netip.Prefix // host bits kept
}

// addresses indexes the node's own addresses.
type addresses struct {
	interfaces []*iface // in the order of the config
	byLink     map[link]*iface
	global     map[netip.Addr]bool
	broadcast  map[netip.Addr]bool
}

func newAddresses(ports []config.Port, macs []config.MAC, ipv6Vias map[link]int) addresses {
	a := addresses{byLink: map[link]*iface{}, global: map[netip.Addr]bool{}, broadcast: map[netip.Addr]bool{}}
	hasIPv6 := map[link]bool{}
	for port := range ports {
		for _, address := range ports[port].Addresses {
			on := link{port, address.VLAN}
			i := a.byLink[on]
			if i == nil {
				i = &iface{link: on, mac: ports[port].MAC, tpid: defaultTPID}
				if port < len(macs) {
					i.mac = macs[port]
				}
				a.byLink[on] = i
				a.interfaces = append(a.interfaces, i)
			}
			a.add(i, address.Prefix)
			hasIPv6[on] = hasIPv6[on] || address.Prefix.Addr().Is6()
		}
	}
	for _, i := range a.interfaces {
		// A link-local next hop needs an address to be solicited from.
		if derived := linkLocalOf(i.mac); (hasIPv6[i.link] || ipv6Vias[i.link] > 0) && !i.has(derived) {
			a.add(i, netip.PrefixFrom(derived, 64))
		}
	}
	return a
}

func (a *addresses) add(i *iface, prefix netip.Prefix) {
	i.prefixes = append(i.prefixes, prefix)
	addr := prefix.Addr()
	if !addr.IsLinkLocalUnicast() {
		a.global[addr] = true
	}
	// RFC 1812 4.2.3.1 has both forms of broadcast; RFC 3021 spares a /31.
	if addr.Is4() && prefix.Bits() < 31 {
		last := addr.As4()
		be.PutUint32(last[:], be.Uint32(last[:])|^uint32(0)>>prefix.Bits())
		a.broadcast[netip.AddrFrom4(last)] = true
		if first := prefix.Masked().Addr(); first != addr {
			a.broadcast[first] = true
		}
	}
}

// linkLocalOf returns the modified EUI-64 address of RFC 4291 appendix A.
func linkLocalOf(m config.MAC) netip.Addr {
	return netip.AddrFrom16([16]byte{0xfe, 0x80, 8: m[0] ^ 2, m[1], m[2], 0xff, 0xfe, m[3], m[4], m[5]})
}

func (a *addresses) interfaceOf(n Neighbour) *iface { return a.byLink[link{n.Port, n.VLAN}] }

// arrival returns the interface that received a frame, or nil.
func (a *addresses) arrival(f frame) *iface {
	vlan, ok := f.vlan()
	if !ok {
		return nil
	}
	return a.byLink[link{f.port, vlan}]
}

// own reports whether addr means this node on interface i, which may be nil.
func (a *addresses) own(i *iface, addr netip.Addr) bool { return a.global[addr] || i.has(addr) }

// host reports whether addr can name a single host (RFC 1812 5.3.7).
func (a *addresses) host(addr netip.Addr) bool {
	if addr.Is4() {
		if first := addr.As4()[0]; first == 0 || first >= 240 || a.broadcast[addr] {
			return false
		}
	}
	return !addr.Is4In6() && (addr.IsGlobalUnicast() || addr.IsLinkLocalUnicast())
}

func (i *iface) neighbour(addr netip.Addr) Neighbour { return Neighbour{i.port, i.vlan, addr} }

func (i *iface) has(addr netip.Addr) bool {
	return i != nil && slices.ContainsFunc(i.prefixes, func(p netip.Prefix) bool { return p.Addr() == addr })
}

func (i *iface) onLink(addr netip.Addr) bool {
	return i != nil && slices.ContainsFunc(i.prefixes, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// source returns the address that best suits a peer: one of its subnet, else a
// global one, else any of its family. It is invalid if there is none.
func (i *iface) source(peer netip.Addr) (best netip.Addr) {
	if i == nil {
		return best
	}
	for _, p := range i.prefixes {
		switch addr := p.Addr(); {
		case p.Contains(peer):
			return addr
		case addr.Is4() != peer.Is4():
		case !best.IsValid(), best.IsLinkLocalUnicast() && !addr.IsLinkLocalUnicast():
			best = addr
		}
	}
	return best
}

// globalSource returns a global address for a peer, of the given port if it has one.
func (a *addresses) globalSource(port int, peer netip.Addr) (best netip.Addr) {
	bestRank := -1
	for _, i := range a.interfaces {
		addr, rank := i.source(peer), 0
		if i.port == port {
			rank = 1
			if i.onLink(peer) {
				rank = 2
			}
		}
		if addr.IsGlobalUnicast() && rank > bestRank {
			best, bestRank = addr, rank
		}
	}
	return best
}
