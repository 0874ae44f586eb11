package api

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"time"

	"pcnd/internal/base/capture"
	"pcnd/internal/base/frame"
	"pcnd/internal/config"
	"pcnd/internal/control/trace"
)

// CaptureRequest says which packets to capture. A zero sets no limit.
type CaptureRequest struct {
	Filter          string   `json:"filter,omitempty"`
	Ports           []string `json:"ports,omitempty"`
	Direction       string   `json:"direction,omitempty"` // rx, tx or both
	Count           int64    `json:"count,omitempty"`
	DurationSeconds float64  `json:"duration_seconds,omitempty"`
	SnapLength      int      `json:"snap_length,omitempty"`
}

func (s *Service) capture(w http.ResponseWriter, r *http.Request) error {
	q, err := decode[CaptureRequest](http.MaxBytesReader(w, r.Body, maxBody))
	if err != nil {
		return fmt.Errorf(`%w: %w; send {}, with "filter", "ports", "direction", "count", "duration_seconds" and "snap_length" if wanted`, errBadBody, err)
	}
	duration, err := sessionTime("duration_seconds", q.DurationSeconds)
	if err != nil {
		return err
	}
	o := trace.Options{Filter: q.Filter, Ports: q.Ports, Count: q.Count, SnapLen: q.SnapLength, RX: q.Direction != "tx", TX: q.Direction != "rx"}
	if o.RX && o.TX && q.Direction != "" && q.Direction != "both" {
		return &RefusedError{fmt.Errorf("%.80q is not a direction; use rx, tx or both", q.Direction)}
	}
	return s.withSession("capture", o, func(session trace.Session) { s.streamCapture(r.Context(), w, session, q, duration) })
}

func (s *Service) streamCapture(ctx context.Context, w http.ResponseWriter, session trace.Session, q CaptureRequest, duration time.Duration) {
	ports := config.PortNames(s.Config().Ports)
	w.Header().Set("Content-Type", "application/x-pcapng")
	out, buf := deadlineWriter{w}, capture.AppendLiveHeader(nil, ports, cmp.Or(q.SnapLength, frame.MaxLen))

	var packets, lost uint64
	for began, active := time.Now(), time.Now(); ctx.Err() == nil; buf = buf[:0] {
		if q.DurationSeconds > 0 && time.Since(began) >= duration {
			session.Finish()
		}
		done := session.Done()
		read := session.Read(func(e trace.Event) {
			f := frame.Frame{Port: e.Port, Time: e.Time.UnixNano(), Data: e.Frame, Missing: e.Len - len(e.Frame)}
			buf = capture.AppendLivePacket(buf, f, e.Stage == "tx")
		})
		packets += uint64(read)
		now, lostNow := time.Now(), session.Lost()
		if !done || read > 0 {
			active = now
		}
		over := q.Count > 0 && packets+lostNow >= uint64(q.Count) || now.Sub(active) > sessionTail
		if over || lostNow != lost {
			buf, lost = capture.AppendLost(buf, now, lostNow), lostNow
		}
		if len(buf) == 0 {
			time.Sleep(sessionPoll)
		} else if _, err := out.Write(buf); err != nil || over {
			return
		}
	}
}

// Capture starts a capture, and returns its pcapng stream. Closing that ends it.
func (c *Client) Capture(ctx context.Context, q CaptureRequest) (io.ReadCloser, error) {
	return c.open(ctx, http.MethodPost, "/v1/capture", marshal(q))
}
