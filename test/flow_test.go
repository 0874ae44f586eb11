package test

import (
	"bufio"
	"context"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"pcnd/internal/control/admission"
	"pcnd/internal/daemon/api"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/lab"
)

// quietEdge is a node with no traffic, so its state is only what the API makes it.
const quietEdge = idleSleep + `pcn: {dscp: [EF]}
ports:
  - {name: west, device: "net_null0,no-rx=1", side: outside, wire: east}
  - {name: east, device: "net_null1,no-rx=1"}
`

const quietIngress = quietEdge + `
decision: {t_crit: 1h, report_max_age: 1m, ramp_rate: 1Gbit, cle_limit: 0.05}
ingress:
  max_flows: 8
  aggregates:
    - {name: a-b, egress: b, prefixes: [198.51.100.0/24, "2001:db8:b::/48"]}
    - {name: a-c, egress: c, prefixes: [203.0.113.0/24]}
`

const call = "udp,192.0.2.1:5000,198.51.100.1:6000"

// httpClient makes plain HTTP requests, as a client that is not pcnd would.
type httpClient struct {
	t         *testing.T
	url       string
	transport *http.Transport
	header    map[string]string
}

type answer struct {
	status int
	header http.Header
	body   string
}

func socketClient(t *testing.T, d *lab.Daemon) httpClient {
	return httpClient{t: t, url: "http://localhost", transport: &http.Transport{
		DialContext: func(context.Context, string, string) (net.Conn, error) { return net.Dial("unix", d.Socket) },
	}}
}

func (c httpClient) with(name, value string) httpClient {
	c.header = map[string]string{name: value}
	return c
}

func tcpClient(t *testing.T, address string) httpClient {
	return httpClient{t: t, url: "http://" + address, transport: &http.Transport{}}
}

// do makes a request such as "GET /v1/flows".
func (c httpClient) do(request, body string) answer {
	c.t.Helper()
	method, path, _ := strings.Cut(request, " ")
	req, err := http.NewRequestWithContext(c.t.Context(), method, c.url+path, strings.NewReader(body))
	must(c.t, err)
	for name, value := range c.header {
		req.Header.Set(name, value)
	}
	req.Host, req.Close = req.Header.Get("Host"), true
	resp, err := c.transport.RoundTrip(req)
	must(c.t, err)
	defer func() { _ = resp.Body.Close() }()
	var text []byte
	if path == "/v1/events" && resp.StatusCode == http.StatusOK { // it has no end
		text, err = bufio.NewReader(resp.Body).ReadBytes('\n')
	} else {
		text, err = io.ReadAll(resp.Body)
	}
	must(c.t, err)
	return answer{resp.StatusCode, resp.Header, string(text)}
}

// want is do, and checks the answer's status and reason.
func (c httpClient) want(status int, reason admission.Reason, request, body string) answer {
	c.t.Helper()
	a := c.do(request, body)
	if got := lab.Decode[api.Failure](c.t, a.body); a.status != status || got.Reason != reason || (got.Error == "") != (reason == "") {
		c.t.Errorf("%s %.200s with %v: got %d %s, want %d %s", request, body, c.header, a.status, a.body, status, reason)
	}
	return a
}

// get returns a page, which must be served.
func (c httpClient) get(path string) string {
	c.t.Helper()
	a := c.do("GET "+path, "")
	if a.status != http.StatusOK {
		c.t.Fatalf("%s%s: %d %s", c.url, path, a.status, a.body)
	}
	return a.body
}

func TestFlowRoutes(t *testing.T) {
	d := lab.NewDaemon(t, quietIngress).Start()
	c, path := socketClient(t, d), " /v1/flows/"+call
	c.want(404, "unknown_flow", "GET"+path, "")
	first := lab.Decode[admission.Flow](t, c.want(201, "", "PUT"+path, `{"rate": 80000, "priority": 7, "lease_seconds": 60}`).body)
	c.want(200, "", "PUT"+path, `{"rate": 80000, "priority": 7, "lease_seconds": 600}`)
	got := lab.Decode[admission.Flow](t, c.want(200, "", "GET"+path, "").body)
	if got.Rate != 80000 || got.Priority != 7 || got.Aggregate != "a-b" || !got.Since.Equal(first.Since) || got.Expires.Sub(first.Expires).Seconds() < 540 {
		t.Errorf("%+v was renewed as %+v", first, got)
	}
	for _, body := range []string{
		``, `{}`, `null`, `{"rate": -1}`, `{"rate": "80k"}`, `{"rate": 1, "priority": 256}`, `{"rate": 1, "lease": 5}`,
		`{"rate": 1, "lease_seconds": -1}`, `{"rate": 1, "lease_seconds": 1e300}`, `{"rate": 1, "lease_seconds": 1e-12}`,
	} {
		c.want(400, "invalid", "PUT"+path, body)
	}
	for _, wrong := range []string{"flows/udp,1,2", "flows?state=up", "flows?limit=0", "flows?cursor=-1", "flows?agregate=a-b", "events?after=-1"} {
		c.want(400, "invalid", "GET /v1/"+wrong, "")
	}
	c.want(422, "no_aggregate", "PUT /v1/flows/udp,192.0.2.1:1,192.0.2.2:1", `{"rate": 1}`)

	c.want(201, "", "PUT /v1/flows/udp,[2001:db8:a::1]:1,[2001:db8:b::1]:1", `{"rate": 1}`)
	for _, port := range "123456" {
		c.want(201, "", "PUT /v1/flows/udp,192.0.2.1:1,203.0.113.1:"+string(port), `{"rate": 1}`)
	}
	if c.want(503, "table_full", "PUT /v1/flows/udp,192.0.2.1:1,203.0.113.1:7", `{"rate": 1}`).header.Get("Retry-After") == "" {
		t.Error("a full table comes without Retry-After")
	}
	for filter, want := range map[string]int{"": 8, "&aggregate=a-c": 6, "&state=admitted&aggregate=a-b": 2, "&state=blocked": 0} {
		seen, listed := map[string]bool{}, 0
		for page := (api.Flows{Next: "0"}); page.Next != ""; listed += len(page.Flows) {
			page = lab.Decode[api.Flows](t, c.want(200, "", "GET /v1/flows?limit=3&cursor="+page.Next+filter, "").body)
			for _, f := range page.Flows[:min(3, len(page.Flows))] {
				seen[f.Key.String()] = true
			}
		}
		if len(seen) != want || listed != want {
			t.Errorf("%q lists %d flows, want %d: %v", filter, listed, want, seen)
		}
	}

	lab.WantText(t, c.want(200, "", "DELETE"+path, "").body, `"released":true`)
	lab.WantText(t, c.want(200, "", "DELETE"+path, "").body, `"released":false`)
	if in := d.Stop().Ingress; in.Flows.Admitted != 7 || in.Admissions != 8 {
		t.Errorf("the counters are %+v", in)
	}
}

