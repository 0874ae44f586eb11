package fib

import "iter"

// All yields the keys of one rank in the committed version, with their numbers. The draft may
// change meanwhile.
func (t *Table) All(rank Rank) iter.Seq2[Key, uint32] {
	return func(yield func(Key, uint32) bool) {
		for f := range families {
			if live := t.roots[f].live; live.count > 0 && !t.walk(Key{family: f}, live.entries, live.items, rank, yield) {
				return
			}
		}
	}
}

// walk visits the level that k leads to, and all below it.
func (t *Table) walk(k Key, entries []entry, items items, rank Rank, yield func(Key, uint32) bool) bool {
	for _, item := range items {
		if p := item.place; Rank(p) == rank && !yield(k.at(k.bits, p.first(), p.bits()), item.number) {
			return false
		}
	}
	for i := range entries {
		switch c := child(entries[i].child); {
		case c.isList():
			l := t.list(c)
			for _, p := range l.prefixes[:l.count] {
				if Rank(p.rank) == rank && !yield(Key{uint64(p.high), uint64(p.low), uint8(p.bits), k.family}, uint32(p.number)) {
					return false
				}
			}
		case c != 0 && !t.walk(k.at(k.bits, i, width(k.bits)), t.node(c)[:], t.note(c).items, rank, yield):
			return false
		}
	}
	return true
}
