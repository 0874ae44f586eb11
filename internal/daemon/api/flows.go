package api

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"time"

	"pcnd/internal/base/flow"
	"pcnd/internal/config"
	"pcnd/internal/control/admission"
)

const defaultPage, maxPage = 1000, 10_000

// FlowRequest asks for a flow, or renews it.
type FlowRequest struct {
	Rate         uint64  `json:"rate"` // bits of IP a second
	Priority     uint8   `json:"priority"`
	LeaseSeconds float64 `json:"lease_seconds"` // 0 means decision.lease
}

// Released answers the release of a flow.
type Released struct {
	Flow     flow.Key `json:"flow"`
	Released bool     `json:"released"` // false if it was not known
}

// Flows is a list of flows, or a page of one.
type Flows struct {
	Flows []admission.Flow `json:"flows"`
	Next  string           `json:"next,omitempty"` // the cursor of the next page, if there is one
}

// CheckState refuses what is neither empty nor the state of a flow.
func CheckState(state string) error {
	if !slices.Contains([]string{"", "admitted", "blocked", "terminated"}, state) {
		return refuse(admission.Invalid, "%.80q is not a state; use admitted, blocked or terminated", state)
	}
	return nil
}

// CheckLease refuses what is neither 0 nor a lease, in seconds.
func CheckLease(seconds float64) error {
	if seconds != 0 && (seconds < 1 || seconds > config.MaxLease.Seconds()) {
		return refuse(admission.Invalid, "the lease must be from 1 to %.0f seconds; renew it for longer", config.MaxLease.Seconds())
	}
	return nil
}

func flowOf(r *http.Request) (flow.Key, error) {
	key, err := flow.Parse(r.PathValue("flow"))
	if err != nil {
		return key, refuse(admission.Invalid, "%v", err)
	}
	return key, nil
}

func (s *Service) requestFlow(w http.ResponseWriter, r *http.Request) error {
	key, err := flowOf(r)
	if err != nil {
		return err
	}
	body, err := decode[FlowRequest](http.MaxBytesReader(w, r.Body, maxBody))
	if err != nil {
		return fmt.Errorf(`%w: %w; send {"rate": BITS_PER_SECOND}, with "priority" (0 to 255) and "lease_seconds" if wanted`, errBadBody, err)
	}
	if err := CheckLease(body.LeaseSeconds); err != nil {
		return err
	}
	f, created, err := s.awaitAdmission(r.Context(), admission.Request{
		Key: key, Rate: body.Rate, Priority: body.Priority, Lease: time.Duration(body.LeaseSeconds * float64(time.Second)),
	})
	switch {
	case err != nil:
	case created:
		reply(w, http.StatusCreated, f)
	default:
		reply(w, http.StatusOK, f)
	}
	return err
}

// awaitAdmission asks until the answer is final. A client that hangs up meanwhile gets no flow.
func (s *Service) awaitAdmission(ctx context.Context, q admission.Request) (admission.Flow, bool, error) {
	for pending := (admission.Pending{Request: q}); ; {
		if s.stopping() {
			return admission.Flow{}, false, ErrStopping
		}
		f, created, err := s.Admission.Ask(time.Now(), &pending)
		if pending.Retry.IsZero() {
			return f, created, err
		}
		select {
		case <-time.After(time.Until(pending.Retry)):
		case <-s.Stopping:
		case <-ctx.Done():
			return f, false, err
		}
	}
}

func (s *Service) showFlow(r *http.Request) (admission.Flow, error) {
	key, err := flowOf(r)
	if err != nil {
		return admission.Flow{}, err
	}
	f, ok := s.Admission.Lookup(key)
	if !ok {
		return f, refuse(UnknownFlow, "there is no flow %s; it was never admitted, or was released, or has expired", key)
	}
	return f, nil
}

func (s *Service) releaseFlow(r *http.Request) (Released, error) {
	key, err := flowOf(r)
	if err != nil {
		return Released{}, err
	}
	known, err := s.Admission.Withdraw(key)
	return Released{key, known}, err
}

func (s *Service) listFlows(r *http.Request) (page Flows, err error) {
	q, err := query(r, "state", "aggregate", "limit", "cursor")
	if err = cmp.Or(err, CheckState(q.Get("state"))); err != nil {
		return page, err
	}
	limit, err := pageLimit(q)
	if err != nil {
		return page, err
	}
	cursor, err := strconv.Atoi(cmp.Or(q.Get("cursor"), "0"))
	if err != nil || cursor < 0 {
		return page, refuse(admission.Invalid, "cursor must be the value of next in the page before")
	}
	flows, next := s.Admission.List(cursor, limit, q.Get("state"), q.Get("aggregate"))
	page.Flows = append([]admission.Flow{}, flows...) // a list, even when empty
	if next != 0 {
		page.Next = strconv.Itoa(next)
	}
	return page, nil
}

func flowPath(key flow.Key) string { return "/v1/flows/" + segment(key.String()) }

// RequestFlow has a flow admitted or renewed. A refusal is an *admission.Refusal.
func (c *Client) RequestFlow(ctx context.Context, key flow.Key, q FlowRequest) (admission.Flow, error) {
	return call[admission.Flow](ctx, c, http.MethodPut, flowPath(key), marshal(q))
}

// Flow describes one flow.
func (c *Client) Flow(ctx context.Context, key flow.Key) (admission.Flow, error) {
	return call[admission.Flow](ctx, c, http.MethodGet, flowPath(key), nil)
}

// ReleaseFlow makes the daemon forget a flow.
func (c *Client) ReleaseFlow(ctx context.Context, key flow.Key) (Released, error) {
	return call[Released](ctx, c, http.MethodDelete, flowPath(key), nil)
}

// Flows gathers every page of flows. A state or an aggregate that is not empty selects those alone.
func (c *Client) Flows(ctx context.Context, state, aggregate string) (Flows, error) {
	all := Flows{Flows: []admission.Flow{}}
	for q := (url.Values{"state": {state}, "aggregate": {aggregate}}); ; {
		page, err := call[Flows](ctx, c, http.MethodGet, "/v1/flows?"+q.Encode(), nil)
		if all.Flows = append(all.Flows, page.Flows...); err != nil || page.Next == "" {
			return all, err
		}
		q.Set("cursor", page.Next)
	}
}
