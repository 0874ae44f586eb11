package calls

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"pcnd/internal/control/admission"
)

// longestAsk bounds the wait for a direction: 3 s for its turn and probes, and the way there and back.
const longestAsk = 4 * time.Second

var (
	errNoAnswer = fmt.Errorf("no answer within %v", longestAsk)
	errWaiting  = errors.New("it has yet to be judged")
)

// proposal is what a step would make of a call.
type proposal struct {
	*domain
	next        record
	had, wanted needs
	interrupted <-chan struct{} // closed if the call ends
}

// requests returns one for each direction that lacks what a proposal wants.
func (p *proposal) requests(c *call, slack float64) (all []*request) {
	for _, n := range p.wanted {
		q := p.reservation(&p.next, n)
		if q.Granted = uint64(slack * float64(p.had.of(n.direction).rate)); q.Priority == Emergency {
			q.Granted = q.Rate
		}
		if !c.holding(n.direction).is(&q) {
			all = append(all, &request{way: n.direction, Reservation: q})
		}
	}
	return all
}

// ask has all directions admitted at once, and gives up at the first refusal. The caller has the call's turn.
func (t *Table) ask(c *call, p *proposal, slack float64) error {
	open := p.requests(c, slack)
	answered, retry := make(chan *request, len(open)), make(chan *request, len(open))
	for _, r := range open {
		t.send(p.domain, c, r, answered)
	}
	deadline := time.NewTimer(longestAsk)
	defer deadline.Stop()
	var queued []*request // for their turns
	for len(open) > 0 {
		select {
		case r := <-answered:
			switch err := p.verdict(r.way, &r.Reservation, r.outcome, r.err); {
			case errors.Is(err, errWaiting):
				queued = append(queued, r)
				wait := min(max(r.outcome.RetrySeconds, 0.001), longestAsk.Seconds())
				time.AfterFunc(time.Duration(wait*float64(time.Second)), func() { retry <- r })
				continue
			case err != nil:
				return err
			case r.outcome.State == admission.Open:
				c.holding(r.way).accept(r)
			}
			open = without(open, r)
		case r := <-retry:
			queued = without(queued, r)
			t.send(p.domain, c, r, answered)
		case <-deadline.C:
			if len(answered) == 0 {
				return p.giveUp(open, queued)
			}
			deadline.Reset(0) // after a stall, a refusal that has come must not pass for silence
		case <-p.interrupted:
			return errEndedMeanwhile
		case <-t.ctx.Done():
			return ErrClosed
		}
	}
	return nil
}

func without(all []*request, r *request) []*request {
	return slices.DeleteFunc(all, func(other *request) bool { return other == r })
}

// giveUp judges the requests that are still open at the deadline.
func (d *domain) giveUp(open, queued []*request) error {
	for _, r := range open {
		if slices.Contains(queued, r) {
			return refuse(admission.Ramp, "from %q to %q: the call's turn did not come; try again later", r.way.from, r.way.to)
		}
		if err := d.verdict(r.way, &r.Reservation, admission.Outcome{}, errNoAnswer); err != nil {
			return err
		}
	}
	return nil
}

// verdict is nil if a direction's outcome, or the failure to get one, lets the call go on.
func (d *domain) verdict(way direction, q *admission.Reservation, o admission.Outcome, failure error) error {
	switch {
	case failure != nil && (q.Rate <= q.Granted || d.admitWithoutContact), o.State == admission.Refused && q.Priority == Emergency:
		return nil // a renewal will ask again
	case failure != nil:
		return refuse(admission.LostContact, "the node of site %q does not answer: %v; check it, and its api in sites", way.from, failure)
	case o.State == admission.Open:
		return nil
	case o.State == admission.Waiting:
		return errWaiting
	case o.State == admission.WasTerminated:
		return refuse(admission.Terminated, "the call was terminated on its way from %q; hang it up, and post its end", way.from)
	}
	return refuse(knownReason(o.Reason), "from %q to %q: %.400s", way.from, way.to, o.Error)
}

// RoomReasons are the reasons that say that the network cannot take a call now.
var RoomReasons = []admission.Reason{admission.PreCongestion, admission.Ramp, admission.LostContact, admission.TableFull, admission.StateFile}

// knownReason keeps another node's words out of counters. Whatever else it refuses for, the two disagree about the domain.
func knownReason(r admission.Reason) admission.Reason {
	if slices.Contains(RoomReasons, r) {
		return r
	}
	return WrongSite
}
