package api

import (
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/rs/zerolog"

	"pcnd/internal/config"
	"pcnd/internal/control/admission"
	"pcnd/internal/testenv"
)

// farNode answers each reservation with its call, once gate has returned no error.
func farNode(t *testing.T, gate func() error) (*Peers, *config.Site) {
	server := httptest.NewServer(handler(func(w http.ResponseWriter, r *http.Request) error {
		body, err := decode[Reservations](http.MaxBytesReader(w, r.Body, maxPeerBody))
		if err == nil {
			err = gate()
		}
		var answer Outcomes
		for _, q := range body.Reservations {
			answer.Outcomes = append(answer.Outcomes, admission.Outcome{State: q.State, Error: q.Call})
		}
		if err == nil {
			reply(w, http.StatusOK, answer)
		}
		return err
	}))
	t.Cleanup(server.Close)
	peers := NewPeers(func() string { return "near" }, &Credentials{}, zerolog.Nop())
	t.Cleanup(peers.Close)
	return peers, &config.Site{Name: "far", API: server.URL}
}

func TestReservationsThatWaitGoTogetherAndInOrder(t *testing.T) {
	const count = 2*maxBatch + 10
	var requests atomic.Int64
	proceed, answers := make(chan struct{}), make(chan string, count)
	peers, site := farNode(t, func() error { requests.Add(1); <-proceed; return nil })
	for n := range count {
		q := &admission.Reservation{Call: strconv.Itoa(n), State: []admission.Standing{admission.Open, admission.Released}[n%2]}
		testenv.Must(t, peers.Send(site, q, func(o admission.Outcome, _ error) { answers <- o.Error }))
	}
	close(proceed)
	for n := range count {
		if got := <-answers; got != strconv.Itoa(n) {
			t.Fatalf("answer %d is for call %q", n, got)
		}
	}
	if n := requests.Load(); n < 3 || n > 4 {
		t.Errorf("they took %d requests", n)
	}
}

func TestANodeThatFailedIsLeftAloneAndThenTriedAgain(t *testing.T) {
	var back atomic.Bool
	proceed, answers := make(chan struct{}), make(chan error, 3)
	peers, site := farNode(t, func() error {
		if <-proceed; !back.Load() {
			return ErrStopping
		}
		return nil
	})
	send := func() error {
		return peers.Send(site, &admission.Reservation{Call: "x", State: admission.Open}, func(_ admission.Outcome, err error) { answers <- err })
	}
	for range cap(answers) {
		testenv.Must(t, send())
	}
	close(proceed)
	for range cap(answers) {
		if err := <-answers; err == nil || !strings.Contains(err.Error(), "stopping") {
			t.Fatalf("a request that waited got %v", err)
		}
	}
	if err := send(); err == nil {
		t.Fatal("a request is sent at once after the failure")
	}
	back.Store(true)
	testenv.Eventually(t, "a request to be sent", func() bool { return send() == nil })
	testenv.Must(t, <-answers)
	testenv.Must(t, send())
}
