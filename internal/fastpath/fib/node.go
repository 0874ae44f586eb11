package fib

// #include "fib.h"
import "C"

import (
	"cmp"
	"slices"
)

type (
	node = [C.FIB_NODE_SIZE]entry
	list = C.struct_fib_list
)

// listDepth is the least at which a list may stand. Above it, a lookup needs no branch.
const listDepth = 24

// child is the field of an entry: a node, a list, or 0 for neither.
type child uint32

func (c child) isList() bool { return c&C.FIB_IS_LIST != 0 }

// note is what only the writer needs to know of a node.
type note struct {
	items    items
	children int16
	draft    bool // not yet published
}

const notesChunk = 256

var emptyNode node

func (t *Table) list(c child) *list { return t.lists.At(uint32(c / 2)) }
func (t *Table) node(c child) *node { return t.nodes.At(uint32(c / C.FIB_NODE_SIZE)) }
func (t *Table) note(c child) *note {
	n := c / C.FIB_NODE_SIZE
	return &t.notes[n/notesChunk][n%notesChunk]
}

func (t *Table) free(c child) {
	if c.isList() {
		t.lists.Free(uint32(c / 2))
	} else {
		t.nodes.Free(uint32(c / C.FIB_NODE_SIZE))
		*t.note(c) = note{}
	}
}

// setBelow makes a change in the subtree at a depth, and returns what takes that subtree's place.
func (t *Table) setBelow(c child, depth uint8, k Key, rank Rank, number uint32) (child, error) {
	if c.isList() || c == 0 && depth >= listDepth {
		return t.setInList(c, depth, k, rank, number)
	}
	return t.setInNode(c, depth, k, rank, number)
}

func (t *Table) setInNode(c child, depth uint8, k Key, rank Rank, number uint32) (child, error) {
	c, err := t.draftNode(c)
	if err != nil {
		return 0, err
	}
	entries, note := t.node(c), t.note(c)
	if bits := k.bits - depth; bits <= width(depth) {
		note.items.set(placeOf(k.index(depth), bits, rank), number, entries[:])
	} else {
		e := &entries[k.index(depth)]
		below, err := t.setBelow(child(e.child), depth+width(depth), k, rank, number)
		if err != nil {
			return 0, err
		}
		if e.child == 0 {
			note.children++
		} else if below == 0 {
			note.children--
		}
		e.child = C.uint32_t(below)
	}
	if len(note.items) == 0 && note.children == 0 {
		t.replaced = append(t.replaced, c)
		return 0, nil
	}
	return c, nil
}

// draftNode returns a node that equals c and that no worker reads.
func (t *Table) draftNode(c child) (child, error) {
	entries, was := &emptyNode, note{}
	if c != 0 {
		if entries, was = t.node(c), *t.note(c); was.draft {
			return c, nil
		}
		t.replaced = append(t.replaced, c)
	}
	n, err := t.nodes.New(entries)
	if err != nil {
		return 0, err
	}
	if int(n/notesChunk) == len(t.notes) {
		t.notes = append(t.notes, new([notesChunk]note))
	}
	c = child(n * C.FIB_NODE_SIZE)
	*t.note(c) = note{append(make(items, 0, len(was.items)+1), was.items...), was.children, true}
	t.made = append(t.made, c)
	return c, nil
}

func listFind(l *list, k Key, rank Rank) int {
	return slices.IndexFunc(l.prefixes[:l.count], func(p C.struct_fib_prefix) bool {
		return uint64(p.high) == k.high && uint64(p.low) == k.low && uint8(p.bits) == k.bits && Rank(p.rank) == rank
	})
}

func listGet(l *list, k Key, rank Rank) uint32 {
	if i := listFind(l, k, rank); i >= 0 {
		return uint32(l.prefixes[i].number)
	}
	return 0
}

func (t *Table) setInList(c child, depth uint8, k Key, rank Rank, number uint32) (child, error) {
	var l list
	if c != 0 {
		l = *t.list(c)
	}
	prefixes := append(make([]C.struct_fib_prefix, 0, C.FIB_LIST_MAX+1), l.prefixes[:l.count]...)
	if i := listFind(&l, k, rank); i >= 0 {
		prefixes = slices.Delete(prefixes, i, i+1)
	}
	if number != 0 {
		prefixes = append(prefixes, C.struct_fib_prefix{
			high: C.uint64_t(k.high), low: C.uint64_t(k.low), bits: C.uint8_t(k.bits), rank: C.uint8_t(rank), number: C.uint32_t(number),
		})
	}
	slices.SortFunc(prefixes, func(a, b C.struct_fib_prefix) int {
		return cmp.Or(cmp.Compare(b.bits, a.bits), cmp.Compare(b.rank, a.rank))
	})
	l.count = C.uint32_t(copy(l.prefixes[:], prefixes))
	fits := len(prefixes) > 0 && len(prefixes) <= C.FIB_LIST_MAX
	if fits && bool(l.draft) {
		*t.list(c) = l
		return c, nil
	}
	if c != 0 {
		t.replaced = append(t.replaced, c)
	}
	if !fits {
		return t.spread(prefixes, depth)
	}
	l.draft = true
	n, err := t.lists.New(&l)
	if err != nil {
		return 0, err
	}
	c = child(2*n | C.FIB_IS_LIST)
	t.made = append(t.made, c)
	return c, nil
}

// spread makes a node of the prefixes, if there are any.
func (t *Table) spread(prefixes []C.struct_fib_prefix, depth uint8) (c child, err error) {
	for _, p := range prefixes {
		k := Key{high: uint64(p.high), low: uint64(p.low), bits: uint8(p.bits)}
		if c, err = t.setInNode(c, depth, k, Rank(p.rank), uint32(p.number)); err != nil {
			break
		}
	}
	return c, err
}
