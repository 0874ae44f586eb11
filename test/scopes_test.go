package test

import (
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pcnd/internal/daemon/api"
	"pcnd/internal/testenv/lab"
)

// scopesOf restates the table of docs/api.md.
func scopesOf(route string) []string {
	method, path, _ := strings.Cut(route, " ")
	aboutCalls := strings.HasPrefix(path, "/v1/calls") || strings.HasPrefix(path, "/v1/flows") || path == "/v1/events"
	switch {
	case path == "/v1/reports" || path == "/v1/reservations":
		return []string{"peer"}
	case method == "GET" && aboutCalls:
		return []string{"read", "calls", "manage"}
	case method == "GET":
		return []string{"read", "manage"}
	case aboutCalls:
		return []string{"calls", "manage"}
	}
	return []string{"manage"}
}

func tokenOf(name string) string { return name + "-" + token }

func scopedIngress(t *testing.T) (a *authority, d *lab.Daemon, url string) {
	a, at := newAuthority(t), freeAddress(t)
	a.write("token", fmt.Sprintf("# scopes\n%s\n%s read\n%s  calls\n\n%s peer:b\n%s manage\n%s peer:c, calls\n",
		tokenOf("all"), tokenOf("read"), tokenOf("calls"), tokenOf("peer"), tokenOf("manage"), tokenOf("hub")))
	config := newSiteLab(t, "").config("a") + a.api("listen: '"+at+"', token_file: $DIR/token, tls: {cert: $DIR/server.pem, key: $DIR/server.key, client_ca: $DIR/ca.pem}")
	return a, lab.NewDaemon(t, config).Start(), "https://" + at
}

func (a *authority) holder(url, name string) httpClient {
	return a.httpClient(url, tls.Certificate{}).with("Authorization", "Bearer "+tokenOf(name))
}

func (a *authority) member(url, name string, units ...string) httpClient {
	return a.httpClient(url, a.issue(name, x509.Certificate{Subject: pkix.Name{OrganizationalUnit: units}}))
}

func TestEveryRouteAgainstEveryScope(t *testing.T) {
	a, _, url := scopedIngress(t)
	clients := map[string][]httpClient{
		"all":  {a.holder(url, "all"), a.member(url, "b", "operations")},
		"none": {a.member(url, "b", "pcnd:raed")},
	}
	for _, scope := range []string{"read", "calls", "peer", "manage"} {
		clients[scope] = []httpClient{a.holder(url, scope), a.member(url, "b", "operations", "pcnd:"+scope)}
	}
	for _, route := range documentedRoutes(t) {
		for scope, both := range clients {
			for _, c := range both {
				got := c.do(route, "[") // which starts nothing
				refused := got.status == 403 && strings.Contains(got.body, `"wrong_scope"`)
				if allowed := scope == "all" || slices.Contains(scopesOf(route), scope); allowed == refused || got.status == 401 {
					t.Errorf("%s with %s, %v: %d %.200s", route, scope, c.header, got.status, got.body)
				}
			}
		}
	}
}

func TestAPeerSpeaksForItsOwnSiteAlone(t *testing.T) {
	a, d, url := scopedIngress(t)
	ask := func(site, to, state, path string) string {
		return fmt.Sprintf(`{"site": %q, "reservations": [{"call": "x", "to": %q, "state": %q, "rate": 1000, "lease_seconds": 60, "path": "udp,%s"}]}`, site, to, state, path)
	}
	outcome := func(c httpClient, body, want string) {
		t.Helper()
		o := lab.Decode[api.Outcomes](t, c.want(200, "", "POST /v1/reservations", body).body).Outcomes[0]
		if got := string(o.State) + " " + string(o.Reason); strings.TrimSpace(got) != want {
			t.Errorf("%s: got %+v, want %s", body, o, want)
		}
	}
	const toB, toC = "127.1.0.1:0,127.2.0.1:2", "127.1.0.1:0,127.3.0.1:2"
	for c, reason := range map[*httpClient]string{new(a.holder(url, "peer")): "wrong_scope", new(a.member(url, "b", "pcnd:peer")): "wrong_certificate"} {
		lab.WantText(t, c.do("POST /v1/reservations", ask("c", "c", "open", toC)).body, reason)
		lab.WantText(t, c.do("POST /v1/reports", report(t, "c", time.Now(), 0)).body, reason)
		c.want(200, "", "POST /v1/reports", report(t, "b", time.Now(), 0))
		outcome(*c, ask("b", "b", "open", toB), "open")
		outcome(*c, ask("b", "c", "open", toC), "refused wrong_site")
		outcome(*c, ask("b", "b", "open", toC), "refused wrong_site")
	}
	hub := a.holder(url, "hub")
	outcome(hub, ask("c", "b", "released", toB), "released")
	outcome(hub, ask("c", "b", "open", toB), "open")
	if n := d.Status().Ingress.Reservations; n != 2 {
		t.Errorf("%d reservations, want b's and c's own", n)
	}
}

func TestAReloadReadsTheTokensAgain(t *testing.T) {
	a, d, url := scopedIngress(t)
	a.write("token", tokenOf("new")+" read, peer")
	if r := d.Pcnd(2, "reload"); !strings.Contains(r.Stderr, "line 1") || strings.Contains(r.Stderr+d.Log(), token) {
		t.Errorf("a wrong scope gives %s", r.Stderr)
	}
	a.holder(url, "read").get("/v1/status")
	a.write("token", tokenOf("new")+" read")
	d.Pcnd(0, "reload")
	a.holder(url, "new").get("/v1/status")
	a.holder(url, "read").want(401, "unauthenticated", "GET /v1/status", "")
}
