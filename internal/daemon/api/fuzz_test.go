package api

import (
	"bytes"
	"context"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"pcnd/internal/base/flow"
	"pcnd/internal/config"
	"pcnd/internal/control/admission"
)

// oneFlow is a oneSlot whose flow can be found, and is in the first aggregate.
type oneFlow struct{ oneSlot }

func (s *oneFlow) Find(key flow.Key) (int, bool) { return 0, key == s.key }
func (s *oneFlow) Remove(int)                    { s.key = flow.Key{} }
func (*oneFlow) Block(int)                       {}
func (*oneFlow) Aggregate(netip.Addr) int        { return 0 }
func (*oneFlow) SentOctets(int) uint64           { return 0 }

// FuzzRequests checks that every request gets JSON, that none is blamed on the server, that a
// refusal admits nothing, and that an admitted flow is found under the name that it was given.
func FuzzRequests(f *testing.F) {
	routes := []struct{ method, prefix string }{
		{http.MethodPut, "/v1/flows/"}, {http.MethodGet, "/v1/flows/"}, {http.MethodDelete, "/v1/flows/"},
		{http.MethodGet, "/v1/flows"}, {http.MethodGet, "/v1/events"}, {http.MethodPost, "/v1/reports"},
		{http.MethodPut, "/v1/ports/east/meters/"},
	}
	const (
		key    = "udp,192.0.2.1:1,198.51.100.1:2"
		report = `{"aggregate": "a", "egress": "out", "time": "NOW", "interval_seconds": 0.1, "nm_rate": 1e3,
			"thm_rate": 0, "etm_rate": 5, "cle": 0.5, "etm_flows": ["` + key + `"], "max_suppress_seconds": 3}`
	)
	for route := range uint8(len(routes)) {
		f.Add(route, key, "", `{"rate": 80000, "priority": 1, "lease_seconds": 1.5}`)
		f.Add(route, "tcp,[2001:db8::1]:1,[2001:db8::2]:2", "state=admitted&aggregate=a&limit=1&cursor=0", `{"rate": 1}`)
		f.Add(route, "excess", "after=run-1", report)
		f.Add(route, "x", "%", "["+report+","+report+"]")
	}
	cfg, err := config.Parse("fuzz.yaml", []byte(`
node: in
pcn: {dscp: EF}
decision: {admission: false}
ingress: {aggregates: [{name: a, egress: out, prefixes: 198.51.100.0/24}]}
ports: [{name: a, side: outside, wire: b}, {name: b}]`))
	if err != nil {
		f.Fatal(err)
	}

	service := &Service{Backend: echo{}, Run: "run"}
	mux := service.routes() // costs more than a request
	f.Fuzz(func(t *testing.T, route uint8, name, query, body string) {
		now, controller := time.Now(), admission.NewController(zerolog.Nop())
		controller.Configure(now.Add(-time.Second), cfg, &oneFlow{})
		service.Admission = controller
		// The client has gone already, so that a stream of events ends.
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		ask := func(method, path, query, body string) *httptest.ResponseRecorder {
			w, r := httptest.NewRecorder(), httptest.NewRequestWithContext(ctx, method, path, strings.NewReader(body))
			r.URL.RawQuery = query
			mux.ServeHTTP(w, r)
			return w
		}

		r := routes[int(route)%len(routes)]
		path := r.prefix
		if strings.HasSuffix(path, "/") {
			if strings.Trim(name, "./") == "" {
				return // the mux answers these itself
			}
			path += url.PathEscape(name)
		}
		w := ask(r.method, path, query, strings.ReplaceAll(body, "NOW", now.Format(time.RFC3339Nano)))
		if w.Header().Get("Content-Type") == "application/x-ndjson" {
			return
		}
		if w.Code >= http.StatusInternalServerError || !json.Valid(w.Body.Bytes()) {
			t.Fatalf("%s %s: %d %s", r.method, path, w.Code, w.Body)
		}
		if w.Code >= http.StatusBadRequest {
			failure, err := decode[Failure](bytes.NewReader(w.Body.Bytes()))
			if err != nil || failure.Error == "" || failure.Reason == "" {
				t.Fatalf("%s %s: %d %s gives no reason", r.method, path, w.Code, w.Body)
			}
		}
		flows, _ := controller.List(0, 2, "admitted", "")
		if (len(flows) == 1) != (w.Code == http.StatusCreated) {
			t.Fatalf("%s %s: %d %s, and the flows are %v", r.method, path, w.Code, w.Body, flows)
		}
		if w.Code == http.StatusCreated {
			var named struct {
				Flow string `json:"flow"`
			}
			must(t, json.Unmarshal(w.Body.Bytes(), &named))
			if again := ask(http.MethodGet, r.prefix+url.PathEscape(named.Flow), "", ""); again.Code != http.StatusOK {
				t.Fatalf("%q was admitted as %q, which gives %d %s", name, named.Flow, again.Code, again.Body)
			}
		}
	})
}
