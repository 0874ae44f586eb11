package linux

import (
	"encoding/binary"
	"iter"
	"net/netip"
	"unique"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"pcnd/internal/fastpath/fib"
)

// The library's routes lack nexthop objects, and cost a dozen allocations each, so these two
// kinds of message are read here.

const rtaNexthopID = 30 // RTA_NH_ID

var native = binary.NativeEndian

// attributes yields each one's type and the whole of it, which is four bytes and then its value.
func attributes(b []byte) iter.Seq2[uint16, []byte] {
	return func(yield func(uint16, []byte) bool) {
		for len(b) >= unix.SizeofRtAttr {
			size := int(native.Uint16(b))
			if size < unix.SizeofRtAttr || size > len(b) || !yield(native.Uint16(b[2:])&nl.NLA_TYPE_MASK, b[:size]) {
				return
			}
			b = b[min(aligned(size), len(b)):]
		}
	}
}

func aligned(size int) int { return (size + 3) &^ 3 }

func valueOf(attribute []byte) []byte { return attribute[unix.SizeofRtAttr:] }

// numberOf reads an attribute of 16 or 32 bits.
func numberOf(attribute []byte) uint32 {
	var word [4]byte
	copy(word[:], valueOf(attribute))
	return native.Uint32(word[:])
}

// target is all that a route says besides its place in the table. Equal ones share their memory.
// It is a type, a byte of RTNH_F_ flags and two of padding, and then the attributes that tell the way.
type target = unique.Handle[string]

// objectOf returns the nexthop object that a target names, or 0.
func objectOf(t target) uint32 {
	for kind, a := range attributes([]byte(t.Value()[4:min(12, len(t.Value()))])) {
		if kind == rtaNexthopID {
			return numberOf(a)
		}
	}
	return 0
}

// Linux takes the route of the lowest class, and of those the one with the lowest metric.
const (
	inLocal   = 0 << 32
	inMain    = 1 << 32
	selective = 2 << 32 // it applies only to some sources or TOS values
)

// candidate is one of Linux's routes for a prefix or label.
type candidate struct {
	rank   uint64 // class and metric
	target target
}

// parseRoute returns false for a route that has no bearing on forwarding.
func parseRoute(message []byte) (k fib.Key, c candidate, ok bool) {
	if len(message) < unix.SizeofRtMsg {
		return k, c, false
	}
	m := nl.DeserializeRtMsg(message)
	table, dst := uint32(m.Table), []byte(nil)
	way := append(make([]byte, 0, 128), m.Type, uint8(m.Flags)&unix.RTNH_F_DEAD, 0, 0)
	var object []byte
	for kind, a := range attributes(message[unix.SizeofRtMsg:]) {
		switch kind {
		case unix.RTA_TABLE:
			table = numberOf(a)
		case unix.RTA_DST:
			dst = valueOf(a)
		case unix.RTA_PRIORITY:
			c.rank = uint64(numberOf(a))
		case rtaNexthopID:
			object = a
		case unix.RTA_OIF, unix.RTA_GATEWAY, unix.RTA_VIA, unix.RTA_MULTIPATH, unix.RTA_NEWDST, unix.RTA_ENCAP_TYPE, unix.RTA_ENCAP:
			if kind == unix.RTA_MULTIPATH {
				keepDeadFlags(valueOf(a))
			}
			way = append(append(way, a...), make([]byte, aligned(len(a))-len(a))...)
		}
	}
	if object != nil { // the rest is a copy of the object, which may be out of date
		way = append(way[:0], m.Type, 0, 0, 0)
		way = append(way, object...)
	}
	switch {
	case m.Flags&unix.RTM_F_CLONED != 0 || table != unix.RT_TABLE_MAIN && table != unix.RT_TABLE_LOCAL:
		return k, c, false
	case m.Tos != 0 || m.Src_len != 0:
		c.rank |= selective
	case table == unix.RT_TABLE_MAIN:
		c.rank |= inMain
	}
	if k, ok = keyOf(m.Family, dst, int(m.Dst_len)); ok {
		c.target = unique.Make(string(way))
	}
	return k, c, ok
}

// keepDeadFlags clears the paths' other flags, which would make a route differ from itself.
func keepDeadFlags(paths []byte) {
	for len(paths) >= unix.SizeofRtNexthop {
		paths[2] &= unix.RTNH_F_DEAD
		paths = paths[min(max(aligned(int(native.Uint16(paths))), unix.SizeofRtNexthop), len(paths)):]
	}
}

