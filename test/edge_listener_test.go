package test

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"pcnd/internal/control/admission"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/lab"
)

const postReports = "POST /v1/reports"

func freeAddress(t *testing.T) string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	must(t, l.Close())
	return l.Addr().String()
}

// guardedIngress starts an ingress that takes a token or a client certificate.
func guardedIngress(t *testing.T, a *authority) (d *lab.Daemon, url string) {
	at := freeAddress(t)
	return lab.NewDaemon(t, quietIngress+a.api("listen: '"+at+"', token_file: $DIR/token, "+
		"tls: {cert: $DIR/server.pem, key: $DIR/server.key, client_ca: $DIR/ca.pem}")).Start(), "https://" + at
}

func (a *authority) httpClient(url string, shows tls.Certificate) httpClient {
	roots := x509.NewCertPool()
	roots.AddCert(a.root.Leaf)
	return httpClient{t: a.t, url: url, transport: &http.Transport{TLSClientConfig: &tls.Config{
		RootCAs:              roots,
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &shows, nil },
	}}}
}

// report is about aggregate a-b. A marked one blocks it, if it is taken.
func report(t *testing.T, egress string, at time.Time, marked float64) string {
	text, err := json.Marshal(admission.Report{Aggregate: "a-b", Egress: egress, Time: at, Interval: 0.1, NMRate: 1000, ThMRate: marked})
	must(t, err)
	return string(text)
}

func TestForgedStaleAndRepeatedReportsChangeNothing(t *testing.T) {
	a := newAuthority(t)
	d, url := guardedIngress(t, a)
	const bearer = "Bearer " + token
	nobody := a.httpClient(url, tls.Certificate{})
	trusted := nobody.with("Authorization", bearer)
	otherCA := a.httpClient(url, newAuthority(t).issue("b", x509.Certificate{}))
	nodeC := a.httpClient(url, a.issue("c", x509.Certificate{}))
	marked := func() string { return report(t, "b", time.Now(), 1000) }

	old, last := marked(), time.Now().Add(time.Millisecond)
	trusted.want(200, "", postReports, old)
	if trusted.want(503, "pre_congestion", "PUT /v1/flows/"+call, `{"rate": 1}`).header.Get("Retry-After") == "" {
		t.Error("pre-congestion comes without Retry-After")
	}
	trusted.want(200, "", postReports, report(t, "b", last, 0))
	before := d.Status().Ingress.Aggregates["a-b"]

	nobody.want(401, "unauthenticated", postReports, marked())
	nobody.want(401, "unauthenticated", "GET /v1/status", "")
	for _, wrong := range []string{"Bearer", bearer + "0", bearer[:len(bearer)-1], "Basic " + token, token} {
		nobody.with("Authorization", wrong).want(401, "unauthenticated", postReports, marked())
	}
	otherCA.want(401, "unauthenticated", postReports, marked())
	a.httpClient(url, a.issue("b", x509.Certificate{NotAfter: time.Now().Add(-time.Minute)})).want(401, "unauthenticated", postReports, marked())
	nodeC.want(403, "wrong_certificate", postReports, marked())
	nodeC.want(403, "wrong_egress", postReports, report(t, "c", time.Now(), 1000))
	lab.WantText(t, nodeC.want(200, "", postReports, "["+marked()+"]").body, `"accepted":0`, `"wrong_certificate"`)
	trusted.want(422, "stale", postReports, report(t, "b", time.Now().Add(-time.Hour), 1000))
	trusted.want(422, "stale", postReports, report(t, "b", time.Now().Add(time.Hour), 1000))
	trusted.want(409, "repeated", postReports, old)
	trusted.want(409, "repeated", postReports, report(t, "b", last, 1000))
	trusted.want(400, "invalid", postReports, report(t, "b", time.Now(), -1))
	trusted.want(400, "invalid", postReports, "["+marked()+", 7]")
	if after := d.Status().Ingress.Aggregates["a-b"]; after != before || after.State != "admit" {
		t.Errorf("the aggregate went from %+v to %+v", before, after)
	}

	for _, genuine := range []httpClient{
		a.httpClient(url, a.issue("b", x509.Certificate{})),
		a.httpClient(url, a.issue("site", x509.Certificate{DNSNames: []string{"x", "b"}})),
		otherCA.with("Authorization", bearer),
		nodeC.with("Authorization", bearer),
	} {
		genuine.want(200, "", postReports, marked())
	}
	if got := d.Stop().Ingress.Aggregates["a-b"]; got.State != "block" || got.Reports != before.Reports+4 {
		t.Errorf("after genuine reports the aggregate is %+v", got)
	}
}

