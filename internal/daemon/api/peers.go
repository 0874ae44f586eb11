package api

import (
	"bytes"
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
)

const (
	// reserveTimeout leaves a caller time to hear busy before its proxy gives up.
	reserveTimeout = 2 * time.Second
	// downFor is how long a node that did not answer is left alone, so that no call waits for it.
	downFor = time.Second
	// lingerFor is how long a release waits for other requests to go with.
	lingerFor = 5 * time.Millisecond
)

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
	log    zerolog.Logger
	wake   chan struct{} // has room for one
	linger *time.Timer

	queue   []question // begins with those under way
	failure error
	failed  time.Time
}

type question struct {
	*admission.Reservation
	answer func(admission.Outcome, error)
}

// NewPeers returns Peers that speak as a node, with its credentials.
func NewPeers(node func() string, c *Credentials, log zerolog.Logger) *Peers {
	p := &Peers{node: node, credentials: c, log: log, sites: map[string]*farSite{}}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	return p
}

// Send queues a request, which must not change from then on. Unless it returns an error, or Close
// comes first, answer is called later.
func (p *Peers) Send(site *config.Site, r *admission.Reservation, answer func(admission.Outcome, error)) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.ctx.Err() != nil {
		return ErrStopping
	}
	f := p.sites[site.API]
	if f == nil {
		f = p.addSite(site)
	}
	// While one request finds out whether the node is back, the others do not wait with it.
	if f.failure != nil && (len(f.queue) > 0 || time.Since(f.failed) < downFor) {
		return fmt.Errorf("it failed a moment ago (%w)", f.failure)
	}
	if f.queue = append(f.queue, question{r, answer}); r.State != admission.Released || f.failure != nil {
		f.wakeUp()
	} else if len(f.queue) == 1 {
		f.linger.Reset(lingerFor)
	}
	return nil
}

func (f *farSite) wakeUp() {
	select {
	case f.wake <- struct{}{}:
	default:
	}
}

// addSite gives a site a goroutine for good, as a new one for each request would have to grow its stack.
func (p *Peers) addSite(site *config.Site) *farSite {
	f := &farSite{
		remote: newRemote(site.API, p.credentials), wake: make(chan struct{}, 1), linger: time.NewTimer(lingerFor),
		log: p.log.Sample(lograte.Lines(1)).With().Str("site", site.Name).Logger(),
	}
	p.sites[site.API] = f
	p.running.Go(func() {
		for {
			select {
			case <-f.wake:
			case <-f.linger.C:
			case <-p.ctx.Done():
				return
			}
			p.sendBatch(f)
		}
	})
	return f
}

// sendBatch sends the head of a site's queue. A failure is that of all that wait.
func (p *Peers) sendBatch(f *farSite) {
	p.mu.Lock()
	batch := f.queue
	f.linger.Stop()
	p.mu.Unlock()
	if len(batch) == 0 {
		return
	}
	outcomes, err := p.post(f, batch)
	if err != nil && p.ctx.Err() == nil {
		f.log.Warn().Err(err).Msg("a site's node takes no reservations, so new calls with it follow decision.lost_contact")
	}

	p.mu.Lock()
	if f.failure = err; err != nil {
		outcomes, f.failed = make([]admission.Outcome, len(f.queue)), time.Now()
	}
	if batch, f.queue = f.queue[:len(outcomes)], f.queue[len(outcomes):]; len(f.queue) > 0 {
		f.wakeUp()
	}
	p.mu.Unlock()
	for i, q := range batch {
		q.answer(outcomes[i], err)
	}
	clear(batch) // or the queue would keep them
}

// post sends as many questions as fit a request, and returns their outcomes.
func (p *Peers) post(f *farSite, questions []question) ([]admission.Outcome, error) {
	site, _ := json.Marshal(p.node()) // text cannot fail
	body := bytes.NewBuffer(fmt.Appendf(make([]byte, 0, 512), `{"site":%s,"reservations":`, site))
	n, err := appendList(body, len(questions), func(i int) *admission.Reservation { return questions[i].Reservation })
	if err != nil {
		return nil, err
	}
	body.WriteByte('}')
	// The key lets the transport try a new connection if the node has restarted since the last request.
	answer, _, err := exchange[Outcomes](p.ctx, f.remote, reserveTimeout, reservationsPath, http.Header{"Idempotency-Key": nil}, body.Bytes())
	if err == nil && len(answer.Outcomes) != n {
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
