package api

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"

	"pcnd/internal/control/admission"
	"pcnd/internal/control/calls"
	"pcnd/internal/control/calls/media"
)

// Calls is a list of calls, or a page of one.
type Calls struct {
	Calls []calls.Call `json:"calls"`
	Next  string       `json:"next,omitempty"` // the cursor of the next page, if there is one
}

// CallOver answers the end of a call.
type CallOver struct {
	ID       string `json:"id"`
	Released bool   `json:"released"` // false if it was not known
}

// CheckCallState refuses what is neither empty nor the state of a call.
func CheckCallState(state string) error {
	if !slices.Contains([]string{"", calls.Ringing, calls.Active, calls.Held, calls.Ended}, state) {
		return refuse(admission.Invalid, "%.80q is not a state; use ringing, active, held or ended", state)
	}
	return nil
}

// noRoom is a refusal of a call that another time might admit. Its status is 409, so that a proxy
// can tell it from a failure, and reads its body.
type noRoom struct{ error }

func (e noRoom) Unwrap() error { return e.error }

func (s *Service) takeOffer(r *http.Request) (calls.Call, error) {
	m, q, err := readMessage(r, calls.Caller, "by", "fork", "from", "to", "priority", "late")
	if m.From, m.To = q.Get("from"), q.Get("to"); err == nil && q.Has("priority") {
		var n uint64
		if n, err = strconv.ParseUint(q.Get("priority"), 10, 8); err != nil {
			err = refuse(admission.Invalid, "priority must be a number from 0 to 255")
		}
		m.Priority = new(uint8(n))
	}
	if err != nil {
		return calls.Call{}, err
	}
	return callAnswer(s.Calls.Offer(r.PathValue("call"), m))
}

func (s *Service) takeAnswer(r *http.Request) (calls.Call, error) {
	m, _, err := readMessage(r, calls.Callee, "by", "fork", "early")
	if err != nil {
		return calls.Call{}, err
	}
	return callAnswer(s.Calls.Answer(r.PathValue("call"), m))
}

func readMessage(r *http.Request, usualParty calls.Party, known ...string) (m calls.Message, q url.Values, err error) {
	if q, err = query(r, known...); err != nil {
		return m, q, err
	}
	switch m.By = usualParty; q.Get("by") {
	case "":
	case "caller":
		m.By = calls.Caller
	case "callee":
		m.By = calls.Callee
	default:
		return m, q, refuse(admission.Invalid, "by must be caller or callee")
	}
	var badEarly, badLate error
	m.Early, badEarly = flag(q, "early")
	m.Late, badLate = flag(q, "late")
	if err = cmp.Or(badEarly, badLate); err != nil {
		return m, q, err
	}
	body, err := io.ReadAll(r.Body)
	if err != nil {
		return m, q, fmt.Errorf("%w: %w; send SDP of at most %d bytes", errBadBody, err, media.MaxSize)
	}
	m.SDP, m.Fork = string(body), q.Get("fork")
	return m, q, nil
}

func flag(q url.Values, name string) (bool, error) {
	set, err := strconv.ParseBool(cmp.Or(q.Get(name), "false"))
	if err != nil {
		return false, refuse(admission.Invalid, "%s must be true or false", name)
	}
	return set, nil
}

func callAnswer(c calls.Call, err error) (calls.Call, error) {
	if errors.Is(err, calls.ErrClosed) {
		return c, ErrStopping
	}
	if refusal, ok := errors.AsType[*admission.Refusal](err); ok && slices.Contains(calls.RoomReasons, refusal.Reason) {
		return c, noRoom{err}
	}
	return c, err
}

func (s *Service) endCall(r *http.Request) (CallOver, error) {
	if s.stopping() {
		return CallOver{}, ErrStopping
	}
	return CallOver{r.PathValue("call"), s.Calls.End(r.PathValue("call"))}, nil
}

func (s *Service) hangUpCall(r *http.Request) (calls.Call, error) {
	if s.stopping() {
		return calls.Call{}, ErrStopping
	}
	return s.Calls.HangUp(r.PathValue("call"))
}

func (s *Service) showCall(r *http.Request) (calls.Call, error) {
	return s.Calls.Lookup(r.PathValue("call"))
}

func (s *Service) listCalls(r *http.Request) (page Calls, err error) {
	q, err := query(r, "state", "limit", "cursor")
	if err = cmp.Or(err, CheckCallState(q.Get("state"))); err != nil {
		return page, err
	}
	limit, err := pageLimit(q)
	if err != nil {
		return page, err
	}
	var more bool
	if page.Calls, more = s.Calls.List(q.Get("state"), q.Get("cursor"), limit); more {
		page.Next = page.Calls[limit-1].ID
	}
	return page, nil
}

// Call describes one call.
func (c *Client) Call(ctx context.Context, id string) (calls.Call, error) {
	return call[calls.Call](ctx, c, http.MethodGet, "/v1/calls/"+segment(id), nil)
}

// HangUp ends a call, so that its proxy hangs it up.
func (c *Client) HangUp(ctx context.Context, id string) (calls.Call, error) {
	return call[calls.Call](ctx, c, http.MethodPost, "/v1/calls/"+segment(id)+"/hang-up", nil)
}

// Calls gathers every page of calls. A state that is not empty selects those alone.
func (c *Client) Calls(ctx context.Context, state string) (Calls, error) {
	all := Calls{Calls: []calls.Call{}}
	for q := (url.Values{"state": {state}}); ; {
		page, err := call[Calls](ctx, c, http.MethodGet, "/v1/calls?"+q.Encode(), nil)
		if all.Calls = append(all.Calls, page.Calls...); err != nil || page.Next == "" {
			return all, err
		}
		q.Set("cursor", page.Next)
	}
}
