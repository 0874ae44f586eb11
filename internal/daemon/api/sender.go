package api

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"pcnd/internal/base/lograte"
	"pcnd/internal/control/admission"
)

const (
	maxBatch    = 1024 // reports or reservations in one request
	sendTimeout = 3 * time.Second
)

// Sender takes an egress's reports to their decision points. No destination holds up another.
type Sender struct {
	credentials *Credentials
	log         zerolog.Logger
	ctx         context.Context // ended by Close
	cancel      context.CancelFunc
	running     sync.WaitGroup

	mu           sync.Mutex // guards destinations, and the queue of each
	destinations map[string]*destination
}

type queuedReport struct {
	report admission.Report
	failed func()
}

type destination struct {
	remote
	log zerolog.Logger

	queue    []queuedReport
	position map[string]int // in queue, by aggregate
	draining bool

	// Only for the goroutine that drains.
	maxFlows int // as the latest answer said; 0 if it did not, or if the latest request had none
	failed   time.Time
	lines    lograte.Limiter
	failures int // since the last line
	warned   bool
}

// NewSender returns a Sender that shows these credentials.
func NewSender(c *Credentials, log zerolog.Logger) *Sender {
	s := &Sender{credentials: c, log: log, destinations: map[string]*destination{}}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	return s
}

// Send queues a report for the API at a URL, and never blocks. The report replaces one of its
// aggregate that still waits, which bounds the queue and keeps old news from a decision point.
// failed is called if the report is replaced, lost or refused, or if to is empty.
func (s *Sender) Send(to string, report admission.Report, failed func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if to == "" || s.ctx.Err() != nil {
		failed()
		return
	}
	d := s.destinations[to]
	if d == nil {
		d = s.newDestination(to)
		s.destinations[to] = d
	}
	if i, waits := d.position[report.Aggregate]; waits {
		d.queue[i].failed()
		d.queue[i] = queuedReport{report, failed}
		return
	}
	d.position[report.Aggregate] = len(d.queue)
	d.queue = append(d.queue, queuedReport{report, failed})
	if !d.draining {
		d.draining = true
		s.running.Go(func() { s.drain(d) })
	}
}

// Close gives up the reports under way.
func (s *Sender) Close() {
	s.mu.Lock()
	s.cancel() // under the lock, so that no destination or goroutine is added from here on
	s.mu.Unlock()
	s.running.Wait()
	for _, d := range s.destinations {
		d.transport.CloseIdleConnections()
	}
}

func (s *Sender) newDestination(to string) *destination {
	return &destination{remote: newRemote(to, s.credentials), position: map[string]int{}, log: s.log.With().Str("report_to", to).Logger()}
}

// take empties d's queue. If it was empty already, the caller must stop draining.
func (s *Sender) take(d *destination) []queuedReport {
	s.mu.Lock()
	defer s.mu.Unlock()
	taken := d.queue
	d.queue, d.draining = nil, len(taken) > 0
	clear(d.position)
	return taken
}

func (s *Sender) drain(d *destination) {
	for reports := s.take(d); len(reports) > 0; reports = s.take(d) {
		failures, cause := s.deliver(d, reports)
		if s.ctx.Err() == nil {
			d.record(failures, cause)
		}
	}
}

// deliver returns how many reports were not taken, and the last cause.
func (s *Sender) deliver(d *destination, reports []queuedReport) (failures int, cause error) {
	for len(reports) > 0 {
		body, n, err := pack(reports, max(d.maxFlows, baseMaxFlows))
		var receipt Receipt
		if err == nil {
			receipt, err = s.post(d, body, &reports[n-1].report)
		}
		if err == nil && !receipt.accountsFor(n) {
			err = errors.New("the answer does not account for the reports; is that a pcnd of this version?")
		}
		if err != nil {
			for _, p := range reports {
				p.failed()
			}
			return failures + len(reports), err
		}
		for _, r := range receipt.Refused {
			reports[r.Index].failed()
			failures, cause = failures+1, r.asError()
		}
		reports = reports[n:]
	}
	return failures, cause
}

// pack makes a request's body of the first reports, with the latest maxFlows flows of each, and counts them.
func pack(reports []queuedReport, maxFlows int) ([]byte, int, error) {
	var body bytes.Buffer
	n, err := appendList(&body, len(reports), func(i int) *admission.Report {
		report := reports[i].report
		report.ETMFlows = report.ETMFlows[max(0, len(report.ETMFlows)-maxFlows):]
		return &report
	})
	return body.Bytes(), n, err
}

func (r Receipt) accountsFor(n int) bool {
	last := -1
	for _, refused := range r.Refused {
		if refused.Index <= last || refused.Index >= n {
			return false
		}
		last = refused.Index
	}
	return r.Accepted+len(r.Refused) == n
}

// post sends a body of reports. All are of one egress, so the latest says what the headers do.
func (s *Sender) post(d *destination, body []byte, latest *admission.Report) (Receipt, error) {
	header := http.Header{aggregatesHeader: {strconv.Itoa(latest.Aggregates)}}
	if latest.TakesProbes {
		header.Set(takesProbesHeader, "true")
	}
	receipt, answered, err := exchange[Receipt](s.ctx, d.remote, sendTimeout, reportsPath, header, body)
	d.maxFlows, _ = strconv.Atoi(answered.Get(maxFlowsHeader))
	return receipt, err
}

// record logs failures at a limited rate, and the end of those that it logged.
func (d *destination) record(failures int, cause error) {
	if d.failures += failures; failures > 0 {
		d.failed = time.Now()
	}
	switch {
	case failures > 0 && d.lines.Allow(d.failed):
		d.log.Warn().Err(cause).Int("reports", d.failures).Msg("reports were not taken by their decision point")
		d.failures, d.warned = 0, true
	case d.warned && time.Since(d.failed) >= lograte.Interval:
		d.log.Info().Msg("reports are being taken again")
		d.warned = false
	}
}
