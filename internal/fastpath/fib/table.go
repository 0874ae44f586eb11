package fib

// #include "fib.h"
import "C"

import (
	"unsafe"

	"pcnd/internal/dpdk"
)

const largeTable = 1 << 20 // bytes; about an L2 cache

// Table has one writer. Changes go to a draft, which shares with the version in force all that they
// leave alone. Commit or Abort ends the draft. The zero value is empty.
type Table struct {
	roots [families]root
	nodes dpdk.Arena[node]
	lists dpdk.Arena[list]
	notes []*[notesChunk]note // by node; in chunks, so that growth copies none

	made, replaced []child // by the draft
	committed      bool    // they are the last commit's, and await Reclaim
}

// Get returns the number that a key has at a rank in the draft, or 0.
func (t *Table) Get(k Key, rank Rank) uint32 {
	r := &t.roots[k.family]
	top := &r.live
	if r.changed {
		top = &r.draft
	}
	if top.count == 0 {
		return 0
	}
	entries, items := top.entries, top.items
	for depth := uint8(0); ; depth += width(depth) {
		if k.bits-depth <= width(depth) {
			return items.get(placeOf(k.index(depth), k.bits-depth, rank))
		}
		switch c := child(entries[k.index(depth)].child); {
		case c == 0:
			return 0
		case c.isList():
			return listGet(t.list(c), k, rank)
		default:
			entries, items = t.node(c)[:], t.note(c).items
		}
	}
}

// Set gives a key a number at a rank, where 0 deletes it, and returns the one that it had. It calls
// Reclaim if that is due. After an error, the draft is fit only for Abort.
func (t *Table) Set(k Key, rank Rank, number uint32) (old uint32, err error) {
	t.Reclaim()
	if old = t.Get(k, rank); old == number {
		return old, nil
	}
	r, first := &t.roots[k.family], k.index(0)
	if err := r.edit(first, C.FIB_ROOT_SIZE>>min(k.bits, width(0))); err != nil {
		return old, err
	}
	if old == 0 {
		r.draft.count++
	} else if number == 0 {
		r.draft.count--
	}
	if k.bits <= width(0) {
		r.set(placeOf(first, k.bits, rank), number)
		return old, nil
	}
	e := &r.draft.entries[first]
	c, err := t.setBelow(child(e.child), width(0), k, rank, number)
	e.child = C.uint32_t(c)
	return old, err
}

// View returns the draft, for workers to read once it is committed.
func (t *Table) View() View {
	v := View{C.struct_fib{ipv4: t.roots[ipv4].view(), ipv6: t.roots[ipv6].view(), labels: t.roots[labels].view()}}
	v.c.nodes, v.c.lists = (*entry)(unsafe.Pointer(t.nodes.First())), t.lists.First()
	v.c.large = t.nodes.Bytes()+t.lists.Bytes() > largeTable
	return v
}

// Commit puts the draft in force. The version before stays readable until Reclaim.
func (t *Table) Commit() {
	for i := range t.roots {
		t.committed = t.committed || t.roots[i].changed
		t.roots[i].commit()
	}
	for _, c := range t.made {
		if c.isList() {
			t.list(c).draft = false
		} else {
			t.note(c).draft = false
		}
	}
	t.made = nil
}

// Reclaim frees what the last commit replaced. No worker may still read an earlier View.
func (t *Table) Reclaim() {
	if t.committed {
		t.end(t.replaced)
	}
}

// Abort throws the draft away.
func (t *Table) Abort() {
	if !t.committed {
		t.end(t.made)
	}
}

func (t *Table) end(unused []child) {
	for _, c := range unused {
		t.free(c)
	}
	for i := range t.roots {
		t.roots[i].reset()
	}
	t.made, t.replaced, t.committed = nil, nil, false
}

// Free releases all versions, and leaves the table empty.
func (t *Table) Free() {
	for i := range t.roots {
		t.roots[i].free()
	}
	t.nodes.Close()
	t.lists.Close()
	*t = Table{}
}
