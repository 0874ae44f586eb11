package api

import (
	"errors"
	"fmt"
	"time"

	"pcnd/internal/control/trace"
)

const (
	// sessionPoll is the wait when a session had nothing to read. Workers make no call that would wake a reader.
	sessionPoll = 2 * time.Millisecond
	// sessionTail is the wait, once the last packet is taken, for the worker that took it.
	sessionTail = 200 * time.Millisecond
	// MaxSessionTime bounds a trace's timeout and a capture's duration.
	MaxSessionTime = 7 * 24 * time.Hour
)

func sessionTime(key string, seconds float64) (time.Duration, error) {
	if seconds < 0 || seconds > MaxSessionTime.Seconds() {
		return 0, &RefusedError{fmt.Errorf("%s must be from 0 to %.0f", key, MaxSessionTime.Seconds())}
	}
	return time.Duration(seconds * float64(time.Second)), nil
}

// withSession runs use on a new trace or capture, and closes that afterwards.
func (s *Service) withSession(kind string, o trace.Options, use func(trace.Session)) error {
	s.sessions.RLock()
	defer s.sessions.RUnlock()
	session, err := s.OpenSession(o)
	switch {
	case err == nil:
		defer session.Close()
		s.Log.Info().Str("filter", o.Filter).Strs("ports", o.Ports).Msg("a " + kind + " has started")
		use(session)
	case s.stopping():
		return ErrStopping
	case errors.Is(err, trace.ErrBusy):
		return refuse(Busy, "another %s is running, and there can be only one; wait for it, or end it", kind)
	case errors.As(err, new(*trace.BadOptionsError)):
		return &RefusedError{err}
	}
	return err
}

// WaitSessions returns once every trace and capture is closed, as their memory is the node's.
// A stopped node starts no more.
func (s *Service) WaitSessions() {
	s.sessions.Lock()
	defer s.sessions.Unlock()
}
