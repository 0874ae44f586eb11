package api

import (
	"encoding/json"
	"fmt"
	"net/http"

	"pcnd/internal/control/admission"
)

const reservationsPath = "/v1/reservations"

// Reservations is one node's requests to another.
type Reservations struct {
	Site         string                  `json:"site"` // the sender's
	Reservations []admission.Reservation `json:"reservations"`
}

// Outcomes answers them, in order.
type Outcomes struct {
	Outcomes []admission.Outcome `json:"outcomes"`
}

// takeReservations passes over unknown fields, so that a later version may add some.
func (s *Service) takeReservations(w http.ResponseWriter, r *http.Request) error {
	var body Reservations
	err := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxPeerBody)).Decode(&body)
	if len(body.Reservations) > maxBatch {
		err = fmt.Errorf("a list may hold %d reservations, not %d", maxBatch, len(body.Reservations))
	}
	if err != nil {
		return fmt.Errorf("%w: %w; send the site and its reservations", errBadBody, err)
	}
	from, answer := peerOf(r), Outcomes{[]admission.Outcome{}}
	if err := from.maySpeakAs(body.Site); err != nil {
		return err
	}
	if s.stopping() {
		return ErrStopping
	}
	for _, q := range body.Reservations {
		if err := r.Context().Err(); err != nil { // the sender has given up, and may have sent later ones
			return err
		}
		answer.Outcomes = append(answer.Outcomes, s.Calls.Take(body.Site, from.has(scopeCalls|scopeManage), q))
	}
	reply(w, http.StatusOK, answer)
	return nil
}
