package route

// #include "route.h"
import "C"

import (
	"errors"
	"fmt"
	"reflect"
	"slices"

	"pcnd/internal/config"
)

// An entry that comes by a Change has not been through the config's checks, and workers trust it.

func (v *version) checkRoute(r *config.Route) error {
	switch {
	case r.Blackhole && (len(r.Push) > 0 || r.Paths != nil || r.Tunnel != nil || r.NextHop.Via.IsValid()):
		return errors.New("a blackhole sends nothing on; give it no labels, tunnel or next hop")
	case r.Blackhole:
		return nil
	case r.TTL > config.TTLPipe:
		return errors.New("its TTL model is unknown; use uniform or pipe")
	case r.Tunnel != nil && (len(r.Push) > 0 || r.Paths != nil):
		return errors.New("it has a tunnel beside labels or paths; keep one")
	case r.Tunnel != nil:
		i := slices.IndexFunc(v.settings.Tunnels, func(t config.Tunnel) bool { return t.Name == r.Tunnel.Name })
		if i < 0 {
			return fmt.Errorf("the file has no such tunnel as %q; add it there", r.Tunnel.Name)
		}
		r.Tunnel = &v.settings.Tunnels[i]
	}
	room := config.MaxPush
	if r.Entropy {
		room -= entropyPair
	}
	if err := v.findClass(&r.LLSP); err != nil {
		return err
	}
	return eachPath(r.Paths, r.Push, r.NextHop, func(labels []uint32, hop config.NextHop) error {
		return v.checkPath(labels, room, hop, r.Tunnel != nil)
	})
}

func (v *version) checkLabel(l *config.Label) error {
	switch {
	case !v.settings.switchesLabels():
		return errors.New("the node switches no labels; give a port an address, or write labels: [] in the file")
	case l.TTL > config.TTLPipe || int(l.Payload) >= len(payloads) || int(l.Diffserv) >= len(diffservModels) || int(l.InnerECN) >= len(innerECNs):
		return errors.New("its payload or one of its models is unknown; use those that a file can have")
	case l.ControlWord && l.Payload != config.PayloadEthernet:
		return errors.New("a control word precedes an Ethernet payload only; name that payload")
	}
	if err := v.findClass(&l.LLSP); err != nil {
		return err
	}
	return eachPath(l.Paths, l.Swap, l.NextHop, func(labels []uint32, hop config.NextHop) error {
		if err := v.checkPath(labels, config.MaxPush, hop, l.Payload == config.PayloadUnknown); err != nil {
			return err
		}
		if len(labels) == 0 && l.Payload == config.PayloadEthernet && v.routed(hop.Port) {
			return errors.New("the inner Ethernet frame leaves as it is; name a port without addresses")
		}
		return nil
	})
}

// findClass puts the file's own value in place of an L-LSP's class.
func (v *version) findClass(class **config.Class) error {
	if *class == nil {
		return nil
	}
	if (*class).Kind == config.ClassECN {
		return errors.New("an L-LSP with ECN must suit its domain, which only the file is checked for; write the entry there")
	}
	i := slices.IndexFunc(v.llsps, func(c *config.Class) bool { return reflect.DeepEqual(c, *class) })
	if i < 0 {
		return errors.New("no L-LSP in the file has its class; add one there")
	}
	*class = v.llsps[i]
	return nil
}

// eachPath checks an entry's paths, or else its own labels and next hop.
func eachPath(paths []config.Path, labels []uint32, hop config.NextHop, check func([]uint32, config.NextHop) error) error {
	if paths == nil {
		return check(labels, hop)
	}
	if len(paths) < 2 || len(paths) > config.MaxPaths {
		return fmt.Errorf("it lists %d paths; list 2 to %d, or none", len(paths), config.MaxPaths)
	}
	for i, p := range paths {
		err := check(p.Labels, p.NextHop)
		if p.NextHop.Port == config.NoPort {
			err = errors.New("it names no port; give it one")
		} else if p.Weight < 1 || p.Weight > config.MaxWeight {
			err = fmt.Errorf("its weight is %d; use 1 to %d", p.Weight, config.MaxWeight)
		}
		if err != nil {
			return fmt.Errorf("path %d: %w", i+1, err)
		}
	}
	return nil
}

func (v *version) routed(port int) bool {
	return port != config.NoPort && v.settings.Ports[port].Routed()
}

// checkPath takes encapsulated to mean that even without labels, the packet has no IP header of its own to follow.
func (v *version) checkPath(labels []uint32, room int, hop config.NextHop, encapsulated bool) error {
	if len(labels) > room {
		return fmt.Errorf("it has %d labels; use at most %d", len(labels), room)
	}
	for _, label := range labels {
		if label > config.MaxLabel || label < C.LABEL_UNRESERVED && label != C.LABEL_IPV4_NULL && label != C.LABEL_IPV6_NULL {
			return fmt.Errorf("%d cannot be sent as a label; use an explicit null or %d to %d, and leave implicit nulls out", label, C.LABEL_UNRESERVED, config.MaxLabel)
		}
	}
	switch ports := v.settings.Ports; {
	case hop.Port != config.NoPort && (hop.Port < 0 || hop.Port >= len(ports)):
		return fmt.Errorf("there is no port %d; use 0 to %d", hop.Port, len(ports)-1)
	case !v.routed(hop.Port) && (hop.Via.IsValid() || hop.VLAN != 0):
		return errors.New("a next hop's address or VLAN needs a port with addresses; name one")
	case !v.routed(hop.Port):
		return nil
	case !hop.Via.IsValid() && (encapsulated || len(labels) > 0):
		return fmt.Errorf("an encapsulated packet leaves by routed port %q; give the next hop's address", ports[hop.Port].Name)
	}
	return checkNeighbour(&v.settings.Ports[hop.Port], hop)
}

func checkNeighbour(port *config.Port, hop config.NextHop) error {
	via := hop.Via
	if via.IsValid() && (via.Zone() != "" || via.Is4In6() || !via.IsGlobalUnicast() && !via.IsLinkLocalUnicast()) {
		return fmt.Errorf("%s cannot be a next hop; give a unicast address with no zone", via)
	}
	if hop.VLAN > 4094 {
		return fmt.Errorf("there is no VLAN %d; use 0 to 4094", hop.VLAN)
	}
	if port.Host != "" { // its links are known only to Linux
		return nil
	}
	onVLAN, onLink := false, !via.IsValid() || via.Is6() && via.IsLinkLocalUnicast()
	for _, a := range port.Addresses {
		if a.VLAN != hop.VLAN {
			continue
		}
		onVLAN, onLink = true, onLink || a.Prefix.Contains(via)
		if via == a.Prefix.Addr() || via.Is4() && a.Prefix.Contains(via) && a.Prefix.Bits() < 31 && (via == a.Prefix.Masked().Addr() || !a.Prefix.Contains(via.Next())) {
			return fmt.Errorf("%s is this node's or the subnet's own address; give the neighbour's", via)
		}
	}
	switch {
	case !onVLAN:
		return fmt.Errorf("port %q has no address on VLAN %d; give it one", port.Name, hop.VLAN)
	case !onLink:
		return fmt.Errorf("%s is on no subnet of port %q; give the port an address in its subnet", via, port.Name)
	}
	return nil
}
