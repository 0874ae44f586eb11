package test

import (
	"fmt"
	"io"
	"maps"
	"net"
	"net/url"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v3"

	"pcnd/internal/testenv/lab"
)

const openAPI = "../docs/openapi.yaml"

// documentedRoutes lists the operations, as in "GET /v1/flows/{flow}".
func documentedRoutes(t *testing.T) (routes []string) {
	var doc struct {
		Paths map[string]map[string]yaml.Node
	}
	must(t, yaml.Unmarshal([]byte(lab.ReadFile(t, openAPI)), &doc))
	for path, item := range doc.Paths {
		for method := range item {
			if method != "parameters" {
				routes = append(routes, strings.ToUpper(method)+" "+path)
			}
		}
	}
	slices.Sort(routes)
	return routes
}

// A ServeMux cannot list its patterns, so they are read from the source.
func TestOpenAPIHasTheRoutesOfTheCode(t *testing.T) {
	files, err := filepath.Glob("../internal/daemon/*/*.go")
	must(t, err)
	own, err := filepath.Glob("../internal/daemon/*.go")
	must(t, err)
	pattern, routes := regexp.MustCompile(`\.Handle(?:Func)?\("([^"]*)"`), map[string]bool{}
	for _, file := range append(files, own...) {
		// The live page is no part of the API.
		if !strings.HasSuffix(file, "_test.go") && file != "../internal/daemon/monitor/page.go" {
			for _, m := range pattern.FindAllStringSubmatch(lab.ReadFile(t, file), -1) {
				routes[m[1]] = true
			}
		}
	}
	if got, want := documentedRoutes(t), slices.Sorted(maps.Keys(routes)); !slices.Equal(got, want) {
		t.Errorf("documented %q\nserved     %q", got, want)
	}
}

// closeObjects makes an undocumented field an error. The document leaves room for new ones.
func closeObjects(value any) {
	if object, ok := value.(map[string]any); ok {
		if _, open := object["additionalProperties"]; object["properties"] != nil && !open {
			object["additionalProperties"] = false
		}
		for _, member := range object {
			closeObjects(member)
		}
	}
}

