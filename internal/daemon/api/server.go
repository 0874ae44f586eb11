package api

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	stdlog "log"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"pcnd/internal/base/lograte"
	"pcnd/internal/control/admission"
	"pcnd/internal/control/calls"
	"pcnd/internal/control/trace"
)

// Bounds on what one client can cost the daemon.
const (
	maxHeader     = 8 << 10
	maxBody       = 64 << 10
	maxPeerBody   = 1 << 20 // of reports or reservations
	readTimeout   = 10 * time.Second
	answerTimeout = 30 * time.Second
	idleTimeout   = 2 * time.Minute
	drainTimeout  = time.Second
)

// Service is what a daemon offers, on any number of listeners.
type Service struct {
	Backend
	// Admission is called directly, so that flows do not wait for the Backend's changes.
	Admission     *admission.Controller
	Calls         *calls.Table
	OpenSession   func(trace.Options) (trace.Session, error)
	MonitorRoutes func(Mux)       // unless nil, adds the metrics and the health checks
	Run           string          // tells this run's events from another's; it has no "-"
	Stopping      <-chan struct{} // once closed, streams end and no flow is admitted
	Log           zerolog.Logger

	sessions sync.RWMutex // each trace and capture is a reader
}

// Serve answers requests on a unix socket in the background. The function that it
// returns gives those under way a moment to finish, then closes l and every connection.
func (s *Service) Serve(l net.Listener) (stop func()) {
	return startServer(limitListener(l, maxConnections, maxConnections), s.routes(), s.Log)
}

// ServeReadOnly is Serve for pages that need no credentials. On loopback it refuses foreign host names.
func ServeReadOnly(l net.Listener, pages http.Handler, log zerolog.Logger) (stop func()) {
	const maxReaders, maxPeerReaders = 256, 64 // one peer cannot lock the health checks out
	at, _ := l.Addr().(*net.TCPAddr)
	loopback := at != nil && at.IP.IsLoopback()
	check := func(_ http.ResponseWriter, r *http.Request) error {
		if err := loopbackHost(r.Host); loopback && err != nil {
			return err
		}
		if r.URL.Path == "/" && r.Header.Get("Sec-Fetch-Dest") == "document" {
			return nil // following a link to the page tells the site that holds the link nothing
		}
		return sameOrigin(r)
	}
	return startServer(limitListener(l, maxReaders, maxPeerReaders), guard(check, pages), log)
}

// ServeTCP is Serve for a listener that others can reach, and so is guarded by the credentials.
func (s *Service) ServeTCP(l net.Listener, c *Credentials) (stop func()) {
	l = limitListener(l, maxConnections, maxPeerConnections)
	if c.certificates != nil {
		l = tls.NewListener(l, c.serverTLS())
	}
	return startServer(l, onlyPeersAsCS6(guard(c.check, s.routes())), s.Log)
}

func startServer(l net.Listener, handler http.Handler, log zerolog.Logger) (stop func()) {
	// Anyone can fail a handshake, as often as they like.
	sampled := log.Sample(lograte.Lines(1)).With().Str(zerolog.LevelFieldName, "warn").Logger()
	server := &http.Server{
		Handler:        handler,
		MaxHeaderBytes: maxHeader,
		ReadTimeout:    readTimeout,
		WriteTimeout:   answerTimeout + readTimeout,
		IdleTimeout:    idleTimeout,
		ConnContext:    withPeer,
		ErrorLog:       stdlog.New(sampled, "", 0),
	}
	var serving sync.WaitGroup
	serving.Go(func() {
		if err := server.Serve(l); !errors.Is(err, http.ErrServerClosed) {
			log.Error().Err(err).Msg("the API has stopped; forwarding goes on")
		}
	})
	return func() {
		ctx, cancel := context.WithTimeout(context.Background(), drainTimeout)
		defer cancel()
		if server.Shutdown(ctx) != nil {
			_ = server.Close() // it only reports on the listener, which is closed already
		}
		serving.Wait()
	}
}

