package route

// #include "route.h"
import "C"

import (
	"errors"
	"fmt"

	"pcnd/internal/config"
	"pcnd/internal/fastpath/fib"
)

// Op is what a Change does.
type Op uint8

// The operations see only the entries that operations made, and never the file's.
const (
	Add     Op = iota // fails if the entry is there
	Replace           // adds the entry if it is not
	Delete            // fails if the entry is not there; it reads only the prefix or the incoming label
)

// Change is an operation on one route or one label. The table keeps no pointer to either.
type Change struct {
	Op    Op
	Route *config.Route
	Label *config.Label
	// A learnt entry has the models under mpls in place of its own, and takes no frame off a wire.
	Learnt bool
	End    End // of a learnt entry, which then has only a prefix or a label
}

// End is where a route leads if it neither forwards nor is a blackhole.
type End uint8

// The ends.
const (
	ToHost  End = iota + 1 // Linux, by the host interface of the port of arrival
	Nowhere                // as if there were no entry, nor any shorter route
)

// Change makes the changes to the draft, in their order.
func (t *Table) Change(changes []Change) error {
	for i, c := range changes {
		if err := t.change(c); err != nil {
			if len(changes) > 1 {
				err = fmt.Errorf("change %d of %d: %w", i+1, len(changes), err)
			}
			return err
		}
	}
	return nil
}

func (t *Table) change(c Change) error {
	k, err := c.key()
	if err != nil {
		return err
	}
	var action uint32
	if c.Op != Delete {
		action, err = t.compile(c)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", k, err)
	}
	switch old := t.set(k, added, action); {
	case t.err != nil:
		return fmt.Errorf("%s: %w", k, t.err)
	case c.Op == Add && old != 0:
		return fmt.Errorf("%s was added before; replace it instead", k)
	case c.Op == Delete && old == 0 && t.fib.Get(k, inFile) != 0:
		return fmt.Errorf("%s is the file's; remove it there, and reload", k)
	case c.Op == Delete && old == 0:
		return fmt.Errorf("%s was never added, so it cannot be deleted", k)
	case c.Op == Delete:
		t.draft.added--
	case old == 0:
		t.draft.added++
	}
	return nil
}

func (c Change) key() (k fib.Key, err error) {
	switch {
	case c.Op > Delete:
		return k, fmt.Errorf("there is no operation %d; use Add, Replace or Delete", c.Op)
	case c.End > Nowhere || c.End != 0 && !c.Learnt || c.End == ToHost && c.Route == nil:
		return k, errors.New("only a learnt entry has an end, which is Nowhere or, for a route, ToHost")
	case (c.Route == nil) == (c.Label == nil):
		return k, errors.New("a change is to one route or to one label; set exactly one")
	case c.Label != nil && (c.Label.In < C.LABEL_UNRESERVED || c.Label.In > config.MaxLabel):
		return k, fmt.Errorf("%d cannot be an incoming label; use %d to %d", c.Label.In, C.LABEL_UNRESERVED, config.MaxLabel)
	case c.Label != nil:
		return fib.Label(c.Label.In), nil
	}
	if p := c.Route.Prefix; !p.IsValid() || p.Addr().Is4In6() || p != p.Masked() {
		return k, fmt.Errorf("%s is not a network's prefix; give one with no host bits, such as 198.51.100.0/24", p)
	}
	return fib.Prefix(c.Route.Prefix), nil
}

// recompile checks an added entry against the draft's settings, and returns its action under them.
func (t *Table) recompile(k fib.Key, action uint32) (uint32, error) {
	a := *t.actions.At(action)
	if a.op == C.OP_BLACKHOLE || a.op == C.OP_HOST || a.op == C.OP_NONE {
		return action, nil
	}
	if a.op == C.OP_PATHS {
		p := *t.paths.At(uint32(a.paths))
		for i, member := range members(&p) {
			next, err := t.recompile(k, uint32(member))
			if err != nil {
				return 0, err
			}
			p.actions[i] = C.uint32_t(next)
		}
		a.paths = t.numberPaths(p)
		return t.number(a), nil
	}
	c := Change{Learnt: bool(a.routed_only)}
	if label, ok := k.Label(); ok {
		c.Label = new(t.live.labelOf(label, &a))
	} else {
		c.Route = new(t.live.routeOf(&a))
	}
	return t.compile(c)
}

// compile checks an entry, and returns its action.
func (t *Table) compile(c Change) (uint32, error) {
	t.learnt = c.Learnt
	defer func() { t.learnt = false }()
	mpls := &t.draft.settings.MPLS
	switch {
	case c.End == ToHost:
		return t.number(t.actionTo(C.OP_HOST, noHop)), nil
	case c.End == Nowhere:
		return t.number(t.actionTo(C.OP_NONE, noHop)), nil
	case c.Route != nil:
		r := *c.Route
		if c.Learnt {
			r.TTL = mpls.TTL
		}
		if err := t.draft.checkRoute(&r); err != nil {
			return 0, err
		}
		return t.number(t.routeAction(&r)), nil
	}
	l := *c.Label
	if c.Learnt {
		l.TTL, l.Diffserv, l.CopyECN = mpls.TTL, mpls.Diffserv, mpls.CopyECN
	}
	if err := t.draft.checkLabel(&l); err != nil {
		return 0, err
	}
	return t.number(t.labelAction(&l)), nil
}
