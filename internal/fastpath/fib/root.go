package fib

// #include "fib.h"
import "C"

import (
	"slices"
	"unsafe"

	"pcnd/internal/dpdk"
)

const rootBlock = 64 // entries

// root is a trie's first level. It is too large to copy for each change, and a copy would be in no
// worker's cache, so there are two that take turns.
type root struct {
	live, draft rootCopy
	changed     bool                              // the draft differs, and is yet to be committed
	ownItems    bool                              // the draft's items are not the live ones
	dirty       [C.FIB_ROOT_SIZE / rootBlock]bool // where the two differ
}

type rootCopy struct {
	entries []entry
	items   items
	count   int // of prefixes in the whole trie
}

// edit readies the draft for a change to some entries.
func (r *root) edit(first, count int) (err error) {
	for _, c := range []*rootCopy{&r.live, &r.draft} {
		if c.entries == nil {
			if c.entries, err = dpdk.Alloc[entry](C.FIB_ROOT_SIZE, dpdk.AnySocket); err != nil {
				return err
			}
		}
	}
	r.changed = true
	for block := first / rootBlock; block*rootBlock < first+count; block++ {
		r.dirty[block] = true
	}
	return nil
}

func (r *root) set(p place, number uint32) {
	if !r.ownItems {
		r.draft.items, r.ownItems = slices.Clone(r.draft.items), true
	}
	r.draft.items.set(p, number, r.draft.entries)
}

// view returns what the next commit leaves in force.
func (r *root) view() *entry {
	c := &r.live
	if r.changed {
		c = &r.draft
	}
	if c.count == 0 {
		return nil
	}
	return &c.entries[0]
}

func (r *root) commit() {
	if r.changed {
		r.live, r.draft, r.changed = r.draft, r.live, false
	}
}

// reset makes the draft equal to the live copy.
func (r *root) reset() {
	if r.live.count == 0 {
		r.free()
		return
	}
	for block, dirty := range &r.dirty {
		if dirty {
			copy(r.draft.entries[block*rootBlock:][:rootBlock], r.live.entries[block*rootBlock:])
		}
	}
	*r = root{live: r.live, draft: rootCopy{r.draft.entries, r.live.items, r.live.count}}
}

func (r *root) free() {
	dpdk.Free(unsafe.SliceData(r.live.entries))
	dpdk.Free(unsafe.SliceData(r.draft.entries))
	*r = root{}
}
