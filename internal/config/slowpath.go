package config

import (
	"net/netip"

	"pcnd/internal/config/schema"
	"pcnd/internal/config/tree"
)

// Neighbour is a static ARP or neighbour discovery entry.
type Neighbour struct {
	Port int
	VLAN uint16
	Addr netip.Addr
	MAC  MAC
}

type neighbourSpec struct {
	schema.Located
	hop hopSpec
	mac MAC
}

var neighbourSchema = schema.Mapping(func(k *schema.Keys, n *neighbourSpec) {
	k.Required("address", hostAddress.Into(&n.hop.via), "the neighbour's IP address")
	k.Required("mac", macAddress.Into(&n.mac), "the neighbour's MAC address")
	k.Optional("port", NameText.Into(&n.hop.port), "the port that it is on")
	k.Optional("vlan", vlanID.Into(&n.hop.vlan), "the VLAN that it is on")
})

func (r *resolver) neighbours() {
	seen := tree.Owners[scoped]{}
	for _, s := range r.spec.neighbours {
		if !s.Valid("address") {
			continue
		}
		hop, ok := r.nextHop(s.Node, s.hop, "address")
		if !ok {
			continue
		}
		if port := &r.c.Ports[hop.Port]; port.Host != "" {
			r.Refuse(s.At("port"), "port %s has Linux's neighbours; remove this one, and add it with ip neighbour add", tree.Quote(port.Name))
		}
		if first := seen.Claim(scoped{hop.Via, link{hop.Port, hop.VLAN}}, s.Node); first != nil {
			r.Refuse(s.At("address"), "%s is also %s; keep only one", hop.Via, first.Mention())
		}
		r.c.Neighbours = append(r.c.Neighbours, Neighbour{Port: hop.Port, VLAN: hop.VLAN, Addr: hop.Via, MAC: s.mac})
	}
}

// ICMP holds the settings of the slow path.
type ICMP struct {
	Sources []netip.Addr // for errors about frames on wires; at most one for each family
	Rate    int          // packets a second that one port may hand to the slow path, for each kind
}

var icmpSchema = schema.Mapping(func(k *schema.Keys, i *ICMP) {
	k.Optional("source", schema.ListOf(hostAddress, 0).Into(&i.Sources), "the source of errors about frames on wires")
	k.Default("rate", schema.Integer[int](1, 1_000_000).Into(&i.Rate), "1000", "packets a second to the slow path, for each port and kind")
})

func (r *resolver) icmpSources() {
	if !r.spec.Get("icmp").Valid("source") {
		return
	}
	items := r.spec.Get("icmp").Get("source").Items()
	first := map[bool]int{}
	for i, a := range r.c.ICMP.Sources {
		if j, taken := first[a.Is4()]; taken {
			r.Refuse(items[i], "%s is of the same family as %s; keep one IPv4 and one IPv6 address", a, r.c.ICMP.Sources[j])
			continue
		}
		first[a.Is4()] = i
	}
}
