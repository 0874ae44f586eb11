package calls

import (
	"errors"
	"net/netip"
	"strings"
	"time"

	"pcnd/internal/control/admission"
	"pcnd/internal/control/calls/media"
)

// Message is an offer or an answer.
type Message struct {
	SDP  string // blank if the SIP message had none
	By   Party
	Fork string // tells apart the phones that one call rings

	// Only in an offer. From and To are addresses or sites.
	From, To string
	Priority *uint8
	Late     bool // it is in a reply
	// Only in an answer: the call has yet to be picked up.
	Early bool
}

const maxNameLen = 256

// checkName bounds an id, and keeps it from driving a terminal.
func checkName(what, name string) error {
	if len(name) > maxNameLen || strings.ContainsFunc(name, func(r rune) bool { return r < ' ' || r > '~' }) {
		return invalid("%s must be at most %d characters of printable ASCII", what, maxNameLen)
	}
	return nil
}

func (m *Message) read(id string) (media.Description, error) {
	if err := errors.Join(checkName("a call's id", id), checkName("fork", m.Fork)); err != nil || strings.TrimSpace(m.SDP) == "" {
		return nil, err
	}
	d, err := media.Parse(m.SDP)
	if err != nil {
		return nil, refuse(BadSDP, "the SDP is refused: %v", err)
	}
	return d, nil
}

// Offer reserves room for what a party offers, and makes the call if it is new. A refusal changes nothing.
func (t *Table) Offer(id string, m Message) (_ Call, err error) {
	defer t.countRefusal(&err)
	d, o := t.currentDomain(), &offer{By: m.By, Late: m.Late}
	if len(d.sites) == 0 {
		return Call{}, refuse(NoSites, "calls need a list of sites that has this node; add sites to its configuration")
	}
	from, badFrom := d.address("from", m.From)
	to, badTo := d.address("to", m.To)
	o.Media, err = m.read(id)
	if err = errors.Join(err, badFrom, badTo); err != nil {
		return Call{}, err
	}
	if o.Blank = o.Media == nil; o.Blank {
		o.Media = media.Voice(from)
	}
	if to.IsValid() {
		o.To = []netip.Addr{to}
	}
	return t.change(id, change{creates: true, urgent: m.Priority != nil && *m.Priority == Emergency, slack: 1, apply: func(r *record) error {
		if m.Priority != nil {
			r.Priority = *m.Priority
		}
		return r.takeOffer(o, m.Fork)
	}})
}

// answerSlack is how far above its room an answer may settle without being judged, as for a shorter ptime.
const answerSlack = 1.25

// Answer turns a call's room into flows. If there is no room for a final answer, the call is ended.
func (t *Table) Answer(id string, m Message) (_ Call, err error) {
	defer t.countRefusal(&err)
	answer, err := m.read(id)
	if err != nil {
		return Call{}, err
	}
	return t.change(id, change{slack: answerSlack, binding: !m.Early, apply: func(r *record) error {
		return r.takeAnswer(m.By, m.Fork, answer, m.Early)
	}})
}

func (t *Table) countRefusal(err *error) {
	if refusal, ok := errors.AsType[*admission.Refusal](*err); ok {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.refusals[string(refusal.Reason)]++
	}
}

// change is a step of a call's session.
type change struct {
	apply   func(*record) error
	creates bool // it is an offer
	urgent  bool // a full table does not keep it out
	binding bool // the parties have agreed on it, so it cannot be refused but by ending the call
	slack   float64
}

