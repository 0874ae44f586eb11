package api

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"pcnd/internal/base/lograte"
	"pcnd/internal/config"
	"pcnd/internal/control/admission"
	"pcnd/internal/control/calls"
)

const (
	reservationsPath = "/v1/reservations"
	// reserveTimeout leaves a caller time to hear busy before its proxy gives up.
	reserveTimeout = 2 * time.Second
	// downFor is how long a node that did not answer is left alone, so that no call waits for it.
	downFor = time.Second
	// lingerFor is how long a release waits for other requests to go with.
	lingerFor = 5 * time.Millisecond
)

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

// Peers takes a node's reservations to other sites. Each has one request under way, which keeps them
// in order, and the next takes all that have come meanwhile.
type Peers struct {
	node        func() string
	credentials *Credentials
	log         zerolog.Logger
	ctx         context.Context // ended by Close
	cancel      context.CancelFunc
	running     sync.WaitGroup

	mu    sync.Mutex // guards sites, and the queue and failure of each
	sites map[string]*farSite
}

type farSite struct {
	remote
	log      zerolog.Logger
	queue    []question
	draining bool
	failure  error
	failed   time.Time
}

type question struct {
	text   []byte
	answer chan<- outcomeOrError // has room for it
}

type outcomeOrError struct {
	admission.Outcome
	err error
}

// NewPeers returns Peers that speak as a node, with its credentials.
func NewPeers(node func() string, c *Credentials, log zerolog.Logger) *Peers {
	p := &Peers{node: node, credentials: c, log: log, sites: map[string]*farSite{}}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	return p
}

// Ask makes one request. It is still sent if ctx ends first.
func (p *Peers) Ask(ctx context.Context, site *config.Site, r admission.Reservation) (admission.Outcome, error) {
	answer := make(chan outcomeOrError, 1)
	text, err := json.Marshal(&r)
	if err == nil {
		err = p.enqueue(site, question{text, answer}, r.State == admission.Released)
	}
	if err != nil {
		return admission.Outcome{}, err
	}
	select {
	case a := <-answer:
		return a.Outcome, a.err
	case <-ctx.Done():
		return admission.Outcome{}, ctx.Err()
	}
}

func (p *Peers) enqueue(site *config.Site, q question, mayLinger bool) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.ctx.Err() != nil {
		return ErrStopping
	}
	f := p.sites[site.API]
	if f == nil {
		f = &farSite{remote: newRemote(site.API, p.credentials), log: p.log.Sample(lograte.Lines(1)).With().Str("site", site.Name).Logger()}
		p.sites[site.API] = f
	}
	// While one request finds out whether the node is back, the others do not wait with it.
	if f.failure != nil && (f.draining || time.Since(f.failed) < downFor) {
		return fmt.Errorf("%w (%w)", calls.ErrNotSent, f.failure)
	}
	if f.queue = append(f.queue, q); !mayLinger {
		p.startDraining(f)
	} else if len(f.queue) == 1 {
		time.AfterFunc(lingerFor, func() {
			p.mu.Lock()
			defer p.mu.Unlock()
			p.startDraining(f)
		})
	}
	return nil
}

func (p *Peers) startDraining(f *farSite) {
	if !f.draining && len(f.queue) > 0 && p.ctx.Err() == nil {
		f.draining = true
		p.running.Go(func() { p.drain(f) })
	}
}

// take returns the next batch, which is empty if the caller must stop draining. A failure is that of all that wait.
func (p *Peers) take(f *farSite, failure error) (batch []question) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if f.failure = failure; failure != nil {
		for _, q := range f.queue {
			q.answer <- outcomeOrError{err: failure}
		}
		f.queue, f.failed = nil, time.Now()
	}
	return f.nextBatch()
}

func (f *farSite) nextBatch() (batch []question) {
	n := 0
	for size := 0; n < min(len(f.queue), maxBatch) && size < maxPeerBody/2; n++ {
		size += len(f.queue[n].text)
	}
	batch, f.queue, f.draining = f.queue[:n:n], f.queue[n:], n > 0
	return batch
}

func (p *Peers) drain(f *farSite) {
	p.mu.Lock()
	batch := f.nextBatch()
	p.mu.Unlock()
	for len(batch) > 0 {
		outcomes, err := p.post(f, batch)
		if err != nil && p.ctx.Err() == nil {
			f.log.Warn().Err(err).Msg("a site's node takes no reservations, so new calls with it follow decision.lost_contact")
		}
		next := p.take(f, err)
		for i, q := range batch {
			if err != nil {
				q.answer <- outcomeOrError{err: err}
			} else {
				q.answer <- outcomeOrError{Outcome: outcomes[i]}
			}
		}
		batch = next
	}
}

func (p *Peers) post(f *farSite, batch []question) ([]admission.Outcome, error) {
	site, _ := json.Marshal(p.node()) // text cannot fail
	body := fmt.Appendf(nil, `{"site":%s,"reservations":[`, site)
	for _, q := range batch {
		body = append(append(body, q.text...), ',')
	}
	body = append(body[:len(body)-1], "]}"...)
	// The key lets the transport try a new connection if the node has restarted since the last request.
	answer, _, err := exchange[Outcomes](p.ctx, f.remote, reserveTimeout, reservationsPath, http.Header{"Idempotency-Key": nil}, body)
	if err == nil && len(answer.Outcomes) != len(batch) {
		err = errors.New("the answer does not account for the reservations")
	}
	return answer.Outcomes, err
}

// Close gives up the requests under way.
func (p *Peers) Close() {
	p.mu.Lock()
	p.cancel() // under the lock, so that no site or goroutine is added from here on
	p.mu.Unlock()
	p.running.Wait()
	for _, f := range p.sites {
		f.transport.CloseIdleConnections()
	}
}
