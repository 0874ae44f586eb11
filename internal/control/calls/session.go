package calls

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"time"

	"pcnd/internal/control/calls/media"
)

// Party is one end of a call.
type Party uint8

// The parties.
const (
	Caller Party = iota
	Callee
)

func (p Party) other() Party { return 1 - p }

// maxForks bounds the phones that one call may ring, and those that may send it early media.
const maxForks = 16

// session is where a call's offers and answers stand (RFC 3264). State files hold it.
type session struct {
	First    *offer    `json:"first,omitzero"` // for all forks, until the call is picked up
	Dialogs  []dialog  `json:"dialogs,omitzero"`
	PickedUp bool      `json:"picked_up,omitzero"` // it then has one dialog
	Expires  time.Time `json:"expires,omitzero"`   // when its offers do
}

type offer struct {
	By    Party             `json:"by"`
	Media media.Description `json:"media"`
	Blank bool              `json:"blank,omitzero"` // there was no SDP, so Media is a guess
	Late  bool              `json:"late,omitzero"`  // it came in a reply, so only its answer can be refused
	To    []netip.Addr      `json:"to,omitzero"`
}

// dialog is what the caller has agreed with one phone that it rings.
type dialog struct {
	Fork    string               `json:"fork,omitzero"`
	Media   [2]media.Description `json:"media"` // by party; nil until they agree
	Flows   []media.Flow         `json:"flows,omitzero"`
	Pending *offer               `json:"pending,omitzero"`
}

// clone copies all that a message may change.
func (s *session) clone() session {
	c := *s
	c.Dialogs = slices.Clone(s.Dialogs)
	return c
}

// dialog finds or adds a fork's. It returns nil for one that lost the call to another.
func (s *session) dialog(fork string) (*dialog, error) {
	i := slices.IndexFunc(s.Dialogs, func(d dialog) bool { return d.Fork == fork || s.PickedUp && (fork == "" || d.Fork == "") })
	switch {
	case i >= 0:
		return &s.Dialogs[i], nil
	case s.PickedUp:
		return nil, nil
	case len(s.Dialogs) == maxForks:
		return nil, invalid("the call has %d forks, and may have no more", maxForks)
	}
	s.Dialogs = append(s.Dialogs, dialog{Fork: strings.Clone(fork)})
	return &s.Dialogs[len(s.Dialogs)-1], nil
}

func (s *session) takeOffer(o *offer, fork string) error {
	if !s.PickedUp && (s.First == nil || fork == "" && o.By == s.First.By) {
		if s.First != nil {
			o.To = slices.Concat(s.First.To, slices.DeleteFunc(o.To, func(a netip.Addr) bool { return slices.Contains(s.First.To, a) }))
		}
		if s.First = o; len(o.To) > maxDestinations {
			return invalid("the call rings %d addresses, and may ring no more", maxDestinations)
		}
		return nil
	}
	d, err := s.dialog(fork)
	if d != nil && !o.Blank {
		o.Media = o.Media.After(d.Media[o.By])
		d.Pending, o.Late = o, o.Late || s.First != nil && s.First.Blank
	}
	return err
}

// maxDestinations bounds the addresses that an offer is sent to.
const maxDestinations = 256

// takeAnswer pairs a description with the other party's latest. A nil one confirms what was agreed early.
func (s *session) takeAnswer(by Party, fork string, answer media.Description, early bool) error {
	d, err := s.dialog(fork)
	if d == nil {
		return err
	}
	offered := d.Media[by.other()]
	if o := d.Pending; o != nil && o.By != by {
		if d.Pending = nil; answer != nil {
			offered = o.Media
		}
	} else if o := s.First; offered == nil && o != nil && o.By != by && !o.Blank {
		offered = o.Media
	}
	if answer == nil {
		answer = d.Media[by]
	}
	if offered == nil || answer == nil {
		return refuse(NoOffer, "this fork of the call has no offer from the other party, or no answer to it; post both, each with its SDP")
	}
	d.Media[by], d.Media[by.other()] = answer.After(d.Media[by]), offered
	d.Flows = media.Flows(d.Media[Caller], d.Media[Callee], d.Flows)
	if !early {
		s.First, s.Dialogs, s.PickedUp = nil, []dialog{*d}, true
	}
	return nil
}

// keepFlowsOf leaves each dialog with the flows that it had, so that what it has agreed is judged again when it is picked up.
func (s *session) keepFlowsOf(before *session) {
	for i := range s.Dialogs {
		if s.Dialogs[i].Flows = nil; i < len(before.Dialogs) {
			s.Dialogs[i].Flows = before.Dialogs[i].Flows
		}
	}
}

// recipients returns where a dialog's pending offer goes.
func (s *session) recipients(d *dialog) []netip.Addr {
	o := d.Pending
	known := d.Media[o.By.other()].Address()
	if first := s.First; first != nil && first.By != o.By {
		known = cmp.Or(known, first.Media.Address())
	}
	switch {
	case known.IsValid():
		return []netip.Addr{known}
	case s.First != nil && s.First.By == o.By:
		return s.First.To
	}
	return o.To
}

func (s *session) onHold() bool {
	return s.PickedUp && media.OnHold(s.Dialogs[0].Media[Caller], s.Dialogs[0].Media[Callee])
}
