package api

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"pcnd/internal/control/admission"
	"pcnd/internal/control/calls"
)

// The API's own reasons, beside those of the decision point.
const (
	UnknownFlow      admission.Reason = "unknown_flow"
	Busy             admission.Reason = "busy"
	Stopping         admission.Reason = "stopping"
	Unauthenticated  admission.Reason = "unauthenticated"
	CrossOrigin      admission.Reason = "cross_origin"
	WrongHost        admission.Reason = "wrong_host"
	WrongCertificate admission.Reason = "wrong_certificate"
	WrongScope       admission.Reason = "wrong_scope"
)

// answers gives each reason its status and, where waiting may help, its Retry-After.
var answers = map[admission.Reason]struct {
	status     int
	retryAfter string
}{
	admission.Invalid:       {status: http.StatusBadRequest},
	Unauthenticated:         {status: http.StatusUnauthorized},
	CrossOrigin:             {status: http.StatusForbidden},
	WrongHost:               {status: http.StatusForbidden},
	WrongCertificate:        {status: http.StatusForbidden},
	admission.WrongEgress:   {status: http.StatusForbidden},
	WrongScope:              {status: http.StatusForbidden},
	calls.BadSDP:            {status: http.StatusBadRequest},
	calls.UnknownCall:       {status: http.StatusNotFound},
	calls.CallEnded:         {status: http.StatusConflict},
	admission.InCall:        {status: http.StatusConflict},
	UnknownFlow:             {status: http.StatusNotFound},
	admission.Terminated:    {status: http.StatusConflict},
	Busy:                    {status: http.StatusConflict},
	admission.Repeated:      {status: http.StatusConflict},
	admission.Stale:         {status: http.StatusUnprocessableEntity},
	admission.NoAggregate:   {status: http.StatusUnprocessableEntity},
	admission.NoIngress:     {status: http.StatusUnprocessableEntity},
	admission.Ramp:          {http.StatusTooManyRequests, "1"},
	admission.PreCongestion: {http.StatusServiceUnavailable, "1"},
	admission.LostContact:   {http.StatusServiceUnavailable, "5"},
	admission.TableFull:     {http.StatusServiceUnavailable, "5"},
	admission.StateFile:     {http.StatusServiceUnavailable, "5"},
	Stopping:                {status: http.StatusServiceUnavailable},
}

var (
	// ErrStopping is the answer to a change that arrives while the daemon stops.
	ErrStopping = refuse(Stopping, "the daemon is stopping")
	errBadBody  = refuse(admission.Invalid, "bad request body")
)

func refuse(reason admission.Reason, format string, args ...any) error {
	return &admission.Refusal{Reason: reason, Message: fmt.Sprintf(format, args...)}
}

func failureOf(err error) Failure {
	f := Failure{Error: err.Error()}
	if refusal, ok := errors.AsType[*admission.Refusal](err); ok {
		f.Reason = refusal.Reason
	}
	return f
}

func fail(w http.ResponseWriter, err error) {
	failure := failureOf(err)
	answer, known := answers[failure.Reason]
	switch {
	case errors.As(err, new(*http.MaxBytesError)):
		answer.status = http.StatusRequestEntityTooLarge
	case errors.As(err, new(noRoom)):
		answer.status = http.StatusConflict
	case known:
	case failure.Reason != "", errors.As(err, new(*RefusedError)):
		answer.status = http.StatusUnprocessableEntity
	case errors.Is(err, context.DeadlineExceeded):
		answer.status = http.StatusServiceUnavailable
	default:
		answer.status = http.StatusInternalServerError
	}
	if answer.retryAfter != "" {
		w.Header().Set("Retry-After", answer.retryAfter)
	}
	reply(w, answer.status, failure)
}
