package route

// #include "route.h"
import "C"

import (
	"hash/maphash"
	"unsafe"

	"pcnd/internal/dpdk"
)

// pool keeps one copy of each value that is in use, where workers can read it by number.
type pool[T C.struct_action | C.struct_paths] struct {
	dpdk.Arena[T]
	notes  []*[poolChunk]poolNote // by number; in chunks, so that growth copies none
	byHash map[uint32]uint32      // the first value of each chain
}

type poolNote struct{ users, hash, next uint32 }

const poolChunk = 1024

var poolSeed = maphash.MakeSeed()

func (p *pool[T]) note(n uint32) *poolNote { return &p.notes[n/poolChunk][n%poolChunk] }

// intern returns a value's number. A fresh one has one user.
func (p *pool[T]) intern(value *T) (n uint32, fresh bool, err error) {
	hash := uint32(maphash.Bytes(poolSeed, unsafe.Slice((*byte)(unsafe.Pointer(value)), unsafe.Sizeof(*value))))
	first := p.byHash[hash]
	for n = first; n != 0; n = p.note(n).next {
		if *p.At(n) == *value {
			return n, false, nil
		}
	}
	if n, err = p.New(value); err != nil {
		return 0, false, err
	}
	if int(n/poolChunk) == len(p.notes) {
		p.notes = append(p.notes, new([poolChunk]poolNote))
	}
	if p.byHash == nil {
		p.byHash = map[uint32]uint32{}
	}
	*p.note(n), p.byHash[hash] = poolNote{1, hash, first}, n
	return n, true, nil
}

func (p *pool[T]) hold(n uint32) { p.note(n).users++ }

// release returns the value if that was its last user. No worker may then be reading it.
func (p *pool[T]) release(n uint32) (value T, last bool) {
	note := p.note(n)
	if note.users--; note.users > 0 {
		return value, false
	}
	switch before := p.byHash[note.hash]; {
	case before != n:
		for p.note(before).next != n {
			before = p.note(before).next
		}
		p.note(before).next = note.next
	case note.next != 0:
		p.byHash[note.hash] = note.next
	default:
		delete(p.byHash, note.hash)
	}
	value = *p.At(n)
	p.Free(n)
	return value, true
}
