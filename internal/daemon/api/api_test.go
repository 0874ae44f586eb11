package api

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/rs/zerolog"

	"pcnd/internal/base/stats"
	"pcnd/internal/base/unixsock"
	"pcnd/internal/config"
	"pcnd/internal/testenv"
)

// echo is a Backend that returns its arguments, or a fixed error.
type echo struct{ err error }

func (echo) Status() Status                                 { return Status{PID: 7} }
func (echo) Routes(stats.RouteQuery) ([]stats.Route, error) { return nil, nil }
func (echo) Neighbours() Neighbours                         { return Neighbours{} }
func (echo) Config() *config.Config                         { return nil }
func (e echo) Reload(context.Context) (Reload, error)       { return Reload{}, e.err }

func (e echo) SetRate(_ context.Context, port, meter string, rate uint64) (RateSet, error) {
	return RateSet{RateChange: RateChange{Port: port, Meter: meter, To: rate}}, e.err
}

var must = testenv.Must

// serve starts a server on a relative path, as a test's own directory can be too long for a socket.
func serve(t *testing.T, path string, b Backend) *Client {
	t.Helper()
	l, err := Listen(path)
	must(t, err)
	t.Cleanup((&Service{Backend: b, Log: zerolog.Nop()}).Serve(l))
	return NewClient(path)
}

func TestNamesAndRatesArriveIntact(t *testing.T) {
	t.Chdir(t.TempDir())
	c := serve(t, "s", echo{})
	for _, port := range []string{"east", "Gi0/0/1", "..", "<b>x ?#%2f"} {
		want := RateChange{Port: port, Meter: "excess", To: 1<<63 + 1}
		if got, err := c.SetRate(t.Context(), port, want.Meter, want.To); err != nil || got.RateChange != want {
			t.Errorf("got %+v, %v; want %+v", got, err, want)
		}
	}
}

func TestClientTellsRefusalFromFailure(t *testing.T) {
	t.Chdir(t.TempDir())
	cause := errors.New("line 1\nline 2")
	for path, sent := range map[string]error{"refused": &RefusedError{cause}, "failed": cause} {
		_, err := serve(t, path, echo{sent}).Reload(t.Context())
		if err == nil || err.Error() != cause.Error() || errors.As(err, new(*RefusedError)) != (path == "refused") {
			t.Errorf("%s: got %#v", path, err)
		}
	}
}

func TestWrongRequests(t *testing.T) {
	const meter = "/v1/ports/east/meters/excess"
	for _, c := range []struct {
		method, path, body string
		want               int
	}{
		{"PUT", meter, `{"rate": 1}`, http.StatusOK},
		{"PUT", meter, ``, http.StatusBadRequest},
		{"PUT", meter, `{}`, http.StatusBadRequest},
		{"PUT", meter, `{"rate": -1}`, http.StatusBadRequest},
		{"PUT", meter, `{"rate": 1, "depth": 2}`, http.StatusBadRequest},
		{"PUT", meter, `{"rate": 1} {"rate": 2}`, http.StatusBadRequest},
		{"PUT", meter, strings.Repeat(" ", maxBody) + `{"rate": 1}`, http.StatusRequestEntityTooLarge},
		{"GET", "/v1/reload", ``, http.StatusMethodNotAllowed},
		{"GET", "/status", ``, http.StatusNotFound},
	} {
		w := httptest.NewRecorder()
		(&Service{Backend: echo{}}).routes().ServeHTTP(w, httptest.NewRequestWithContext(t.Context(), c.method, c.path, strings.NewReader(c.body)))
		if w.Code != c.want {
			t.Errorf("%s %s %.30q: got %d %s, want %d", c.method, c.path, c.body, w.Code, w.Body, c.want)
		}
	}
}

func TestSocketIsPrivateAndLeavesNothing(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, path := range []string{"s", "@s"} {
		l, err := Listen(path)
		must(t, err)
		info, err := os.Stat(path)
		must(t, err)
		if info.Mode().Perm() != 0o600 {
			t.Errorf("%s has mode %v", path, info.Mode())
		}
		must(t, l.Close())
	}
	if left, err := os.ReadDir("."); err != nil || len(left) != 0 {
		t.Errorf("left behind: %v, %v", left, err)
	}
}

func TestLiveSocketIsNotTakenOver(t *testing.T) {
	t.Chdir(t.TempDir())
	c := serve(t, "s", echo{})
	if _, err := Listen("s"); !errors.Is(err, unixsock.ErrTaken) {
		t.Errorf("with the lock held: got %v", err)
	}
	must(t, os.Remove("s.lock"))
	if _, err := Listen("s"); !errors.Is(err, unixsock.ErrTaken) {
		t.Errorf("with the lock file deleted: got %v", err)
	}
	if got, err := c.Status(t.Context()); err != nil || got.PID != 7 {
		t.Errorf("the first server answers %+v, %v", got, err)
	}
}

func TestStaleSocketIsReplaced(t *testing.T) {
	t.Chdir(t.TempDir())
	dead, err := net.ListenUnix("unix", &net.UnixAddr{Name: "s"})
	must(t, err)
	dead.SetUnlinkOnClose(false)
	must(t, dead.Close())
	_, err = serve(t, "s", echo{}).Status(t.Context())
	must(t, err)
}

func TestUnusablePathsAreRefused(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, os.WriteFile("notes", []byte("mine"), 0o600))
	for path, want := range map[string]string{"notes": "not a socket", strings.Repeat("x", 108): "at most 107"} {
		if _, err := Listen(path); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", path, err, want)
		}
	}
	if data, err := os.ReadFile("notes"); err != nil || string(data) != "mine" {
		t.Errorf("the file holds %q, %v", data, err)
	}
}
