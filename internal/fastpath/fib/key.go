package fib

import (
	"encoding/binary"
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
