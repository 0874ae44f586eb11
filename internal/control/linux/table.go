package linux

import (
	"errors"
	"slices"
	"sync"
	"unique"

	"github.com/rs/zerolog"
	"golang.org/x/sys/unix"

	"pcnd/internal/base/stats"
	"pcnd/internal/control/engine"
	"pcnd/internal/fastpath/fib"
	"pcnd/internal/fastpath/route"
)

// batch is how many changes the workers are given at once.
const batch = 1000

// table holds Linux's routes and labels, and gives the workers the difference from what they have.
type table struct {
	resolver
	change  func(...route.Change) error
	log     zerolog.Logger
	entries map[fib.Key]entry
	users   map[uint32]int // how many routes name each nexthop object
	touched []fib.Key      // since the last flush

	mu       sync.Mutex // other goroutines read these
	problems map[fib.Key]string
	counts   stats.Linux
}

type entry struct {
	candidates []candidate           // in Linux's order
	digest     unique.Handle[string] // of the outcome that the workers have; zero if there is none
}

// span returns where the candidates of a rank begin and end.
func (e *entry) span(rank uint64) (from, to int) {
	for from < len(e.candidates) && e.candidates[from].rank < rank {
		from++
	}
	for to = from; to < len(e.candidates) && e.candidates[to].rank == rank; {
		to++
	}
	return from, to
}

// follow takes a message about a route. It returns false if that leaves a doubt: Linux does not say
// which of several routes of one metric is meant, and tells of IPv6 paths now singly, now together.
func (t *table) follow(k fib.Key, c candidate, deleted bool, flags uint16) (sure bool) {
	e := t.entries[k]
	from, to := e.span(c.rank)
	_, isLabel := k.Label()
	switch same := to == from+1 && e.candidates[from] == c; {
	case to == from && deleted:
		return true
	case same && !deleted: // a read was ahead of the message, and may have missed a route that this one joined
		return isLabel || flags&(unix.NLM_F_EXCL|unix.NLM_F_REPLACE) != 0
	case to == from:
		e.candidates = slices.Insert(e.candidates, from, c)
		t.use(c, 1)
	case to > from+1:
		return false
	case deleted && (same || isLabel):
		t.use(e.candidates[from], -1)
		e.candidates = slices.Delete(e.candidates, from, to)
	case !deleted && (isLabel || flags&unix.NLM_F_REPLACE != 0):
		t.use(e.candidates[from], -1)
		t.use(c, 1)
		e.candidates[from] = c
	default:
		return false
	}
	t.entries[k], t.touched = e, append(t.touched, k)
	return true
}

func (t *table) use(c candidate, n int) {
	if id := objectOf(c.target); id != 0 {
		if t.users[id] += n; t.users[id] == 0 {
			delete(t.users, id)
		}
	}
}

// replace takes all of Linux's routes from read, and keeps the IPv6 entries that have none left if
// keepIPv6 then says so. After an error it must be called again before any flush.
func (t *table) replace(read func(add func(fib.Key, candidate)) error, keepIPv6 func() bool) (kept int, err error) {
	before := map[fib.Key][]candidate{}
	for k, e := range t.entries {
		if _, isLabel := k.Label(); !isLabel && k.Prefix().Addr().Is6() && len(e.candidates) > 0 {
			before[k] = e.candidates
		}
		e.candidates = nil
		t.entries[k] = e
	}
	clear(t.users)
	err = read(func(k fib.Key, c candidate) {
		t.use(c, 1)
		e := t.entries[k]
		_, end := e.span(c.rank)
		e.candidates = slices.Insert(e.candidates, end, c)
		t.entries[k] = e
	})
	if err == nil && keepIPv6() {
		for k, candidates := range before {
			if e := t.entries[k]; e.candidates == nil {
				e.candidates = candidates
				t.entries[k] = e
				kept++
				for _, c := range candidates {
					t.use(c, 1)
				}
			}
		}
	}
	clear(t.usedLinks)
	for _, n := range t.nexthops {
		t.usedLinks[n.index] = true
	}
	t.reconsider()
	return kept, err
}