func TestFlowCommands(t *testing.T) {
	d := lab.NewDaemon(t, quietIngress).Start()
	flow := func(exit int, args string) lab.Result {
		t.Helper()
		return d.Pcnd(exit, strings.Fields("flow "+args)...)
	}
	flow(0, "request UDP 192.0.2.1:5000 198.51.100.1:6000 --rate 80kbit --priority 3").WantStdout("admitted " + call + " at 80 kbit/s, priority 3")
	flow(0, "show "+call).WantStdout(call, "admitted", "signalled", "a-b")
	flow(0, "list --aggregate a-b").WantStdout(call)
	flow(0, "list --state blocked --json").WantStdout(`"flows": []`)
	d.Pcnd(0, "status").WantStdout("ingress of", "a-b", "admit", "80 kbit/s")

	refused := flow(1, "request udp 192.0.2.1:1 192.0.2.2:1 --rate 1M --json")
	refused.WantStderr("ingress.aggregates", "(no_aggregate)")
	refused.WantStdout(`"reason": "no_aggregate"`)
	for args, want := range map[string]string{
		"request " + call: "rate", "request " + call + " --rate 80kbps": "ambiguous", "request " + call + " --rate 1M --lease -1s": "--lease",
		"show udp 192.0.2.1:1": "PROTOCOL SOURCE DESTINATION", "release udp 192.0.2.1 192.0.2.2": "address and port", "list --state up": "not a state",
	} {
		flow(2, args).WantStderr(want)
	}

	flow(0, "release "+call).WantStdout("released " + call)
	flow(0, "release "+call).WantStdout("nothing to release")
	flow(1, "show "+call).WantStderr("there is no flow")
	d.Stop()
}

// watch runs 'pcnd flow events --json'. The function that it returns reads the next event, which must be of a kind.
func watch(t *testing.T, d *lab.Daemon, args ...string) (next func(kind string) api.Event) {
	cmd := d.Command(append([]string{"flow", "events", "--json"}, args...)...)
	lines := startLines(t, cmd)
	return func(kind string) api.Event {
		t.Helper()
		lines.Scan()
		e := lab.Decode[api.Event](t, lines.Text())
		if e.Kind != kind {
			t.Fatalf("got %s, want %q", lines.Text(), kind)
		}
		if kind == api.EventStopping {
			must(t, cmd.Wait())
		}
		return e
	}
}

func TestFlowEventsResumeAndTellOfARestart(t *testing.T) {
	d := lab.NewDaemon(t, quietIngress).Start()
	live := watch(t, d)
	start := live("listening")
	d.Pcnd(0, "flow", "request", call, "--rate", "80k", "--lease", "1s")
	expired := live("expired")
	if expired.Flow.String() != call || expired.Aggregate != "a-b" {
		t.Errorf("got %+v", expired.EndedFlow)
	}
	resumed, current := watch(t, d, "--after", start.ID), watch(t, d, "--after", expired.ID)
	resumed("listening")
	current("listening")
	if again := resumed("expired"); again.ID != expired.ID {
		t.Errorf("%s came again as %s", expired.ID, again.ID)
	}
	d.Stop()
	live("stopping")
	resumed("stopping")
	current("stopping")

	d = lab.NewDaemon(t, quietIngress).Start()
	late := watch(t, d, "--after", start.ID)
	late("restarted")
	late("listening")
	d.Stop()
	late("stopping")
}

// A lease on the configuration file holds the reload up.
func TestFlowCallsDoNotWaitForAReload(t *testing.T) {
	d := lab.NewDaemon(t, quietIngress).Start()
	file, err := os.OpenFile(d.ConfigFile, os.O_RDWR, 0)
	must(t, err)
	lease := func(command, arg int) int {
		result, err := unix.FcntlInt(file.Fd(), command, arg)
		if err != nil {
			t.Skipf("needs file leases: %v", err)
		}
		return result
	}
	lease(unix.F_SETLEASE, unix.F_WRLCK)
	d.Signal(syscall.SIGHUP)
	testenv.Eventually(t, "the reload to reach the file", func() bool { return lease(unix.F_GETLEASE, 0) != unix.F_WRLCK })

	d.Pcnd(0, "flow", "request", call, "--rate", "80k")
	if strings.Contains(d.Log(), "reloaded") {
		t.Error("the reload ended first")
	}
	must(t, file.Close())
	d.WaitLog(`"message":"reloaded"`)
	d.Pcnd(0, "flow", "show", call).WantStdout("admitted")
	d.Stop()
}