func (t *Table) change(id string, step change) (Call, error) {
	c, ends, err := t.join(id, step.creates, step.urgent)
	if err != nil {
		return Call{}, err
	}
	c.takeTurn()
	// What is left to do, such as releasing the forks that lost, need not hold up the answer.
	defer t.finishTurn(c)

	p, err := t.propose(c, ends, step)
	if err != nil {
		return Call{}, err
	}
	p.wanted = p.needsOf(&p.next)
	err = t.ask(c, p, step.slack)

	t.mu.Lock()
	defer t.mu.Unlock()
	switch refusal, _ := errors.AsType[*admission.Refusal](err); {
	case t.ctx.Err() != nil:
		return Call{}, ErrClosed
	case c.interrupt == nil:
		return Call{}, errEndedMeanwhile
	case refusal != nil && refusal.Reason == admission.Terminated:
		t.end(c, Terminated)
	case refusal != nil && step.binding:
		t.end(c, NoRoom)
	case refusal != nil && !step.creates && !p.next.PickedUp:
		p.next.keepFlowsOf(&c.session)
		_ = t.commit(c, &p.next, p.needsOf(&p.next)) // only a new call can fail
	case err == nil:
		err = t.commit(c, &p.next, p.wanted)
	}
	return c.describe(), err
}

// propose works out the record that a step would leave.
func (t *Table) propose(c *call, ends int, step change) (*proposal, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := time.Now()
	c.interrupt = make(chan struct{})
	p := &proposal{domain: t.domain, next: record{ID: c.ID, Since: now}, had: c.needs, interrupted: c.interrupt}
	switch {
	case c.ends != ends:
		return nil, errEndedMeanwhile
	case c.live && c.Cause != "":
		return nil, refuse(CallEnded, "the call was ended, as %s; hang it up, and post its end", c.Cause)
	case c.live:
		p.next, p.next.session = c.record, c.clone()
	case !step.creates:
		return nil, unknown(c.ID)
	}
	p.next.Expires = now.Add(p.RingTime)
	return p, step.apply(&p.next)
}

func (t *Table) commit(c *call, next *record, n needs) error {
	before, wasLive := c.record, c.live
	c.record, c.needs, c.live, c.heard = *next, n, true, time.Now()
	if err := t.save(c); err != nil && !wasLive && c.Priority != Emergency {
		c.record, c.needs, c.live, c.dirty = before, nil, false, false
		return refuse(admission.StateFile, "the call cannot be kept in ingress.state_file: %v; free some space there, or check the disk", err)
	}
	if !wasLive {
		c.hadMedia = false
	}
	if c.PickedUp && !before.PickedUp {
		t.answered++
	}
	return nil
}

// End forgets a call that is over, and reports whether it was known.
func (t *Table) End(id string) (known bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	c := t.calls[id]
	if c == nil {
		return false
	}
	known = c.live
	t.forget(c, Finished)
	return known
}

// HangUp ends a call, so that its proxy hangs it up.
func (t *Table) HangUp(id string) (Call, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	c := t.calls[id]
	if c == nil || !c.live {
		return Call{}, unknown(id)
	}
	t.end(c, Operator)
	return c.describe(), nil
}

// end has a call's flows blocked, and lists it for its proxy. The caller holds the lock.
func (t *Table) end(c *call, cause Cause) {
	if !c.live || c.Cause != "" {
		return
	}
	c.Cause, c.heard, t.ended[c.ID] = cause, time.Now(), c
	t.endings[string(cause)]++
	_ = t.save(c) // the sweep tries again
	t.sampled.Info().Str("call", c.ID).Str("cause", string(cause)).Msg("ended a call, which its proxy is to hang up")
	t.renewNow(c)
}

// forget has a call's reservations released. The caller holds the lock.
func (t *Table) forget(c *call, cause Cause) {
	if c.live && c.Cause == "" {
		t.endings[string(cause)]++
	}
	c.record, c.needs, c.live, c.heard = record{ID: c.ID}, nil, false, time.Now()
	c.ends++
	delete(t.ended, c.ID)
	_ = t.save(c) // at worst it is restored, and falls silent
	t.renewNow(c)
}

// ErrClosed answers a request that arrives, or still waits, while the daemon stops.
var ErrClosed = errors.New("the table of calls is closed")

var errEndedMeanwhile = refuse(CallEnded, "the call ended while this request waited")
