package dpdk

import (
	"fmt"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	arenaReserve = 1 << 30
	arenaStep    = 64 << 10 // the largest base page
	hugePage     = 2 << 20
)

var arenaBytes atomic.Int64 // in use, in all arenas

// Arena is an array that grows under its readers, which DPDK's heap cannot offer. It reserves
// address space at first use, and takes memory as it fills. Number 0 is never handed out, and starts
// as zeroes. T must hold no Go pointers, and be aligned to 4 bytes or more. The zero value is empty.
type Arena[T any] struct {
	mapping []byte
	space   []byte // the part of it that starts on a huge page
	usable  int    // bytes
	next    uint32 // the first number that was never handed out
	spare   uint32 // the last that was freed, which holds the one before
	used    int
}

func (a *Arena[T]) size() int {
	var value *T
	return int(unsafe.Sizeof(*value))
}

// Open makes number 0 readable. New does so too.
func (a *Arena[T]) Open() error {
	if a.mapping != nil {
		return nil
	}
	size := uint64(arenaReserve)
	if limit := (unix.Rlimit{}); unix.Getrlimit(unix.RLIMIT_AS, &limit) == nil {
		size = min(size, limit.Cur/64) // the rest of the process needs its share
	}
	mapping, err := unix.Mmap(-1, 0, int(size)+hugePage, unix.PROT_NONE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return fmt.Errorf("reserve addresses for a table: %w; raise the limit on address space (ulimit -v)", err)
	}
	a.mapping, a.space = mapping, mapping[-uintptr(unsafe.Pointer(&mapping[0]))%hugePage:][:size&^(hugePage-1)]
	if len(a.space) > hugePage {
		// Small tables stay on small pages. A kernel without huge ones refuses, and is only slower.
		_ = unix.Madvise(a.space[hugePage:], unix.MADV_HUGEPAGE)
	}
	if _, err = a.extend(); err != nil {
		a.Close()
		return err
	}
	clear(a.space[:a.size()]) // so that no worker takes the page fault
	a.count(1)
	return nil
}

func (a *Arena[T]) extend() (uint32, error) {
	for int(a.next+1)*a.size() > a.usable {
		step := arenaStep
		if a.usable >= hugePage {
			step = hugePage
		}
		if a.usable+step > len(a.space) {
			return 0, fmt.Errorf("a table is full at %d MB; use fewer routes, or raise any limit on address space (ulimit -v)", a.usable>>20)
		}
		if err := unix.Mprotect(a.space[a.usable:][:step], unix.PROT_READ|unix.PROT_WRITE); err != nil {
			return 0, fmt.Errorf("grow a table beyond %d MB: %w; add memory or use fewer routes", a.usable>>20, err)
		}
		a.usable += step
	}
	a.next++
	return a.next - 1, nil
}

func (a *Arena[T]) count(n int) {
	a.used += n
	arenaBytes.Add(int64(n * a.size()))
}

// New stores a copy of a value, and returns its number.
func (a *Arena[T]) New(value *T) (n uint32, err error) {
	if err := a.Open(); err != nil {
		return 0, err
	}
	if n = a.spare; n != 0 {
		a.spare = *(*uint32)(unsafe.Pointer(a.At(n)))
	} else if n, err = a.extend(); err != nil {
		return 0, err
	}
	*a.At(n) = *value
	a.count(1)
	return n, nil
}

// At returns a value's place, which never moves.
func (a *Arena[T]) At(n uint32) *T { return (*T)(unsafe.Pointer(&a.space[int(n)*a.size()])) }

// Bytes returns the size of the values in use.
func (a *Arena[T]) Bytes() int { return a.used * a.size() }

// First returns the start of the array, or nil if it was never opened.
func (a *Arena[T]) First() *T { return (*T)(unsafe.Pointer(unsafe.SliceData(a.space))) }

// Free takes back a number that no reader can still hold.
func (a *Arena[T]) Free(n uint32) {
	*(*uint32)(unsafe.Pointer(a.At(n))), a.spare = a.spare, n
	a.count(-1)
}

// Close releases everything, and leaves the arena empty.
func (a *Arena[T]) Close() {
	if a.mapping != nil {
		a.count(-a.used)
		_ = unix.Munmap(a.mapping) // fails only for what was never mapped
		*a = Arena[T]{}
	}
}
