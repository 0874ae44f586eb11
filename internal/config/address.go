package config

import (
	"net/netip"
	"slices"

	"pcnd/internal/config/schema"
	"pcnd/internal/config/tree"
)

// Address is one of the node's own addresses, with the length of its subnet.
type Address struct {
	Prefix netip.Prefix // host bits kept
	VLAN   uint16       // 0 is untagged
}

type addressSpec struct {
	schema.Located
	Address
}

var addressSchema = schema.Mapping(func(k *schema.Keys, a *addressSpec) {
	k.Required("address", interfaceAddress.Into(&a.Prefix), "the address, with its subnet's length")
	k.Optional("vlan", vlanID.Into(&a.VLAN), "its VLAN; 0 is untagged")
})

// link is one VLAN of a routed port.
type link struct {
	port int
	vlan uint16
}

// scoped is an address that is unique on its link if link-local, else on the node.
type scoped struct {
	addr netip.Addr
	on   link
}

func linkLocal(a netip.Addr) bool { return a.Is6() && a.IsLinkLocalUnicast() }

func scope(a netip.Addr, on link) scoped {
	if linkLocal(a) {
		return scoped{a, on}
	}
	return scoped{addr: a}
}

type subnet struct {
	link
	from *tree.Node
}

// links indexes the node's addresses, so that finding a next hop costs the
// same however many there are.
type links struct {
	subnets map[netip.Prefix]subnet
	lengths []int // of the subnets, ascending
	own     tree.Owners[scoped]
	vlans   [MaxPorts][]uint16 // by port
	partial bool               // an address was refused, so a next hop may wrongly seem off-link
}

// find returns the longest connected subnet that holds a and whose link is wanted.
func (l *links) find(a netip.Addr, wanted func(link) bool) (netip.Prefix, link, bool) {
	for _, bits := range slices.Backward(l.lengths) {
		if bits > a.BitLen() {
			continue
		}
		p := netip.PrefixFrom(a, bits).Masked()
		if s, ok := l.subnets[p]; ok && wanted(s.link) {
			return p, s.link, true
		}
	}
	return netip.Prefix{}, link{}, false
}

func (r *resolver) addresses(port int) {
	s, p, l := &r.spec.ports[port], &r.c.Ports[port], &r.links
	l.partial = l.partial || s.Invalid("addresses") || s.Invalid("vlan") || s.Bad && len(s.addresses) == 0
	if s.vlan != 0 && len(s.addresses) == 0 && !s.Bad {
		r.Refuse(s.At("vlan"), "applies only to a port's addresses; add addresses or remove it (a wire carries every VLAN)")
	}
	for _, a := range s.addresses {
		if a.Bad {
			continue
		}
		if !a.Has("vlan") {
			a.VLAN = s.vlan
		}
		on := link{port, a.VLAN}
		if !slices.Contains(l.vlans[port], a.VLAN) {
			if len(l.vlans[port]) == MaxPortVLANs {
				r.Refuse(a.Node, "the port has more than %d VLANs; move some to another port", MaxPortVLANs)
				l.partial = true
				continue
			}
			l.vlans[port] = append(l.vlans[port], a.VLAN)
		}
		p.Addresses = append(p.Addresses, a.Address)
		if first := l.own.Claim(scope(a.Prefix.Addr(), on), a.Node); first != nil {
			r.Refuse(a.Node, "%s is also %s; keep only one", a.Prefix.Addr(), first.Mention())
			l.partial = true
		} else if !linkLocal(a.Prefix.Addr()) {
			r.connect(a.Prefix.Masked(), subnet{on, a.Node})
		}
	}
}

func (r *resolver) connect(p netip.Prefix, s subnet) {
	l := &r.links
	if first, taken := l.subnets[p]; !taken {
		l.subnets[p] = s
	} else if first.link != s.link {
		r.Refuse(s.from, "subnet %s is also on %s; give each port and VLAN its own subnet", p, first.from.Mention())
		l.partial = true
	}
	if i, found := slices.BinarySearch(l.lengths, p.Bits()); !found {
		l.lengths = slices.Insert(l.lengths, i, p.Bits())
	}
}
