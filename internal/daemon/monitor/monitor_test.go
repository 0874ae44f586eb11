package monitor

import (
	"cmp"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/rs/zerolog"

	"pcnd/internal/base/stats"
)

func TestHealthChecks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		stalled, linkUp, stopping := false, true, make(chan struct{})
		m := New(Options{Stopping: stopping, Nodes: []Node{fake(func() stats.Node {
			return stats.Node{Workers: []stats.Worker{{CPU: 2}, {CPU: 3, Stalled: stalled}}, Ports: map[string]stats.Port{"east": {LinkUp: linkUp}}}
		})}})
		want := func(healthz, readyz string) {
			t.Helper()
			for path, text := range map[string]string{"/healthz": healthz, "/readyz": readyz} {
				if status, body := get(m, path); body != text+"\n" || (status == http.StatusOK) != (text == "ok") {
					t.Errorf("%s: got %d %q, want %q", path, status, body, text)
				}
			}
		}
		want("ok", "ok")
		stalled = true
		want("worker 1, on CPU 3, has stopped polling", "worker 1, on CPU 3, has stopped polling")
		stalled, linkUp = false, false
		want("ok", `the link of port "east" is down`)
		close(stopping)
		want("ok", "the daemon is stopping")
	})
}

func TestAStuckNodeFailsRequestsAndHoldsOneReader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var readers atomic.Int32
		release := make(chan struct{})
		defer close(release)
		m := New(Options{Nodes: []Node{fake(func() stats.Node {
			readers.Add(1)
			<-release
			return stats.Node{}
		})}})
		for _, path := range []string{"/healthz", "/readyz", "/metrics"} {
			if status, body := get(m, path); status < 500 || !strings.Contains(body, errUnread.Error()) {
				t.Errorf("%s: got %d %q", path, status, body)
			}
		}
		if readers.Load() != 1 {
			t.Errorf("%d goroutines wait for the node", readers.Load())
		}
	})
}

func TestListenerOnlyShows(t *testing.T) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	stop := New(Options{Nodes: []Node{fake(func() stats.Node { return stats.Node{} })}}).Serve(l, zerolog.Nop())
	defer stop()
	link := http.Header{"Sec-Fetch-Site": {"cross-site"}, "Sec-Fetch-Dest": {"document"}}
	for _, c := range []struct {
		method, path, host string
		header             http.Header
		want               int
	}{
		{path: "/", want: 200},
		{path: "/", header: link, want: 200},
		{path: "/page/data.json", host: "localhost:9430", want: 200},
		{path: "/page/data.json", header: link, want: 403},
		{path: "/metrics", header: http.Header{"Origin": {"http://other.example"}}, want: 403},
		{path: "/metrics", host: "other.example", want: 403},
		{path: "/", host: "other.example", header: link, want: 403},
		{method: "POST", path: "/metrics", want: 405},
		{method: "POST", path: "/v1/reload", want: 404},
		{path: "/v1/flows", want: 404},
	} {
		r, err := http.NewRequestWithContext(t.Context(), cmp.Or(c.method, "GET"), "http://"+l.Addr().String()+c.path, nil)
		must(t, err)
		r.Host, r.Header = c.host, c.header
		answer, err := http.DefaultClient.Do(r)
		must(t, err)
		must(t, answer.Body.Close())
		confined := strings.HasPrefix(answer.Header.Get("Content-Security-Policy"), "default-src 'none'")
		if answer.StatusCode != c.want || answer.Header.Get("Access-Control-Allow-Origin") != "" || c.want == 200 && !confined {
			t.Errorf("%+v: got %s with %v", c, answer.Status, answer.Header)
		}
	}
}
