package api

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"pcnd/internal/base/flow"
	"pcnd/internal/control/admission"
)

// The kinds of event that are about the stream itself.
const (
	EventListening = "listening"
	EventRestarted = "restarted"
	EventMissed    = "missed"
	EventStopping  = "stopping"
)

const eventBatch = 256

// writeTimeout is how long a reader may take over one batch before it is cut off.
var writeTimeout = 10 * time.Second

// Event is one line of the event stream.
type Event struct {
	Kind   string    `json:"event"`
	ID     string    `json:"id"` // resumes the stream after this line
	Time   time.Time `json:"time"`
	Missed uint64    `json:"missed,omitempty"`
	*EndedFlow
}

// EndedFlow is the flow that an event is about.
type EndedFlow struct {
	Flow      flow.Key `json:"flow"`
	Aggregate string   `json:"aggregate"`
	Priority  uint8    `json:"priority"`
	Call      string   `json:"call,omitempty"`
}

// resume reads an event's id, or a bare sequence number of this run.
func (s *Service) resume(after string) (sequence uint64, restarted bool, err error) {
	last := s.Admission.Events().Last()
	if after == "" {
		return last, false, nil
	}
	run, number, ok := strings.Cut(after, "-")
	if !ok {
		run, number = s.Run, after
	}
	if sequence, err = strconv.ParseUint(number, 10, 64); err != nil || run == "" {
		return 0, false, refuse(admission.Invalid, "after must be the id of an event, or 0 for all that are kept, not %.80q", after)
	}
	if run != s.Run || sequence > last {
		return 0, true, nil
	}
	return sequence, false, nil
}

func (s *Service) streamEvents(w http.ResponseWriter, r *http.Request) error {
	q, err := query(r, "after")
	if err != nil {
		return err
	}
	sequence, restarted, err := s.resume(q.Get("after"))
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/x-ndjson")
	if r.Method == http.MethodHead {
		return nil
	}
	var lines bytes.Buffer // yet to be written
	add := func(e Event) {
		e.ID = s.Run + "-" + strconv.FormatUint(sequence, 10)
		_ = json.NewEncoder(&lines).Encode(e) // fails only for a year past 9999
	}
	// This comes first, as a reader that resumed from any line of this run would never learn it.
	if restarted {
		add(Event{Kind: EventRestarted, Time: time.Now()})
	}
	add(Event{Kind: EventListening, Time: time.Now()})
	for stopping := false; ; lines.Reset() {
		events, added := s.Admission.Events().After(sequence, eventBatch)
		for _, e := range events {
			if missed := e.Sequence - 1 - sequence; missed > 0 {
				sequence += missed
				add(Event{Kind: EventMissed, Time: time.Now(), Missed: missed})
			}
			sequence = e.Sequence
			add(Event{Kind: e.Kind, Time: e.Time, EndedFlow: &EndedFlow{e.Key, e.Aggregate, e.Priority, e.Call}})
		}
		more := len(events) == eventBatch
		last := stopping && !more
		if last {
			add(Event{Kind: EventStopping, Time: time.Now()})
		}
		if _, err := (deadlineWriter{w}).Write(lines.Bytes()); err != nil || last {
			return nil
		}
		if more {
			continue
		}
		select {
		case <-added:
		case <-s.Stopping:
			stopping = true
		case <-r.Context().Done():
			return nil
		}
	}
}

// Events passes on each event after the one with an id, or from now on if that is
// empty. It returns nil when the daemon stops, and the error if each returns one.
func (c *Client) Events(ctx context.Context, after string, each func(Event) error) error {
	body, err := c.open(ctx, http.MethodGet, "/v1/events?after="+url.QueryEscape(after), nil)
	if err != nil {
		return err
	}
	defer func() { _ = body.Close() }()
	for dec := json.NewDecoder(body); ; {
		var e Event
		if err := dec.Decode(&e); err != nil {
			return fmt.Errorf("the stream broke off (%w): the daemon died, or this reader was too slow; resume after %q", err, after)
		}
		if err := each(e); err != nil || e.Kind == EventStopping {
			return err
		}
		after = e.ID
	}
}
