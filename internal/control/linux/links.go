package linux

import (
	"cmp"
	"maps"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"pcnd/internal/config"
	"pcnd/internal/control/engine"
	"pcnd/internal/control/slowpath"
)

// link is an interface of Linux's.
type link struct {
	name     string
	port     int // config.NoPort unless it is a host interface, or a VLAN on one
	vlan     uint16
	tpid     uint16
	flags    uint32 // those of stateFlags
	loopback bool
}

// stateFlags are those whose change makes Linux drop or revive routes.
const stateFlags = unix.IFF_UP | unix.IFF_RUNNING | unix.IFF_LOWER_UP

// links are all the interfaces, by index. It never changes.
type links map[int]link

func readLinks(portOf func(index int) int) (links, error) {
	list, err := netlink.LinkList()
	if err != nil {
		return nil, err
	}
	slices.SortFunc(list, func(a, b netlink.Link) int { return cmp.Compare(a.Attrs().Index, b.Attrs().Index) })
	all, vlans := links{}, map[int][]uint16{}
	for _, each := range list {
		a := each.Attrs()
		l := link{name: a.Name, port: portOf(a.Index), flags: a.RawFlags & stateFlags, loopback: a.Flags&net.FlagLoopback != 0}
		if v, ok := each.(*netlink.Vlan); ok && a.NetNsID < 0 && v.VlanId != 0 {
			// A port tells VLANs by their number alone, and its untagged link is one of them.
			if port := portOf(a.ParentIndex); len(vlans[port])+1 < config.MaxPortVLANs && !slices.Contains(vlans[port], uint16(v.VlanId)) {
				l.port, l.vlan, l.tpid = port, uint16(v.VlanId), uint16(v.VlanProtocol)
				vlans[port] = append(vlans[port], l.vlan)
			}
		}
		if a.MasterIndex != 0 { // in a VRF or a bridge, the main table does not apply
			l.port = config.NoPort
		}
		all[a.Index] = l
	}
	return all, nil
}

// ours returns an interface if it is one of a port's.
func (all links) ours(index int) (link, bool) {
	l, ok := all[index]
	return l, ok && l.port != config.NoPort
}

// indexOf returns 0 if there is no such interface.
func (all links) indexOf(port int, vlan uint16) int {
	for index, l := range all {
		if l.port == port && l.vlan == vlan {
			return index
		}
	}
	return 0
}

func addrOf(ip []byte) netip.Addr {
	addr, _ := netip.AddrFromSlice(ip)
	return addr
}

// readHosts reads the addresses.
func (all links) readHosts() (engine.Hosts, error) {
	h := engine.Hosts{VLANs: map[int][]uint16{}, Addresses: map[int][]config.Address{}}
	for _, index := range slices.Sorted(maps.Keys(all)) {
		if l, ok := all.ours(index); ok && l.flags&unix.IFF_UP != 0 {
			h.VLANs[l.port] = append(h.VLANs[l.port], l.vlan)
		}
	}
	list, err := netlink.AddrList(nil, netlink.FAMILY_ALL)
	for _, a := range list {
		addr := addrOf(a.IP).Unmap()
		bits, _ := a.Mask.Size()
		if l, ok := all.ours(a.LinkIndex); ok && a.Flags&unix.IFA_F_DADFAILED == 0 {
			h.Addresses[l.port] = append(h.Addresses[l.port], config.Address{Prefix: netip.PrefixFrom(addr, bits), VLAN: l.vlan})
		} else if l.loopback && addr.IsGlobalUnicast() {
			h.Loopback = append(h.Loopback, addr)
		}
	}
	return h, err
}

// neighbour reads a message about one, and reports whether it is on a port's link.
func (all links) neighbour(message []byte, deleted bool) (slowpath.HostNeighbour, bool) {
	n, err := netlink.NeighDeserialize(message)
	if err != nil || n.Family != unix.AF_INET && n.Family != unix.AF_INET6 || n.Flags&netlink.NTF_PROXY != 0 {
		return slowpath.HostNeighbour{}, false
	}
	l, ok := all.ours(n.LinkIndex)
	found := slowpath.HostNeighbour{
		Neighbour: slowpath.Neighbour{Port: l.port, VLAN: l.vlan, Addr: addrOf(n.IP)}, TPID: l.tpid,
		// A request to confirm one that is fixed, managed or another program's would make it an ordinary one.
		Permanent: n.State&(netlink.NUD_PERMANENT|netlink.NUD_NOARP) != 0 || n.Flags&netlink.NTF_EXT_LEARNED != 0 || n.FlagsExt != 0,
		Reachable: n.State&netlink.NUD_REACHABLE != 0,
	}
	if !deleted && n.State != netlink.NUD_NONE && n.State&(netlink.NUD_INCOMPLETE|netlink.NUD_FAILED) == 0 && len(n.HardwareAddr) == len(found.MAC) {
		found.MAC = config.MAC(n.HardwareAddr)
	}
	return found, ok && found.Addr.IsValid() && !found.Addr.IsMulticast()
}