func TestRealAnswersFitTheOpenAPISchemas(t *testing.T) {
	var doc map[string]any
	must(t, yaml.Unmarshal([]byte(lab.ReadFile(t, openAPI)), &doc))
	closeObjects(doc)
	compiler := jsonschema.NewCompiler()
	compiler.AssertFormat()
	must(t, compiler.AddResource(openAPI, doc))
	validate := func(route, part, mediaType, text string) {
		t.Helper()
		method, path, _ := strings.Cut(route, " ")
		step := func(key string) string { return url.PathEscape(strings.ReplaceAll(key, "/", "~1")) }
		schema, err := compiler.Compile(fmt.Sprintf("%s#/paths/%s/%s/%s/content/%s/schema", openAPI, step(path), strings.ToLower(method), part, step(mediaType)))
		must(t, err)
		if !strings.HasSuffix(mediaType, "json") {
			return
		}
		values := []string{text}
		if mediaType == "application/x-ndjson" {
			values = slices.Collect(strings.Lines(text))
		}
		for _, value := range values {
			if err := schema.Validate(lab.Decode[any](t, value)); err != nil {
				t.Errorf("%s, %s: %v\n%s", route, part, err, value)
			}
		}
	}

	d := lab.NewDaemon(t, idleSleep+`pcn: {dscp: [EF]}
ports:
  - {name: west, device: net_null0, side: outside, wire: east}
  - {name: east, device: "net_null1,no-rx=1", queue: {rate: 1Gbit}, meter: {excess: {rate: 1Mbit}}}
  - {name: core, device: "net_null2,no-rx=1", addresses: [10.0.0.1/24]}
neighbours: [{address: 10.0.0.2, mac: "02:00:00:00:00:02"}]
routes: [{prefix: 203.0.113.0/24, push: [100], via: 10.0.0.2}]
labels: [{in: 100, pop: ip}]
decision: {t_crit: 1h, report_max_age: 1m, lost_contact: admit}
ingress: {aggregates: [{name: a-b, egress: b, prefixes: [198.51.100.0/24]}]}
egress: {aggregates: [{name: b-a, prefixes: [198.51.100.0/24]}]}
node: a
sites: [{name: a, prefixes: 127.1.0.0/16, api: 'unix:///none'}, {name: c, prefixes: 127.3.0.0/16, api: 'unix:///none'}]
`).Start()
	const meter = "PUT /v1/ports/{port}/meters/{meter}"
	fill, served := strings.NewReplacer("{flow}", call, "{call}", "x", "{port}", "east", "{meter}", "excess"), map[string]bool{}
	measured := report(t, "b", time.Now(), 0)
	for _, c := range []struct {
		request, body string
		status        int
	}{
		{"POST /v1/reports", "[" + measured + "," + measured + "]", 200}, {"POST /v1/reports", measured, 409},
		{"GET /v1/flows/{flow}", "", 404}, {"PUT /v1/flows/{flow}", `{"rate": 1000, "priority": 1}`, 201},
		{"PUT /v1/flows/{flow}", `{"rate": 1000}`, 200}, {"GET /v1/flows/{flow}", "", 200}, {"GET /v1/flows", "", 200},
		{"DELETE /v1/flows/{flow}", "", 200}, {"GET /v1/events", "", 200},
		{"POST /v1/calls/{call}/offer?to=c", sdp(alice, g711), 200}, {"POST /v1/calls/{call}/answer", sdp(carol, "m=audio 2 RTP/AVP 0"), 200},
		{"GET /v1/flows", "", 200}, {"GET /v1/calls", "", 200}, {"POST /v1/calls/{call}/hang-up", "", 200}, {"GET /v1/calls/{call}", "", 200},
		{"POST /v1/calls/{call}/end", "", 200}, {"GET /v1/calls/{call}", "", 404},
		{"POST /v1/reservations", `{"site": "c", "reservations": [{"call": "x", "to": "c", "state": "open"}, {"call": "x", "to": "c", "state": "ended"}]}`, 200},
		{meter, `{"rate": 2000000}`, 200}, {meter, `{"rate": 0}`, 422},
		{"GET /v1/status", "", 200}, {"GET /v1/neighbours", "", 200}, {"POST /v1/reload", "", 200},
		{"GET /v1/routes", "", 200}, {"GET /v1/routes?limit=1", "", 200}, {"GET /v1/routes?address=x", "", 400}, {"GET /v1/routes?adress=::1", "", 400},
		{"GET /v1/labels", "", 200}, {"GET /v1/labels?label=1", "", 400},
		{"GET /v1/config", "", 200}, {"GET /v1/config?format=yaml", "", 200}, {"GET /v1/config?format=xml", "", 400},
		{"POST /v1/trace", `{"count": 2, "ports": ["west"]}`, 200}, {"POST /v1/trace", `{"timeout_seconds": 1e99}`, 422},
		{"POST /v1/trace", strings.Repeat(" ", 64<<10) + "{}", 413}, {"POST /v1/trace", `{"filter": "` + strings.Repeat("(", 3000) + `"}`, 422},
		{"POST /v1/capture", `{"count": 1, "direction": "rx"}`, 200}, {"POST /v1/capture", `{"snap": 1}`, 400},
		{"POST /v1/capture", strings.Repeat(" ", 64<<10) + "{}", 413},
		{"GET /metrics", "", 200}, {"GET /healthz", "", 200}, {"GET /readyz", "", 200},
	} {
		route, _, _ := strings.Cut(c.request, "?")
		a := socketClient(t, d).do(fill.Replace(c.request), c.body)
		mediaType, _, _ := strings.Cut(a.header.Get("Content-Type"), ";")
		switch {
		case a.status != c.status:
			t.Errorf("%s: got %d %s, want %d", c.request, a.status, a.body, c.status)
		case a.status >= 400:
			validate(route, "responses/default", mediaType, a.body)
		default:
			served[route] = true
			if validate(route, fmt.Sprint("responses/", a.status), mediaType, a.body); strings.HasPrefix(c.body, "v=") {
				validate(route, "requestBody", "application/sdp", c.body)
			} else if c.body != "" {
				validate(route, "requestBody", "application/json", c.body)
			}
		}
	}
	if got, want := slices.Sorted(maps.Keys(served)), documentedRoutes(t); !slices.Equal(got, want) {
		t.Errorf("answered   %q\ndocumented %q", got, want)
	}
	d.Stop()
}

func TestEveryRouteIsGuarded(t *testing.T) {
	at := freeAddress(t)
	d := lab.NewDaemon(t, quietIngress+"api: {listen: '"+at+"'}\n").Start()
	answer := func(conn net.Conn) string {
		data, err := io.ReadAll(conn)
		must(t, err) // the daemon hung up
		return string(data)
	}
	const head = "POST /v1/capture HTTP/1.1\r\nHost: localhost\r\n"
	slowHead, slowBody := sendRaw(t, "tcp", at, head), sendRaw(t, "tcp", at, head+"Content-Length: 2\r\n\r\n{")
	lab.WantText(t, answer(sendRaw(t, "tcp", at, head+"X: "+strings.Repeat("x", 16<<10)+"\r\n\r\n")), "431")

	c := tcpClient(t, at)
	for _, route := range documentedRoutes(t) {
		for _, page := range []httpClient{c.with("Origin", "https://example.com"), c.with("Sec-Fetch-Site", "cross-site")} {
			if a := page.want(403, "cross_origin", route, "{}"); a.header.Get("Access-Control-Allow-Origin") != "" {
				t.Errorf("%s is shared with other origins", route)
			}
		}
		c.with("Host", "example.com").want(403, "wrong_host", route, "{}")
	}
	answer(slowHead)
	lab.WantText(t, answer(slowBody), "400", "timeout")
	if d.Stop(); strings.Contains(d.Log(), "has started") {
		t.Errorf("a refused request started a session:\n%s", d.Log())
	}
}
