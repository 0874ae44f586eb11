package api

import (
	"bytes"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/rs/zerolog"

	"pcnd/internal/base/flow"
	"pcnd/internal/control/admission"
	"pcnd/internal/testenv"
)

// decisionPoint is a server that accepts whatever reports it can read, once take has returned.
func decisionPoint(t *testing.T, take func([]admission.Report)) (url string, connections *atomic.Int64) {
	server := httptest.NewUnstartedServer(handler(func(w http.ResponseWriter, r *http.Request) error {
		w.Header().Set(maxFlowsHeader, strconv.Itoa(admission.MaxReportedFlows))
		reports, _, err := decodeReports(http.MaxBytesReader(w, r.Body, maxPeerBody))
		if err == nil {
			take(reports)
			reply(w, http.StatusOK, Receipt{Accepted: len(reports)})
		}
		return err
	}))
	connections = new(atomic.Int64)
	server.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		if state == http.StateNew {
			connections.Add(1)
		}
	}
	server.Start()
	t.Cleanup(server.Close)
	return server.URL, connections
}

func TestStuckDestinationGetsTheNewestAndHoldsUpNoOther(t *testing.T) {
	got, proceed := make(chan float64, 100), make(chan struct{})
	stuck, connections := decisionPoint(t, func(reports []admission.Report) {
		for _, r := range reports {
			got <- r.NMRate
		}
		<-proceed
	})
	healthy, _ := decisionPoint(t, func([]admission.Report) { got <- -1 })
	s := NewSender(&Credentials{}, zerolog.Nop())
	defer s.Close()
	var failed atomic.Int64
	send := func(to string, n int) { s.Send(to, admission.Report{NMRate: float64(n)}, func() { failed.Add(1) }) }

	send(stuck, 1)
	order := []float64{<-got}
	for n := 2; n <= 50; n++ {
		send(stuck, n)
	}
	send(healthy, 0)
	order = append(order, <-got)
	close(proceed)
	order = append(order, <-got)
	if !slices.Equal(order, []float64{1, -1, 50}) || failed.Load() != 48 || connections.Load() != 1 {
		t.Errorf("got %v, with %d failures and %d connections", order, failed.Load(), connections.Load())
	}
}

func TestLargestReportsAreSplitAmongRequests(t *testing.T) {
	var taken atomic.Int64
	url, _ := decisionPoint(t, func(reports []admission.Report) { taken.Add(int64(len(reports))) })
	end := netip.MustParseAddrPort("[2001:db8:ffff:ffff:ffff:ffff:ffff:ffff]:65535")
	flows := slices.Repeat([]flow.Key{{Proto: 17, Src: end, Dst: end}}, admission.MaxReportedFlows)
	count := 3 * maxPeerBody / (len(flows) * len(flows[0].String()))
	var reports []queuedReport
	for i := range count {
		reports = append(reports, queuedReport{admission.Report{Aggregate: strconv.Itoa(i), ETMFlows: flows}, t.Fail})
	}
	s := NewSender(&Credentials{}, zerolog.Nop())
	d := s.newDestination(url)
	d.maxFlows = len(flows)
	if _, err := s.deliver(d, reports); err != nil || taken.Load() != int64(count) {
		t.Errorf("%d were taken: %v", taken.Load(), err)
	}
}

func TestFlowsAreCutToWhatTheLatestAnswerAllows(t *testing.T) {
	flows := make([]flow.Key, 300)
	for i := range flows {
		end := netip.AddrPortFrom(netip.MustParseAddr("192.0.2.1"), uint16(i+1))
		flows[i] = flow.Key{Proto: 17, Src: end, Dst: end}
	}
	answers, got := make(chan string, 1), make(chan []flow.Key, 1)
	server := httptest.NewServer(handler(func(w http.ResponseWriter, r *http.Request) error {
		reports, _, err := decodeReports(r.Body)
		if err != nil {
			return err
		}
		got <- reports[0].ETMFlows
		switch answer := <-answers; answer {
		case "none at all":
			panic(http.ErrAbortHandler)
		case "no header":
		default:
			w.Header().Set(maxFlowsHeader, answer)
		}
		reply(w, http.StatusOK, Receipt{Accepted: 1})
		return nil
	}))
	defer server.Close()
	s := NewSender(&Credentials{}, zerolog.Nop())
	d, want := s.newDestination(server.URL), 128
	for _, step := range []struct {
		answer string
		next   int
	}{{"2000", 300}, {"no header", 128}, {"200", 200}, {"-5", 128}, {"2000", 300}, {"none at all", 128}, {"many", 128}, {"2000", 300}} {
		answers <- step.answer
		_, _ = s.deliver(d, []queuedReport{{admission.Report{ETMFlows: flows}, func() {}}})
		if sent := <-got; !slices.Equal(sent, flows[len(flows)-want:]) {
			t.Errorf("before the answer %q, %d flows were sent; want the last %d", step.answer, len(sent), want)
		}
		want = step.next
	}
}

func TestWhatAnEgressIsTravelsInHeaders(t *testing.T) {
	headers := make(chan string, 1)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		headers <- r.Header.Get("Pcnd-Takes-Probes") + " " + r.Header.Get("Pcnd-Aggregates")
		reply(w, http.StatusOK, Receipt{Accepted: 1})
	}))
	defer server.Close()
	s := NewSender(&Credentials{}, zerolog.Nop())
	for takes, want := range map[bool]string{true: "true 7", false: " 7"} {
		if _, err := s.deliver(s.newDestination(server.URL), []queuedReport{{admission.Report{TakesProbes: takes, Aggregates: 7}, t.Fail}}); err != nil {
			t.Fatal(err)
		}
		if got := <-headers; got != want {
			t.Errorf("for %t the header is %q", takes, got)
		}
	}
}

func TestWrongAnswersFailAndAreLoggedOnce(t *testing.T) {
	elsewhere, followed := decisionPoint(t, func([]admission.Report) {})
	for cause, answer := range map[string]http.HandlerFunc{
		"307":       http.RedirectHandler(elsewhere, http.StatusTemporaryRedirect).ServeHTTP,
		"bad token": func(w http.ResponseWriter, _ *http.Request) { fail(w, refuse(Unauthenticated, "bad token")) },
		"does not account": func(w http.ResponseWriter, _ *http.Request) {
			reply(w, http.StatusOK, Receipt{Refused: []RefusedReport{{Index: 7}}})
		},
	} {
		server := httptest.NewServer(answer)
		var log bytes.Buffer
		var failed atomic.Int64
		credentials := &Credentials{}
		credentials.tokens.Store(&tokens{own: "hidden"})
		s := NewSender(credentials, zerolog.New(&log))
		for n := range int64(5) {
			s.Send(server.URL, admission.Report{}, func() { failed.Add(1) })
			testenv.Eventually(t, "the report to fail", func() bool { return failed.Load() == n+1 })
		}
		s.Close()
		server.Close()
		if text := log.String(); strings.Count(text, "\n") != 1 || !strings.Contains(text, cause) || strings.Contains(text, "hidden") {
			t.Errorf("%s: the log is %s", cause, text)
		}
	}
	if followed.Load() != 0 {
		t.Error("a redirect was followed")
	}
}
