// Package calls follows the calls that a SIP proxy tells a node of. The node owns them: it has each
// direction admitted at that direction's ingress, which may be itself, and ends them whole.
package calls

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"pcnd/internal/base/lograte"
	"pcnd/internal/base/stats"
	"pcnd/internal/config"
	"pcnd/internal/control/admission"
)

// The reasons for refusing a request about a call, beside the decision point's.
const (
	UnknownCall admission.Reason = "unknown_call"
	BadSDP      admission.Reason = "bad_sdp"
	NoOffer     admission.Reason = "no_offer"
	NoSites     admission.Reason = "no_sites"
	CallEnded   admission.Reason = "call_ended"
	WrongSite   admission.Reason = "wrong_site"
)

// Cause says why a call is over.
type Cause string

// The causes.
const (
	Finished   Cause = "finished"   // its proxy said so
	Unanswered Cause = "unanswered" // within calls.ring_time
	Silent     Cause = "silent"
	Terminated Cause = "terminated"
	NoRoom     Cause = "no_room" // for what its answer asked
	Operator   Cause = "operator"
)

// Causes lists them.
var Causes = []Cause{Finished, Unanswered, Silent, Terminated, NoRoom, Operator}

// Emergency is the priority of a call that is never refused for want of room.
const Emergency = 255

func refuse(reason admission.Reason, format string, args ...any) error {
	return &admission.Refusal{Reason: reason, Message: fmt.Sprintf(format, args...)}
}

func invalid(format string, args ...any) error { return refuse(admission.Invalid, format, args...) }

// Peers reaches the nodes of other sites. Requests to one are sent in order.
type Peers interface {
	// Send queues a request, and calls answer later, unless it returns an error. Neither may block.
	Send(site *config.Site, r *admission.Reservation, answer func(admission.Outcome, error)) error
}

// Table holds a node's calls. Its methods may be called concurrently.
type Table struct {
	decision *admission.Controller
	peers    Peers
	log      zerolog.Logger
	sampled  zerolog.Logger  // for what may happen to every call
	ctx      context.Context // ended by Close
	cancel   context.CancelFunc
	running  sync.WaitGroup

	mu       sync.Mutex // guards the rest, and every call but its holdings
	domain   *domain
	store    admission.Store // nil if calls end with the daemon
	calls    map[string]*call
	ended    map[string]*call // of those, the ones to hang up
	answered uint64
	refusals map[string]uint64
	endings  map[string]uint64
}

// record is what the state file holds of a call.
type record struct {
	ID       string    `json:"id"`
	Priority uint8     `json:"priority,omitzero"`
	Since    time.Time `json:"since"`
	Cause    Cause     `json:"cause,omitzero"` // it has ended, and its proxy has yet to hang it up
	session
}

type call struct {
	record
	needs needs // of the record, as of the latest change or renewal
	live  bool  // else it is here only until its reservations are released

	// One goroutine at a time has the call's turn, and may use its holdings or change its session.
	turn      chan struct{}
	ends      int           // how often it was forgotten
	users     int           // goroutines that have the turn, or wait for it
	interrupt chan struct{} // closed to end the wait of the one that has it
	holdings  []holding

	due           time.Time // of the next renewal
	heard         time.Time // its latest request or packet
	hadMedia      bool
	stored, dirty bool
}

// New returns a table that has yet to be started.
func New(cfg *config.Config, decision *admission.Controller, peers Peers, log zerolog.Logger) *Table {
	t := &Table{
		decision: decision, peers: peers, log: log, sampled: log.Sample(lograte.Lines(10)), domain: newDomain(cfg),
		calls: map[string]*call{}, ended: map[string]*call{}, refusals: map[string]uint64{}, endings: map[string]uint64{},
	}
	t.ctx, t.cancel = context.WithCancel(context.Background())
	return t
}

// Configure takes a new config. Each call follows it at its next renewal.
func (t *Table) Configure(cfg *config.Config) {
	d := newDomain(cfg)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.domain = d
}

func (t *Table) currentDomain() *domain {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.domain
}

// Close stops the table's work, and leaves each call as the state file has it.
func (t *Table) Close() {
	t.mu.Lock()
	t.cancel() // under the lock, so that no goroutine is added from here on
	t.store = nil
	t.mu.Unlock()
	t.running.Wait()
}

// The states of a call.
const (
	Ringing = "ringing"
	Active  = "active"
	Held    = "held"
	Ended   = "ended"
)

// Call describes a call.
type Call struct {
	ID           string        `json:"id"`
	State        string        `json:"state"`
	Cause        Cause         `json:"cause,omitzero"`
	Priority     uint8         `json:"priority"`
	Since        time.Time     `json:"since"`
	Reservations []Reservation `json:"reservations"`
}

// Reservation describes one direction of a call.
type Reservation struct {
	From  string               `json:"from"`
	To    string               `json:"to"`
	Rate  uint64               `json:"rate"`
	Flows []admission.CallFlow `json:"flows"`
}

func (r *record) state() string {
	switch {
	case r.Cause != "":
		return Ended
	case !r.PickedUp:
		return Ringing
	case r.onHold():
		return Held
	}
	return Active
}

func (c *call) describe() Call {
	d := Call{ID: c.ID, State: c.state(), Cause: c.Cause, Priority: c.Priority, Since: c.Since, Reservations: make([]Reservation, len(c.needs))}
	for i, n := range c.needs {
		d.Reservations[i] = Reservation{n.from, n.to, n.rate, append([]admission.CallFlow{}, n.flows...)}
	}
	slices.SortFunc(d.Reservations, func(a, b Reservation) int { return cmp.Or(cmp.Compare(a.From, b.From), cmp.Compare(a.To, b.To)) })
	return d
}

func unknown(id string) error {
	return refuse(UnknownCall, "there is no call %.80q; it was never offered to this node, or is over", id)
}

// Lookup describes one call.
func (t *Table) Lookup(id string) (Call, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if c := t.calls[id]; c != nil && c.live {
		return c.describe(), nil
	}
	return Call{}, unknown(id)
}

// List returns up to limit calls in the order of their ids, from after one of them, and whether
// more follow. A state that is not empty selects those calls alone.
func (t *Table) List(state, after string, limit int) (calls []Call, more bool) {
	var ids []string
	t.mu.Lock()
	from := t.calls
	if state == Ended { // which a proxy asks for several times a second
		from = t.ended
	}
	for id, c := range from {
		if c.live && id > after && (state == "" || state == c.state()) {
			ids = append(ids, id)
		}
	}
	t.mu.Unlock()
	slices.Sort(ids)
	calls = []Call{}
	for _, id := range ids {
		if len(calls) == limit {
			return calls, true
		}
		if c, err := t.Lookup(id); err == nil && (state == "" || state == c.State) {
			calls = append(calls, c)
		}
	}
	return calls, false
}

// Count returns the counters, or nil on a node that has no sites.
func (t *Table) Count() *stats.Calls {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.domain.sites)+len(t.calls) == 0 {
		return nil
	}
	s := &stats.Calls{Answered: t.answered, Refusals: maps.Clone(t.refusals), Endings: maps.Clone(t.endings)}
	byState := map[string]*int{Ringing: &s.Ringing, Active: &s.Active, Held: &s.Held, Ended: &s.Ended}
	for _, c := range t.calls {
		if c.live {
			*byState[c.state()]++
		}
	}
	return s
}
