package tree

import (
	"hash/maphash"
	"iter"
	"slices"
)

// largeFile is the size from which a file's lists are kept as runs.
const largeFile = 256 << 10

// run is list items that follow one another, and stay text until they are asked for: as nodes they
// would take ten times the room. They have been read once, so reading them cannot fail.
type run struct {
	count int
	open  func(*builder) (next func() *Node)
}

// Len counts what Items returns.
func (n *Node) Len() int {
	if n.Kind != List {
		return 1
	}
	count := len(n.Children)
	for _, child := range n.Children {
		if child.run != nil {
			count += child.run.count - 1
		}
	}
	return count
}

// Items returns a list's items, which become its Children; anything else stands for a list of one.
func (n *Node) Items() []*Node {
	if n.Kind != List {
		return []*Node{n}
	}
	if slices.ContainsFunc(n.Children, func(child *Node) bool { return child.run != nil }) {
		n.Children = slices.Collect(n.items(false))
	}
	return n.Children
}

// Stream yields the same as Items in constant room. An item's nodes may be reused for the next.
func (n *Node) Stream() iter.Seq[*Node] { return n.items(true) }

func (n *Node) items(reuse bool) iter.Seq[*Node] {
	return func(yield func(*Node) bool) {
		if n.Kind != List {
			yield(n)
			return
		}
		b, index := new(builder), int32(0)
		for _, item := range n.Children {
			count, next := 1, func() *Node { return item }
			if item.run != nil {
				count, next = item.run.count, item.run.open(b)
			}
			for range count {
				if reuse {
					b.recycle()
				}
				item := next()
				item.Parent, item.Index = n, index
				if index++; !yield(item) {
					return
				}
			}
		}
	}
}

// ItemOwners is Owners for the items of one streamed list. It keeps neither their nodes nor their keys.
type ItemOwners[K comparable] struct {
	keyOf func(item int) K
	seed  maphash.Seed
	slots []itemOwner // open addressing, at most half full
}

type itemOwner struct {
	number int32 // the index plus 1; 0 in a free slot
	line   int32
}

// NewItemOwners makes room for a list's items. keyOf gives the key of one that was claimed.
func NewItemOwners[K comparable](items int, keyOf func(item int) K) *ItemOwners[K] {
	return &ItemOwners[K]{keyOf, maphash.MakeSeed(), make([]itemOwner, 2*items)}
}

// Claim records the first item that has k. To every later one it returns a node that can Mention it.
func (o *ItemOwners[K]) Claim(k K, item *Node) *Node {
	for i := maphash.Comparable(o.seed, k); ; i++ {
		switch slot := &o.slots[i%uint64(len(o.slots))]; {
		case slot.number == 0:
			*slot = itemOwner{item.Index + 1, item.fileLine()}
			return nil
		case o.keyOf(int(slot.number-1)) == k:
			return &Node{Parent: item.Parent, Index: slot.number - 1, Line: slot.line}
		}
	}
}
