package api

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"pcnd/internal/control/trace"
)

// What a trace does unless it is told otherwise.
const (
	DefaultTraceCount   = 10
	DefaultTraceTimeout = 30 * time.Second
)

// The kinds of line in a trace, after EventListening.
const (
	EventPacket = "packet"
	EventEnd    = "end"
)

// TraceRequest says which packets to follow.
type TraceRequest struct {
	Filter         string   `json:"filter,omitempty"`
	Ports          []string `json:"ports,omitempty"`
	Count          int64    `json:"count,omitempty"`
	TimeoutSeconds float64  `json:"timeout_seconds,omitempty"`
}

// TraceLine is one line of a trace.
type TraceLine struct {
	Kind string `json:"event"`
	*trace.Packet
	*TraceEnd
}

// TraceEnd sums up a trace.
type TraceEnd struct {
	Cause     string `json:"cause"` // count, timeout or stopping
	Packets   int    `json:"packets"`
	LostSteps uint64 `json:"lost_steps"`
}

func (s *Service) trace(w http.ResponseWriter, r *http.Request) error {
	q, err := decode[TraceRequest](http.MaxBytesReader(w, r.Body, maxBody))
	if err != nil {
		return fmt.Errorf(`%w: %w; send {}, with "filter", "ports", "count" and "timeout_seconds" if wanted`, errBadBody, err)
	}
	timeout, err := sessionTime("timeout_seconds", cmp.Or(q.TimeoutSeconds, DefaultTraceTimeout.Seconds()))
	if err != nil {
		return err
	}
	o := trace.Options{Trace: true, Filter: q.Filter, Ports: q.Ports, Count: cmp.Or(q.Count, DefaultTraceCount)}
	return s.withSession("trace", o, func(session trace.Session) { s.streamTrace(r.Context(), w, session, timeout) })
}

func (s *Service) streamTrace(ctx context.Context, w http.ResponseWriter, session trace.Session, timeout time.Duration) {
	w.Header().Set("Content-Type", "application/x-ndjson")
	out := json.NewEncoder(deadlineWriter{w})
	if out.Encode(TraceLine{Kind: EventListening}) != nil {
		return
	}

	cfg := s.Config()
	tracer, end := trace.NewTracer(cfg.PCN, cfg.Ports), TraceEnd{}
	deadline, taking := time.Now().Add(timeout), time.Now()
	for end.Cause == "" {
		now := time.Now()
		if !session.Done() {
			taking = now
		}
		read := session.Read(func(e trace.Event) { tracer.Add(now, e) })
		switch {
		case ctx.Err() != nil:
			return
		case read > 0:
			continue // a trace has only so many events
		case s.stopping():
			end.Cause = "stopping"
		case tracer.Open() == 0 && now.Sub(taking) > sessionTail:
			end.Cause = "count"
		case now.After(deadline):
			end.Cause = "timeout"
		}
		for _, p := range tracer.Take(now, end.Cause != "") {
			if end.Packets++; out.Encode(TraceLine{Kind: EventPacket, Packet: &p}) != nil {
				return
			}
		}
		time.Sleep(sessionPoll)
	}
	end.LostSteps = session.Lost()
	session.Close() // before the last line, so that its reader can start another at once
	_ = out.Encode(TraceLine{Kind: EventEnd, TraceEnd: &end})
}

// Trace passes on each line of a trace, until its end or an error from each.
func (c *Client) Trace(ctx context.Context, q TraceRequest, each func(TraceLine) error) error {
	body, err := c.open(ctx, http.MethodPost, "/v1/trace", marshal(q))
	if err != nil {
		return err
	}
	defer func() { _ = body.Close() }()
	for dec := json.NewDecoder(body); ; {
		var line TraceLine
		if err := dec.Decode(&line); err != nil {
			return fmt.Errorf("the trace broke off (%w): the daemon died, or this reader was too slow", err)
		}
		if err := each(line); err != nil || line.Kind == EventEnd {
			return err
		}
	}
}