func TestPagesFromElsewhereCannotUseTheListener(t *testing.T) {
	at := freeAddress(t)
	config := quietIngress + "api: {listen: '" + at + "'}\n"
	d := lab.NewDaemon(t, config).Start()
	c := tcpClient(t, at)
	for _, request := range []string{"GET /v1/status", "GET /v1/events", "POST /v1/reload", "PUT /v1/flows/" + call, "OPTIONS /v1/flows/" + call} {
		for _, page := range []httpClient{
			c.with("Origin", "https://example.com"), c.with("Origin", "null"), c.with("Origin", "http://127.0.0.1:1"),
			c.with("Sec-Fetch-Site", "cross-site"), c.with("Sec-Fetch-Site", "same-site"),
		} {
			page.want(403, "cross_origin", request, `{"rate": 1}`)
		}
		for _, host := range []string{"example.com", "localhost.example.com:80", "127.0.0.1.example.com"} {
			c.with("Host", host).want(403, "wrong_host", request, `{"rate": 1}`)
		}
	}
	for _, local := range []httpClient{c, c.with("Origin", c.url), c.with("Sec-Fetch-Site", "none"), c.with("Host", "localhost:1"), c.with("Host", "[::1]")} {
		lab.WantText(t, local.want(200, "", "GET /v1/flows", "").body, `"flows":[]`)
	}

	lab.NewDaemon(t, config).Launch().Wait(1, at, "api.listen")
	if d.Stop(); strings.Contains(d.Log(), "reloaded") {
		t.Error("a page made the daemon reload")
	}
}

func TestReportsTravelWithACertificateOrByASocket(t *testing.T) {
	a := newAuthority(t)
	a.issue("b", x509.Certificate{})
	ingress, url := guardedIngress(t, a)
	other := lab.NewDaemon(t, strings.Replace(quietIngress, "egress: c", "egress: b", 1)).Start()
	egress := lab.NewDaemon(t, quietEdge+a.api("tls: {cert: $DIR/b.pem, key: $DIR/b.key, ca: $DIR/ca.pem}")+fmt.Sprintf(`
node: b
egress:
  aggregates:
    - {name: a-b, prefixes: [192.0.2.1], report_to: %[1]q}
    - {name: a-c, prefixes: [192.0.2.2], report_to: "unix://%[2]s"}
    - {name: misspelt, prefixes: [192.0.2.3], report_to: %[1]q}
`, url, other.Socket)).Start()
	testenv.Eventually(t, "reports to arrive", func() bool {
		return ingress.Status().Ingress.Aggregates["a-b"].Reports >= 3 && other.Status().Ingress.Aggregates["a-c"].Reports >= 3
	})
	egress.WaitLog("no ingress of an aggregate")
	if got := egress.Stop().Egress.Aggregates["misspelt"]; got.FailedReports != got.Reports {
		t.Errorf("none was taken, but the counters are %+v", got)
	}
}

func TestAThousandAggregatesReportToOneDestination(t *testing.T) {
	at := freeAddress(t)
	in := quietEdge + "api: {listen: '" + at + "'}\ningress:\n  aggregates:\n"
	out := quietEdge + "node: b\negress:\n  aggregates:\n"
	for i := range 1000 {
		aggregate := fmt.Sprintf("    - {name: n%d, prefixes: ['2001:db8:%x::/48'], ", i, i)
		in, out = in+aggregate+"egress: b}\n", out+aggregate+"report_to: 'http://"+at+"'}\n"
	}
	ingress := lab.NewDaemon(t, in).Start()
	egress := lab.NewDaemon(t, out).Start()
	testenv.Eventually(t, "ten reports on every aggregate", func() bool {
		time.Sleep(200 * time.Millisecond) // so large a status is costly
		heard := 0
		for _, a := range ingress.Status().Ingress.Aggregates {
			if a.Reports >= 10 {
				heard++
			}
		}
		return heard == 1000
	})
	var made, failed uint64
	for _, a := range egress.Stop().Egress.Aggregates {
		made, failed = made+a.Reports, failed+a.FailedReports
	}
	t.Logf("%d of %d reports were not taken", failed, made)
	var taken uint64
	for _, a := range ingress.Stop().Ingress.Aggregates {
		taken += a.Reports
	}
	if taken+failed < made {
		t.Errorf("of %d reports, %d were taken and only %d counted as failed", made, taken, failed)
	}
}

func TestAnAggregateWithoutReportToIsLoggedOnce(t *testing.T) {
	d := lab.NewDaemon(t, quietEdge+"egress: {t_meas: 10ms, aggregates: [{name: orphan, prefixes: [192.0.2.1]}]}\n").Start()
	testenv.Eventually(t, "reports to fail", func() bool { return d.Status().Egress.Aggregates["orphan"].FailedReports >= 5 })
	if d.Stop(); strings.Count(d.Log(), "set its report_to") != 1 || !strings.Contains(d.Log(), "orphan") {
		t.Errorf("want one line with the aggregate and the remedy in:\n%s", d.Log())
	}
}
