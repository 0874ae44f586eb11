package fib

// #include "fib.h"
import "C"

import (
	"cmp"
	"slices"
)

type entry = C.struct_fib_entry

// place is where a prefix lies in its level: its first entry, its bits within the level, and its
// rank. In that order, each prefix sorts before those that override it.
type place uint32

func placeOf(first int, bits uint8, rank Rank) place {
	return place(first)<<16 | place(bits)<<8 | place(rank)
}

func (p place) first() int  { return int(p >> 16) }
func (p place) bits() uint8 { return uint8(p >> 8) }

type item struct {
	place  place
	number uint32
}

// items are the prefixes that end in one level, sorted. The level's entries follow from them.
type items []item

func (s items) find(p place) (int, bool) {
	return slices.BinarySearchFunc(s, p, func(i item, p place) int { return cmp.Compare(i.place, p) })
}

func (s items) get(p place) uint32 {
	if i, ok := s.find(p); ok {
		return s[i].number
	}
	return 0
}

// set changes an item, where 0 deletes one that is there, and rewrites the entries that it covers.
func (s *items) set(p place, number uint32, entries []entry) {
	switch i, ok := s.find(p); {
	case number == 0:
		*s = slices.Delete(*s, i, i+1)
	case ok:
		(*s)[i].number = number
	default:
		*s = slices.Insert(*s, i, item{p, number})
	}
	paint := func(p place, number uint32) {
		covered := entries[p.first():][:len(entries)>>p.bits()]
		for i := range covered {
			covered[i].number = C.uint32_t(number)
		}
	}
	if number == 0 {
		number = s.cover(p, len(entries))
	}
	paint(p, number)
	end := p.first() + len(entries)>>p.bits()
	for i, _ := s.find(p + 1); i < len(*s) && (*s)[i].place.first() < end; i++ {
		paint((*s)[i].place, (*s)[i].number)
	}
}

// cover returns the number of the best item that holds all of p, in a level of so many entries.
func (s items) cover(p place, size int) uint32 {
	for bits := int(p.bits()); bits >= 0; bits-- {
		outer := placeOf(p.first()&^(size>>bits-1), uint8(bits), 0)
		if i, _ := s.find(outer + 1<<8); i > 0 && s[i-1].place >= outer {
			return s[i-1].number
		}
	}
	return 0
}
