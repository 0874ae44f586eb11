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
}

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
	switch {
	case c.Op == Delete:
	case c.Route != nil:
		action, err = t.compileRoute(*c.Route)
	default:
		action, err = t.compileLabel(*c.Label)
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
	if a.op == C.OP_BLACKHOLE {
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
	if label, ok := k.Label(); ok {
		return t.compileLabel(t.live.labelOf(label, &a))
	}
	return t.compileRoute(t.live.routeOf(&a))
}

func (t *Table) compileRoute(r config.Route) (uint32, error) {
	if err := t.draft.checkRoute(&r); err != nil {
		return 0, err
	}
	return t.number(t.routeAction(&r)), nil
}

func (t *Table) compileLabel(l config.Label) (uint32, error) {
	if err := t.draft.checkLabel(&l); err != nil {
		return 0, err
	}
	return t.number(t.labelAction(&l)), nil
}
