package config

import (
	"net/netip"
	"slices"

	"pcnd/internal/config/schema"
	"pcnd/internal/config/tree"
)

// NextHop says where a packet leaves. With Port set and no Via, an IP packet
// goes straight to its destination, and an Ethernet payload leaves as it is.
type NextHop struct {
	Port int // NoPort: by the wire's other end, or a second lookup after a pop
	VLAN uint16
	Via  netip.Addr
}

// hopSpec is a next hop as written.
type hopSpec struct {
	port string
	via  netip.Addr
	vlan uint16
}

func (h *hopSpec) declare(k *schema.Keys) {
	k.Optional("port", NameText.Into(&h.port), "the port to leave by")
	k.Optional("via", hostAddress.Into(&h.via), "the next hop")
	k.Optional("vlan", vlanID.Into(&h.vlan), "the VLAN to leave on")
}

// entryHop resolves where an entry's packets leave, with labels or without.
func (r *resolver) entryHop(n *tree.Node, h hopSpec, labelled bool) NextHop {
	hop, ok := r.nextHop(n, h, "via")
	if ok && labelled && !hop.Via.IsValid() && r.routed(hop.Port) {
		r.Refuse(n, "via is missing; an encapsulated packet leaving by routed port %s needs the next hop's address", tree.Quote(h.port))
	}
	return hop
}

func (r *resolver) routed(port int) bool { return port != NoPort && r.c.Ports[port].Routed() }

// nextHop resolves the port, vlan and address keys of n, the last being named viaKey.
// It returns false if they were refused or cannot be judged.
func (r *resolver) nextHop(n *tree.Node, h hopSpec, viaKey string) (NextHop, bool) {
	hop := NextHop{Port: NoPort, VLAN: h.vlan, Via: h.via}
	if n.Bad && (n.Invalid("port") || n.Invalid(viaKey) || n.Invalid("vlan")) {
		return hop, false
	}
	var ok bool
	if h.port != "" {
		if hop.Port, ok = r.portNamed(n.At("port"), h.port); !ok {
			return hop, false
		}
	}
	routed := r.routed(hop.Port)
	switch {
	case routed && r.c.Ports[hop.Port].Host != "": // its subnets and VLANs are known only to Linux
		return hop, true
	case !h.via.IsValid() && !routed:
		if n.Has("vlan") && !r.links.partial {
			r.Refuse(n.At("vlan"), "needs via or a port with addresses, since other ports leave tags unchanged; remove it")
			return hop, false
		}
		return hop, true
	case hop.Port != NoPort && !routed:
		if !r.links.partial {
			r.Refuse(n.At(viaKey), "port %s has no addresses, so frames leave it with their MACs unchanged; remove %s, or give the port an address", tree.Quote(h.port), viaKey)
		}
		return hop, false
	}
	if h.via.IsValid() && !linkLocal(h.via) {
		ok = r.findLink(n, &hop, viaKey)
	} else {
		ok = r.chooseVLAN(n, &hop, viaKey)
	}
	if !ok {
		return hop, false
	}
	if own := r.links.own[scope(h.via, link{hop.Port, hop.VLAN})]; own != nil {
		r.Refuse(n.At(viaKey), "%s is this node's own address, %s; write the neighbour's", h.via, own.Mention())
		return hop, false
	}
	return hop, true
}

// findLink sets a hop's port and VLAN from the subnet that its address is on.
func (r *resolver) findLink(n *tree.Node, hop *NextHop, viaKey string) bool {
	tagged, at := n.Has("vlan"), n.At(viaKey)
	prefix, on, ok := r.links.find(hop.Via, func(l link) bool {
		return (hop.Port == NoPort || l.port == hop.Port) && (!tagged || l.vlan == hop.VLAN)
	})
	switch {
	case ok && namesSubnet(hop.Via, prefix):
		r.Refuse(at, "%s is the network or broadcast address of %s; write the neighbour's address", hop.Via, prefix)
	case ok:
		hop.Port, hop.VLAN = on.port, on.vlan
		return true
	case !r.links.partial:
		if _, on, ok = r.links.find(hop.Via, func(link) bool { return true }); ok {
			r.Refuse(at, "%s is on port %s, VLAN %d; correct or remove port and vlan", hop.Via, tree.Quote(r.c.Ports[on.port].Name), on.vlan)
		} else if AnyHost(r.c.Ports) {
			r.Refuse(at, "%s is on no subnet of the file's, and those of a port with host are known only to Linux; add port", hop.Via)
		} else {
			r.Refuse(at, "%s is on no connected subnet; give a port an address in its subnet", hop.Via)
		}
	}
	return false
}

// chooseVLAN settles the VLAN of a hop that no subnet identifies.
func (r *resolver) chooseVLAN(n *tree.Node, hop *NextHop, viaKey string) bool {
	if hop.Port == NoPort {
		r.Refuse(n.At(viaKey), "%s is link-local, so it could be on any link; add port", hop.Via)
		return false
	}
	vlans, port := r.links.vlans[hop.Port], &r.spec.ports[hop.Port]
	if !n.Has("vlan") {
		if hop.VLAN = port.vlan; len(vlans) == 1 {
			hop.VLAN = vlans[0]
		}
	}
	ok := slices.Contains(vlans, hop.VLAN)
	if !ok && !r.links.partial {
		r.Refuse(n.At("vlan"), "port %s has no address on VLAN %d; set vlan to one of %v", tree.Quote(port.Name), hop.VLAN, vlans)
	}
	return ok
}
