package route

// #include "route.h"
import "C"

import "cmp"

// store has what entries share, and counts the users of each: an entry holds its action, an action
// its next hop or its paths, and paths their actions. A draft also holds whatever it made.
type store struct {
	actions    pool[C.struct_action]
	paths      pool[C.struct_paths]
	neighbours *Neighbours

	madeActions, madePaths []uint32
	madeNexthops           []*C.struct_nexthop
	taken, dropped         []uint32 // the actions that the draft gave to entries, and took from them
	err                    error    // the draft's first; after one, numbers may be 0
}

func (s *store) fail(err error) { s.err = cmp.Or(s.err, err) }

func (s *store) nexthop(n Neighbour) *C.struct_nexthop {
	hop, fresh, err := s.neighbours.nexthop(n)
	if s.fail(err); fresh {
		s.madeNexthops = append(s.madeNexthops, hop)
	}
	return hop
}

// number returns an action's number.
func (s *store) number(a C.struct_action) uint32 {
	if s.err != nil {
		return 0
	}
	n, fresh, err := s.actions.intern(&a)
	if s.fail(err); fresh {
		s.madeActions = append(s.madeActions, n)
		if a.nexthop != nil {
			s.neighbours.hold(a.nexthop)
		}
		if a.op == C.OP_PATHS {
			s.paths.hold(uint32(a.paths))
		}
	}
	return n
}

func (s *store) numberPaths(p C.struct_paths) C.uint32_t {
	if s.err != nil {
		return 0
	}
	n, fresh, err := s.paths.intern(&p)
	if s.fail(err); fresh {
		s.madePaths = append(s.madePaths, n)
		for _, member := range members(&p) {
			s.actions.hold(uint32(member))
		}
	}
	return C.uint32_t(n)
}

func members(p *C.struct_paths) []C.uint32_t {
	count := 0
	for count < len(p.actions) && p.actions[count] != 0 {
		count++
	}
	return p.actions[:count]
}

// move records that an entry leads to another action. Either may be 0.
func (s *store) move(from, to uint32) {
	if from == to {
		return
	}
	if from != 0 {
		s.dropped = append(s.dropped, from)
	}
	if to != 0 {
		s.actions.hold(to)
		s.taken = append(s.taken, to)
	}
}

func (s *store) releaseAction(n uint32) {
	a, last := s.actions.release(n)
	if last && a.nexthop != nil {
		s.neighbours.release(a.nexthop)
	}
	if last && a.op == C.OP_PATHS {
		s.releasePaths(uint32(a.paths))
	}
}

func (s *store) releasePaths(n uint32) {
	if p, last := s.paths.release(n); last {
		for _, member := range members(&p) {
			s.releaseAction(uint32(member))
		}
	}
}

// end closes a draft. unused is dropped if it took effect, and taken if not.
func (s *store) end(unused []uint32) {
	for _, list := range [][]uint32{unused, s.madeActions} {
		for _, n := range list {
			s.releaseAction(n)
		}
	}
	for _, n := range s.madePaths {
		s.releasePaths(n)
	}
	for _, hop := range s.madeNexthops {
		s.neighbours.release(hop)
	}
	s.madeActions, s.madePaths, s.madeNexthops, s.taken, s.dropped, s.err = nil, nil, nil, nil, nil, nil
}
