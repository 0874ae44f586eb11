package route

import (
	"bytes"
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"unsafe"
)

// entry is a route without pointers, so that a million cost the collector nothing.
type entry struct {
	addr   [16]byte
	bits   uint8
	action uint32
}

func entryOf(prefix netip.Prefix, action uint32) entry {
	e := entry{bits: uint8(prefix.Bits()), action: action}
	if addr := prefix.Masked().Addr(); addr.Is4() {
		*(*[4]byte)(e.addr[:]) = addr.As4()
	} else {
		e.addr = addr.As16()
	}
	return e
}

func compareEntries(a, b entry) int {
	return cmp.Or(bytes.Compare(a.addr[:], b.addr[:]), cmp.Compare(a.bits, b.bits))
}

// Set is the routes of one table version.
type Set struct {
	v4, v6 []entry
}

// Add adds a route. Of two with one prefix, the first stands.
func (s *Set) Add(prefix netip.Prefix, action uint32) {
	if prefix.Addr().Is4() {
		s.v4 = append(s.v4, entryOf(prefix, action))
	} else {
		s.v6 = append(s.v6, entryOf(prefix, action))
	}
}

// Prefixes is a table of IPv4 and IPv6 prefixes, each with a number.
//
// rte_fib cannot change safely under a reader, so each family has two copies.
// A change is applied, as a difference, to the one that no worker reads.
type Prefixes struct {
	v4, v6 family
	// Writes counts the routes written to or removed from either copy.
	Writes uint64
}

type family struct {
	active, standby *fib
	swap            bool // standby holds the prepared routes
}

// View is what workers read: a struct rte_fib and a struct rte_fib6, or nil.
type View struct {
	IPv4, IPv6 unsafe.Pointer
}

// prebuildAbove is the size from which the second copy is built with the first,
// so that the first change is as cheap as any other.
const prebuildAbove = 10000

// Prepare readies a set of routes, leaving those in use untouched. No worker may
// still be reading a View older than the last one committed.
func (t *Prefixes) Prepare(s Set) (View, error) {
	var view View
	f4, err := t.prepare(&t.v4, s.v4, false)
	if err != nil {
		return view, err
	}
	f6, err := t.prepare(&t.v6, s.v6, true)
	if err != nil {
		return view, err
	}
	if f4 != nil {
		view.IPv4 = unsafe.Pointer(f4.v4)
	}
	if f6 != nil {
		view.IPv6 = unsafe.Pointer(f6.v6)
	}
	return view, nil
}

// Commit records that the prepared View is being published.
func (t *Prefixes) Commit() {
	for _, f := range []*family{&t.v4, &t.v6} {
		if f.swap {
			f.active, f.standby, f.swap = f.standby, f.active, false
		}
	}
}

// Free releases every copy.
func (t *Prefixes) Free() {
	for _, f := range []*fib{t.v4.active, t.v4.standby, t.v6.active, t.v6.standby} {
		f.free()
	}
	t.v4, t.v6 = family{}, family{}
}

func (t *Prefixes) prepare(f *family, want []entry, v6 bool) (*fib, error) {
	slices.SortStableFunc(want, compareEntries)
	want = slices.CompactFunc(want, func(a, b entry) bool { return compareEntries(a, b) == 0 })

	f.swap = false
	if f.active != nil && slices.Equal(f.active.entries, want) {
		return f.active, nil
	}
	if len(want) == 0 {
		f.standby.free()
		f.standby, f.swap = nil, true
		return nil, nil
	}
	var err error
	if f.standby, err = t.sync(f.standby, want, v6); err != nil {
		return nil, err
	}
	if f.active == nil && len(want) > prebuildAbove {
		// No worker reads it yet, as the published View has no table.
		if f.active, err = t.sync(nil, want, v6); err != nil {
			return nil, err
		}
	}
	f.swap = true
	return f.standby, nil
}

// sync makes f hold want, or replaces it if it has no room for them.
func (t *Prefixes) sync(f *fib, want []entry, v6 bool) (*fib, error) {
	need := sizeOf(want)
	if f != nil && f.holds(need) && !wraps(f.entries, want, v6) && t.update(f, want) == nil {
		return f, nil
	}
	f.free()
	f, err := newFIB(v6, need)
	if err != nil {
		return nil, err
	}
	if err := t.update(f, want); err != nil {
		f.free()
		return nil, fmt.Errorf("building a table of %d routes: %w; add hugepages or use fewer routes", len(want), err)
	}
	return f, nil
}

func (t *Prefixes) update(f *fib, want []entry) error {
	// Removals go first, so that the table never holds more than it has room for.
	for e, kept := range pairs(f.entries, want) {
		if kept == nil {
			t.Writes++
			if err := f.remove(e); err != nil {
				return err
			}
		}
	}
	for e, had := range pairs(want, f.entries) {
		if had == nil || had.action != e.action {
			t.Writes++
			if err := f.set(e); err != nil {
				return err
			}
		}
	}
	f.entries = want
	return nil
}

// wraps reports whether a change touches a prefix that holds a longer one at the
// very end of the address space. DPDK 22.11 then wraps round and overwrites other
// routes. A new table is safe, as it takes each prefix before those inside it.
func wraps(had, want []entry, v6 bool) bool {
	last := netip.AddrFrom4([4]byte{255, 255, 255, 255})
	if v6 {
		last = netip.AddrFrom16([16]byte(bytes.Repeat([]byte{255}, 16)))
	}
	// The prefixes that hold the last address, shortest first.
	ending := func(entries []entry) (found []entry) {
		for bits := range last.BitLen() + 1 {
			if i, ok := slices.BinarySearchFunc(entries, entryOf(netip.PrefixFrom(last, bits), 0), compareEntries); ok {
				found = append(found, entries[i])
			}
		}
		return found
	}
	before, after := ending(had), ending(want)
	both := slices.Concat(before, after)
	nested := slices.ContainsFunc(both, func(e entry) bool { return e.bits != both[0].bits })
	return nested && !slices.Equal(before, after)
}

// pairs yields each entry of a with b's entry for the same prefix, or nil. Both are sorted.
func pairs(a, b []entry) func(yield func(*entry, *entry) bool) {
	return func(yield func(*entry, *entry) bool) {
		for i := range a {
			for len(b) > 0 && compareEntries(b[0], a[i]) < 0 {
				b = b[1:]
			}
			var match *entry
			if len(b) > 0 && compareEntries(b[0], a[i]) == 0 {
				match = &b[0]
			}
			if !yield(&a[i], match) {
				return
			}
		}
	}
}

func sizeOf(entries []entry) size {
	need := size{routes: len(entries)}
	for _, e := range entries {
		need.action = max(need.action, e.action)
		// rte_fib6 reserves a group for each byte past the third, even where routes share one.
		need.groups += max(0, (int(e.bits)+7)/8-3)
	}
	return need
}