// reconsider has the next flush look at every entry, as the links or the nexthop objects have changed.
func (t *table) reconsider() {
	clear(t.known)
	t.touched = slices.Grow(t.touched[:0], len(t.entries))
	for k := range t.entries {
		t.touched = append(t.touched, k)
	}
}

// best returns the outcome of the route that Linux would take, or nil.
func (t *table) best(k fib.Key, e entry) (o *outcome) {
	const partial = "a route for it applies only to some sources or TOS values"
	_, isLabel := k.Label()
	for _, c := range e.candidates {
		// Those that lose are resolved too, so that their links count as used.
		switch next := t.resolve(question{c.target, isLabel}); {
		case next == nil:
		case c.rank >= selective && o == nil:
			o = unfollowed(partial)
		case c.rank >= selective && o.problem == "":
			with := *o
			with.problem = partial
			o = with.sealed()
		case o == nil:
			o = next
		}
	}
	return o
}

// update is an entry's new outcome, or nil.
type update struct {
	key     fib.Key
	outcome *outcome
}

// flush gives the workers what has changed. After an error, the next call goes on from there.
func (t *table) flush() error {
	for len(t.touched) > 0 {
		var updates []update
		taken, seen := 0, map[fib.Key]bool{}
		for ; taken < len(t.touched) && len(updates) < batch; taken++ {
			k := t.touched[taken]
			e := t.entries[k]
			switch o := t.best(k, e); {
			case o == nil && e.digest == (unique.Handle[string]{}):
				t.record(update{k, nil})
			case (o == nil || o.digest != e.digest) && !seen[k]:
				updates, seen[k] = append(updates, update{k, o}), true
			}
		}
		if err := t.apply(updates); err != nil {
			return err
		}
		t.touched = t.touched[taken:]
	}
	t.touched = nil
	return nil
}

// apply finds any update that the workers' table refuses by halving, and keeps its traffic from other routes.
func (t *table) apply(updates []update) error {
	if len(updates) == 0 {
		return nil
	}
	changes := make([]route.Change, len(updates))
	for i, u := range updates {
		changes[i] = u.outcome.change(u.key)
	}
	err := t.change(changes...)
	switch {
	case err == nil:
		for _, u := range updates {
			t.record(u)
		}
		t.mu.Lock()
		defer t.mu.Unlock()
		t.counts.Changes += uint64(len(changes))
		return nil
	case errors.Is(err, engine.ErrStopped) || errors.Is(err, engine.ErrStalled):
		return err
	case len(updates) > 1:
		if err := t.apply(updates[:len(updates)/2]); err != nil {
			return err
		}
		return t.apply(updates[len(updates)/2:])
	case updates[0].outcome == nil || updates[0].outcome.end == route.Nowhere:
		return err
	}
	return t.apply([]update{{updates[0].key, unfollowed("%v", err)}})
}

// record notes that the workers have an update.
func (t *table) record(u update) {
	e := t.entries[u.key]
	t.mu.Lock()
	defer t.mu.Unlock()
	count := &t.counts.Routes
	if _, isLabel := u.key.Label(); isLabel {
		count = &t.counts.Labels
	}
	if e.digest != (unique.Handle[string]{}) {
		*count--
	}
	delete(t.problems, u.key)
	e.digest = unique.Handle[string]{}
	if o := u.outcome; o != nil {
		*count++
		if e.digest = o.digest; o.problem != "" {
			t.problems[u.key] = o.problem
			t.log.Warn().Stringer("entry", u.key).Str("reason", o.problem).Msg("an entry of Linux's is not followed in full; 'pcnd routes' and 'pcnd labels' name them all")
		}
	}
	if t.entries[u.key] = e; len(e.candidates) == 0 {
		delete(t.entries, u.key)
	}
}

func (t *table) problem(k fib.Key) string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.problems[k]
}

func (t *table) counters() stats.Linux {
	t.mu.Lock()
	defer t.mu.Unlock()
	c := t.counts
	c.Unfollowed = uint64(len(t.problems))
	return c
}
