package schema

import (
	"iter"
	"slices"

	"pcnd/internal/config/tree"
)

// Table is a list of mappings that may be too long to hold, so each is read only when it is used.
type Table[V any] struct {
	node   *tree.Node // nil if the file lacks the list
	item   Reader[V]
	within []openMapping
}

// TableOf takes what ListOf does, and leaves the reading to Table.Read.
func TableOf[V any](item Reader[V]) Reader[Table[V]] {
	return Reader[Table[V]]{Schema: ListOf(item, 0).Schema, read: func(r *binder, n *tree.Node, into *Table[V]) {
		*into = Table[V]{n, item, slices.Clone(r.within)}
	}}
}

// Len counts the items.
func (t *Table[V]) Len() int {
	if t.node == nil {
		return 0
	}
	return t.node.Len()
}

// Read yields each item, and tells r what is wrong with it. The value and its nodes last until the next.
func (t *Table[V]) Read(r *tree.Report) iter.Seq[*V] {
	return func(yield func(*V) bool) {
		if t.node == nil {
			return
		}
		b, v := &binder{r, t.within}, new(V)
		for n := range t.node.Stream() {
			if t.item.read(b, n, v); !yield(v) {
				return
			}
		}
	}
}