func keyOf(family uint8, dst []byte, bits int) (k fib.Key, ok bool) {
	addr := addrOf(dst)
	switch {
	case family == unix.AF_MPLS:
		labels := labelsOf(dst)
		if len(labels) != 1 || labels[0] < 16 {
			return k, false
		}
		return fib.Label(labels[0]), true
	case family == unix.AF_INET && dst == nil:
		addr = netip.IPv4Unspecified()
	case family == unix.AF_INET6 && dst == nil:
		addr = netip.IPv6Unspecified()
	case family != unix.AF_INET && family != unix.AF_INET6:
		return k, false
	}
	p := netip.PrefixFrom(addr, bits)
	// No packet is routed to these, and every link has its own.
	within := func(least int, is bool) bool { return is && bits >= least }
	if !p.IsValid() || addr.Is4In6() || within(8, addr.IsLoopback()) || within(4, addr.IsMulticast()) || within(10, addr.Is6() && addr.IsLinkLocalUnicast()) {
		return k, false
	}
	return fib.Prefix(p), true
}

func labelsOf(stack []byte) (labels []uint32) {
	for ; len(stack) >= 4; stack = stack[4:] {
		labels = append(labels, binary.BigEndian.Uint32(stack)>>12)
	}
	return labels
}

// hop is one way out, as Linux has it.
type hop struct {
	index  int
	via    netip.Addr
	labels []uint32
	encap  uint32 // an LWTUNNEL_ENCAP_ type
	weight int
	dead   bool
}

func (h *hop) setEncap(value []byte) {
	for kind, a := range attributes(value) {
		if kind == nl.MPLS_IPTUNNEL_DST {
			h.labels = labelsOf(valueOf(a))
		}
	}
}

// hopsOf reads the attributes of a route or of one of its paths, on top of what its header gave.
func hopsOf(h hop, b []byte) []hop {
	for kind, a := range attributes(b) {
		switch value := valueOf(a); kind {
		case unix.RTA_MULTIPATH:
			return pathsOf(value)
		case unix.RTA_OIF:
			h.index = int(numberOf(a))
		case unix.RTA_GATEWAY:
			h.via = addrOf(value)
		case unix.RTA_VIA: // a family, then its address
			h.via = addrOf(value[min(2, len(value)):]).Unmap()
		case unix.RTA_NEWDST:
			h.labels = labelsOf(value)
		case unix.RTA_ENCAP_TYPE:
			h.encap = numberOf(a)
		case unix.RTA_ENCAP:
			h.setEncap(value)
		}
	}
	return []hop{h}
}

func pathsOf(b []byte) (hops []hop) {
	for len(b) >= unix.SizeofRtNexthop {
		n := nl.DeserializeRtNexthop(b)
		if n.RtNexthop.Len < unix.SizeofRtNexthop || int(n.RtNexthop.Len) > len(b) {
			break
		}
		one := hopsOf(hop{index: int(n.Ifindex), weight: int(n.Hops) + 1, dead: n.Flags&unix.RTNH_F_DEAD != 0}, b[unix.SizeofRtNexthop:n.RtNexthop.Len])
		hops, b = append(hops, one...), b[min(aligned(int(n.RtNexthop.Len)), len(b)):]
	}
	return hops
}

// nexthop is one of Linux's nexthop objects: a hop, a blackhole or a group.
type nexthop struct {
	hop
	blackhole bool
	members   []member
}

type member struct {
	id     uint32
	weight int
}

func parseNexthop(message []byte) (id uint32, n nexthop) {
	n.weight = 1
	for kind, a := range attributes(message[min(unix.SizeofNhmsg, len(message)):]) {
		switch value := valueOf(a); kind {
		case unix.NHA_ID:
			id = numberOf(a)
		case unix.NHA_BLACKHOLE:
			n.blackhole = true
		case unix.NHA_OIF:
			n.index = int(numberOf(a))
		case unix.NHA_GATEWAY:
			n.via = addrOf(value)
		case unix.NHA_ENCAP_TYPE:
			n.encap = numberOf(a)
		case unix.NHA_ENCAP:
			n.setEncap(value)
		case unix.NHA_GROUP:
			for ; len(value) >= 8; value = value[8:] {
				n.members = append(n.members, member{native.Uint32(value), int(value[4]) + int(value[5])<<8 + 1})
			}
		}
	}
	return id, n
}
