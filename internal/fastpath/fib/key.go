package fib

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"net/netip"
)

type family uint8

const (
	ipv4 family = iota
	ipv6
	labels
	families
)

const labelMask = 1<<20 - 1

// Key is a prefix or a label.
type Key struct {
	high, low uint64
	bits      uint8
	family    family
}

// Rank orders the entries of one key. The highest is in force, and the others wait beneath it.
type Rank uint8

// Prefix returns a valid prefix's key.
func Prefix(p netip.Prefix) Key {
	bytes := p.Masked().Addr().As16()
	high, low := binary.BigEndian.Uint64(bytes[:]), binary.BigEndian.Uint64(bytes[8:])
	if p.Addr().Is4() {
		return Key{low << 32, 0, uint8(p.Bits()), ipv4}
	}
	return Key{high, low, uint8(p.Bits()), ipv6}
}

// Label returns a label's key, which ends at the first level below the root.
func Label(label uint32) Key { return Key{uint64(label&labelMask) << 40, 0, 24, labels} }

// width returns how many bits the level at a depth takes.
func width(depth uint8) uint8 {
	if depth == 0 {
		return 16
	}
	return 8
}

// index returns the key's first entry in the level at a depth.
func (k Key) index(depth uint8) int {
	if depth < 64 {
		return int(k.high << depth >> (64 - width(depth)))
	}
	return int(k.low << (depth - 64) >> 56)
}

// at returns the key of an item in the level at a depth, which k leads to.
func (k Key) at(depth uint8, index int, bits uint8) Key {
	if k.bits = depth + bits; depth < 64 {
		k.high |= uint64(index) << (64 - width(depth) - depth)
	} else {
		k.low |= uint64(index) << (120 - depth)
	}
	return k
}

// Label returns the label that the key is, if it is one.
func (k Key) Label() (label uint32, ok bool) { return uint32(k.high >> 40), k.family == labels }

// Prefix returns the prefix that the key is, unless it is a label.
func (k Key) Prefix() netip.Prefix {
	var bytes [16]byte
	binary.BigEndian.PutUint64(bytes[:], k.high)
	binary.BigEndian.PutUint64(bytes[8:], k.low)
	if k.family == ipv4 {
		return netip.PrefixFrom(netip.AddrFrom4([4]byte(bytes[:])), int(k.bits))
	}
	return netip.PrefixFrom(netip.AddrFrom16(bytes), int(k.bits))
}

// Compare orders IPv4 before IPv6 before labels, then by address and length.
func (k Key) Compare(other Key) int {
	if k.family == other.family && k.high != other.high { // the commonest case, quickly
		return cmp.Compare(k.high, other.high)
	}
	return cmp.Or(cmp.Compare(k.family, other.family), cmp.Compare(k.low, other.low), cmp.Compare(k.bits, other.bits))
}

// String names the entry, for an error.
func (k Key) String() string {
	if label, ok := k.Label(); ok {
		return fmt.Sprint("label ", label)
	}
	return fmt.Sprint("route ", k.Prefix())
}
