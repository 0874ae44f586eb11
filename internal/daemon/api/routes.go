package api

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"strconv"

	"pcnd/internal/base/stats"
	"pcnd/internal/config"
	"pcnd/internal/control/admission"
)

// Entries is a page of routes or of labels, in order.
type Entries struct {
	Entries []stats.Route `json:"entries"`
	Next    string        `json:"next,omitempty"` // the cursor of the next page
}

// ParseAddress reads the address of a lookup.
func ParseAddress(text string) (netip.Addr, error) {
	addr, err := netip.ParseAddr(text)
	if err != nil || addr.Zone() != "" {
		return addr, refuse(admission.Invalid, "%.80q is not an address; give one such as 198.51.100.7 or 2001:db8::7", text)
	}
	return addr.Unmap(), nil
}

// ParseLabel reads an incoming label.
func ParseLabel(text string) (uint32, error) {
	label, err := strconv.ParseUint(text, 10, 32)
	if err != nil || label < 16 || label > config.MaxLabel {
		return 0, refuse(admission.Invalid, "%.80q is not an unreserved label; give a number from 16 to %d", text, config.MaxLabel)
	}
	return uint32(label), nil
}

func (s *Service) listRoutes(r *http.Request) (page Entries, err error) {
	var q stats.RouteQuery
	values, err := query(r, "address", "limit", "cursor")
	if values.Has("address") {
		q.Address, err = ParseAddress(values.Get("address"))
	} else if values.Has("cursor") {
		if q.After.Prefix, err = netip.ParsePrefix(values.Get("cursor")); err != nil {
			err = refuse(admission.Invalid, "cursor must be the value of next in the page before")
		}
	}
	if err != nil {
		return page, err
	}
	return s.pageOf(q, values)
}

func (s *Service) listLabels(r *http.Request) (page Entries, err error) {
	q := stats.RouteQuery{Labels: true}
	values, err := query(r, "label", "limit", "cursor")
	if values.Has("label") {
		q.Label, err = ParseLabel(values.Get("label"))
	} else if values.Has("cursor") {
		q.After.Label, err = ParseLabel(values.Get("cursor"))
	}
	if err != nil {
		return page, err
	}
	return s.pageOf(q, values)
}

func (s *Service) pageOf(q stats.RouteQuery, values url.Values) (page Entries, err error) {
	limit, err := pageLimit(values)
	if err != nil {
		return page, err
	}
	q.Limit = limit + 1
	if page.Entries, err = s.Routes(q); len(page.Entries) > limit {
		page.Entries = page.Entries[:limit]
		if last := page.Entries[limit-1]; q.Labels {
			page.Next = fmt.Sprint(last.Label)
		} else {
			page.Next = last.Prefix.String()
		}
	}
	return page, err
}

func pageLimit(values url.Values) (int, error) {
	limit, err := strconv.Atoi(cmp.Or(values.Get("limit"), strconv.Itoa(defaultPage)))
	if err != nil || limit < 1 || limit > maxPage {
		return 0, refuse(admission.Invalid, "limit must be a number from 1 to %d", maxPage)
	}
	return limit, nil
}

// Routes gathers every page of routes, or given an address, the one that it matches.
func (c *Client) Routes(ctx context.Context, address netip.Addr) (Entries, error) {
	if address.IsValid() {
		return c.entries(ctx, "/v1/routes", url.Values{"address": {address.String()}})
	}
	return c.entries(ctx, "/v1/routes", url.Values{})
}

// Labels gathers every page of labels, or given one other than 0, its entry.
func (c *Client) Labels(ctx context.Context, label uint32) (Entries, error) {
	if label != 0 {
		return c.entries(ctx, "/v1/labels", url.Values{"label": {fmt.Sprint(label)}})
	}
	return c.entries(ctx, "/v1/labels", url.Values{})
}

func (c *Client) entries(ctx context.Context, path string, values url.Values) (Entries, error) {
	all := Entries{Entries: []stats.Route{}}
	for values.Set("limit", strconv.Itoa(maxPage)); ; {
		page, err := call[Entries](ctx, c, http.MethodGet, path+"?"+values.Encode(), nil)
		if all.Entries = append(all.Entries, page.Entries...); err != nil || page.Next == "" {
			return all, err
		}
		values.Set("cursor", page.Next)
	}
}