func (s *Service) routes() http.Handler {
	const (
		reading  = scopeRead | scopeManage
		calling  = scopeCalls | scopeManage
		watching = reading | calling
	)
	mux := http.NewServeMux()
	mux.Handle("GET /v1/status", needs(reading, endpoint(func(*http.Request) (Status, error) { return s.Status(), nil })))
	mux.Handle("GET /v1/neighbours", needs(reading, endpoint(func(*http.Request) (Neighbours, error) { return s.Neighbours(), nil })))
	mux.Handle("GET /v1/routes", needs(reading, endpoint(s.listRoutes)))
	mux.Handle("GET /v1/labels", needs(reading, endpoint(s.listLabels)))
	mux.Handle("GET /v1/config", needs(reading, handler(s.showConfig)))

	mux.Handle("POST /v1/reload", needs(scopeManage, endpoint(s.reload)))
	mux.Handle("PUT /v1/ports/{port}/meters/{meter}", needs(scopeManage, endpoint(s.setRate)))
	mux.Handle("POST /v1/trace", needs(scopeManage, handler(s.trace)))
	mux.Handle("POST /v1/capture", needs(scopeManage, handler(s.capture)))

	mux.Handle("GET /v1/flows", needs(watching, endpoint(s.listFlows)))
	mux.Handle("GET /v1/flows/{flow}", needs(watching, endpoint(s.showFlow)))
	mux.Handle("PUT /v1/flows/{flow}", needs(calling, handler(s.requestFlow)))
	mux.Handle("DELETE /v1/flows/{flow}", needs(calling, endpoint(s.releaseFlow)))
	mux.Handle("GET /v1/events", needs(watching, handler(s.streamEvents)))

	mux.Handle("GET /v1/calls", needs(watching, endpoint(s.listCalls)))
	mux.Handle("GET /v1/calls/{call}", needs(watching, endpoint(s.showCall)))
	mux.Handle("POST /v1/calls/{call}/offer", needs(calling, endpoint(s.takeOffer)))
	mux.Handle("POST /v1/calls/{call}/answer", needs(calling, endpoint(s.takeAnswer)))
	mux.Handle("POST /v1/calls/{call}/end", needs(calling, endpoint(s.endCall)))
	mux.Handle("POST /v1/calls/{call}/hang-up", needs(calling, endpoint(s.hangUpCall)))

	mux.Handle("POST /v1/reports", needs(scopePeer, handler(s.takeReports)))
	mux.Handle("POST /v1/reservations", needs(scopePeer, handler(s.takeReservations)))
	if s.MonitorRoutes != nil {
		s.MonitorRoutes(scopedMux{mux, reading})
	}
	return mux
}

// Mux takes routes.
type Mux interface {
	Handle(pattern string, h http.Handler)
}

// scopedMux gives each route the same scopes.
type scopedMux struct {
	mux   Mux
	anyOf scope
}

func (m scopedMux) Handle(pattern string, h http.Handler) { m.mux.Handle(pattern, needs(m.anyOf, h)) }

func (s *Service) reload(r *http.Request) (Reload, error) {
	ctx, cancel := context.WithTimeout(r.Context(), answerTimeout)
	defer cancel()
	return s.Reload(ctx)
}

func (s *Service) setRate(r *http.Request) (RateSet, error) {
	body, err := decode[rateRequest](r.Body)
	if err == nil && body.Rate == nil {
		err = errors.New("no rate")
	}
	if err != nil {
		return RateSet{}, fmt.Errorf(`%w: %w; send {"rate": BITS_PER_SECOND}`, errBadBody, err)
	}
	ctx, cancel := context.WithTimeout(r.Context(), answerTimeout)
	defer cancel()
	return s.SetRate(ctx, r.PathValue("port"), r.PathValue("meter"), *body.Rate)
}

// decode reads exactly one JSON value, which may hold only T's fields.
func decode[T any](r io.Reader) (T, error) {
	var v T
	dec := json.NewDecoder(r)
	dec.DisallowUnknownFields()
	if err := dec.Decode(&v); err != nil {
		return v, err
	}
	if _, err := dec.Token(); !errors.Is(err, io.EOF) {
		return v, errors.Join(errors.New("more follows the JSON value"), err)
	}
	return v, nil
}

// handler writes its own answer, unless it returns an error.
type handler func(http.ResponseWriter, *http.Request) error

func (h handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if err := h(w, r); err != nil {
		fail(w, err)
	}
}

func endpoint[T any](handle func(*http.Request) (T, error)) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		r.Body = http.MaxBytesReader(w, r.Body, maxBody)
		result, err := handle(r)
		if err == nil {
			reply(w, http.StatusOK, result)
		}
		return err
	}
}

// query returns a request's parameters. An unknown one is refused, lest a misspelt filter pass for none.
func query(r *http.Request, known ...string) (url.Values, error) {
	values, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, refuse(admission.Invalid, "bad query: %v", err)
	}
	for name := range values {
		if !slices.Contains(known, name) {
			return nil, refuse(admission.Invalid, "there is no parameter %.80q; use %s", name, strings.Join(known, ", "))
		}
	}
	return values, nil
}

func reply[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // fails only if the client has gone
}

// deadlineWriter gives its reader writeTimeout for each write, however long the answer.
type deadlineWriter struct{ w http.ResponseWriter }

func (d deadlineWriter) Write(b []byte) (int, error) {
	control := http.NewResponseController(d.w)
	if err := control.SetWriteDeadline(time.Now().Add(writeTimeout)); err != nil {
		return 0, err
	}
	n, err := d.w.Write(b)
	if err == nil {
		err = control.Flush()
	}
	return n, err
}

func (s *Service) stopping() bool {
	select {
	case <-s.Stopping:
		return true
	default:
		return false
	}
}
