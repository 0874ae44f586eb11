package test

import (
	"encoding/json"
	"fmt"
	"net/url"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"pcnd/internal/control/admission"
	"pcnd/internal/control/calls"
	"pcnd/internal/daemon/api"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/lab"
)

// siteLab is the sites a, b and c, at 127.1, 127.2 and 127.3 and with no traffic. Their own reports
// are hours apart, so the test makes the marks.
type siteLab struct {
	t     *testing.T
	dir   string
	keys  string
	nodes map[string]*lab.Daemon
	ns    *lab.Namespace
}

const siteDecision = "decision: {rules: rfc, ramp_rate: 1Gbit, t_crit: 1h"

func newSiteLab(t *testing.T, keys string, start ...string) *siteLab {
	l := &siteLab{t: t, dir: lab.Dir(t), keys: keys, nodes: map[string]*lab.Daemon{}}
	if !strings.Contains(keys, "decision") {
		l.keys += "\n" + siteDecision + "}"
	}
	for _, name := range start {
		l.start(name)
	}
	return l
}

func (l *siteLab) config(node string) string {
	text := quietEdge + fmt.Sprintf("node: %s\ningress: {state_file: %s/%[1]s.state}\n%[3]s\n", node, l.dir, l.keys) +
		"egress: {t_meas: 10s, report_suppression: true, t_maxsuppress: 1h}\nsites:\n"
	for i, name := range []string{"a", "b", "c"} {
		text += fmt.Sprintf("- {name: %s, prefixes: [127.%d.0.0/16, '2001:db8:%[2]d::/48'], api: 'unix://%[3]s/%[1]s.sock'}\n", name, i+1, l.dir)
	}
	return text
}

func (l *siteLab) start(node string) {
	d := lab.NewDaemon(l.t, l.config(node))
	d.Socket, d.Namespace = filepath.Join(l.dir, node+".sock"), l.ns
	l.nodes[node] = d.Start()
}

// sdp takes its media lines parted by |.
func sdp(address, lines string) string {
	family := "IP4"
	if strings.Contains(address, ":") {
		family = "IP6"
	}
	return strings.ReplaceAll(fmt.Sprintf("v=0|o=- 1 1 IN %s %s|s=-|c=IN %[1]s %[2]s|t=0 0|%s|", family, address, lines), "|", "\r\n")
}

// With RTCP on their port, these are one flow each, of 92 and 28 kbit/s.
const g711, g729 = "m=audio 4000 RTP/AVP 0 18|a=rtcp-mux", "m=audio 4000 RTP/AVP 18|a=rtcp-mux"

// post tells a's node of a call, as in "offer?to=b". It does so twice, as every request may be repeated.
func (l *siteLab) post(status int, reason admission.Reason, id, step, body string) calls.Call {
	l.t.Helper()
	c, request := socketClient(l.t, l.nodes["a"]), "POST /v1/calls/"+url.PathEscape(id)+"/"+step
	first := c.want(status, reason, request, body)
	if again := c.do(request, body); status == 200 && step != "end" && again.body != first.body || again.status != status {
		l.t.Errorf("%s is answered with %s and then with %s", request, first.body, again.body)
	}
	return lab.Decode[calls.Call](l.t, first.body)
}

func (l *siteLab) connect(id, caller, callee string) {
	l.t.Helper()
	l.post(200, "", id, "offer?to="+callee, sdp(caller, g711))
	l.post(200, "", id, "answer", sdp(callee, g711))
}

// mark blocks the aggregate from one site to another, or with false lets it admit again.
func (l *siteLab) mark(from, to string, marked bool) {
	r := admission.Report{Aggregate: from + "-" + to, Egress: to, Time: time.Now(), Interval: 0.1, NMRate: 1000}
	if marked {
		r.ThMRate = 1000
	}
	text, err := json.Marshal(r)
	must(l.t, err)
	socketClient(l.t, l.nodes[from]).want(200, "", "POST /v1/reports", string(text))
}

// holds describes a node's flows, and its room that none uses, in kbit/s.
func (l *siteLab) holds(node string) string {
	var parts []string
	flows, err := api.NewClient(l.nodes[node].Socket).Flows(l.t.Context(), "", "")
	must(l.t, err)
	for _, f := range flows.Flows {
		parts = append(parts, fmt.Sprint(f.State, " ", f.Key.Dst, " ", (f.Rate+500)/1000))
	}
	in := l.nodes[node].Status().Ingress
	for _, to := range []string{"a", "b", "c"} {
		if room := in.Aggregates[node+"-"+to].ReservedRate; room > 0 {
			parts = append(parts, fmt.Sprint("room to ", to, " ", (room+500)/1000))
		}
	}
	if parts == nil && in.Reservations > 0 {
		return "an empty reservation"
	}
	return strings.Join(parts, ", ")
}

// await takes what a, b and so on must come to hold.
func (l *siteLab) await(want ...string) {
	l.t.Helper()
	for i, node := range []string{"a", "b", "c"}[:len(want)] {
		for deadline := time.Now().Add(lab.Patience / 2); l.holds(node) != want[i]; time.Sleep(10 * time.Millisecond) {
			if time.Now().After(deadline) {
				l.t.Fatalf("%s holds %q, want %q", node, l.holds(node), want[i])
			}
		}
	}
}

func listCalls(t *testing.T, socket, state string) []calls.Call {
	t.Helper()
	list, err := api.NewClient(socket).Calls(t.Context(), state)
	must(t, err)
	return list.Calls
}

func (l *siteLab) awaitCalls(state string, n int) {
	l.t.Helper()
	testenv.Eventually(l.t, fmt.Sprint(n, " calls that are ", state), func() bool { return len(listCalls(l.t, l.nodes["a"].Socket, state)) == n })
}
