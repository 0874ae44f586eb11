package api

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"pcnd/internal/config"
	"pcnd/internal/control/admission"
	"pcnd/internal/control/trace"
)

const (
	// probePause is the wait when a session had nothing to read. Workers make no call that would wake a reader.
	probePause = 2 * time.Millisecond
	// probeTail is the wait, once the last packet is taken, for the worker that took it.
	probeTail = 200 * time.Millisecond
	// MaxProbeTime bounds a trace's timeout and a capture's duration.
	MaxProbeTime = 7 * 24 * time.Hour
)

// Inspector looks into a running node.
type Inspector interface {
	Config() *config.Config
	Probe(trace.Options) (trace.Session, error)
}

// patientWriter gives its reader eventTimeout for each write, however long the answer.
type patientWriter struct{ w http.ResponseWriter }

func (p patientWriter) Write(b []byte) (int, error) {
	control := http.NewResponseController(p.w)
	if err := control.SetWriteDeadline(time.Now().Add(eventTimeout)); err != nil {
		return 0, err
	}
	n, err := p.w.Write(b)
	if err == nil {
		err = control.Flush()
	}
	return n, err
}

func (s *Service) showConfig(w http.ResponseWriter, r *http.Request) error {
	q, err := query(r, "format")
	if err != nil {
		return err
	}
	cfg := s.Inspector.Config()
	write, kind := cfg.WriteJSON, "application/json"
	switch format := q.Get("format"); format {
	case "", "json":
	case "yaml":
		write, kind = cfg.WriteYAML, "application/yaml"
	default:
		return refuse(admission.Invalid, "%.80q is not a format; use json or yaml", format)
	}
	w.Header().Set("Content-Type", kind)
	if write(patientWriter{w}) != nil {
		panic(http.ErrAbortHandler) // lest a part pass for the whole
	}
	return nil
}

// Config copies the running configuration to w, in the format json or yaml.
func (c *Client) Config(ctx context.Context, format string, w io.Writer) error {
	body, err := c.open(ctx, http.MethodGet, "/v1/config?format="+format, nil)
	if err != nil {
		return err
	}
	defer func() { _ = body.Close() }()
	if _, err := io.Copy(w, body); err != nil {
		return fmt.Errorf("the configuration is incomplete: %w", err)
	}
	return nil
}

func probeTime(key string, seconds float64) (time.Duration, error) {
	if seconds < 0 || seconds > MaxProbeTime.Seconds() {
		return 0, &RefusedError{fmt.Errorf("%s must be from 0 to %.0f", key, MaxProbeTime.Seconds())}
	}
	return time.Duration(seconds * float64(time.Second)), nil
}

func (s *Service) openProbe(kind string, o trace.Options) (trace.Session, error) {
	session, err := s.Inspector.Probe(o)
	switch {
	case err == nil:
		s.Log.Info().Str("filter", o.Filter).Strs("ports", o.Ports).Msg("a " + kind + " has started")
	case s.stopping():
		err = ErrStopping
	case errors.Is(err, trace.ErrBusy):
		err = refuse(Busy, "another %s is running, and there can be only one; wait for it, or end it", kind)
	case errors.As(err, new(*trace.BadOptionsError)):
		err = &RefusedError{err}
	}
	return session, err
}

func (s *Service) stopping() bool {
	select {
	case <-s.Stopping:
		return true
	default:
		return false
	}
}
