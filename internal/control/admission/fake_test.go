package admission_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"pcnd/internal/base/flow"
	"pcnd/internal/base/stats"
	"pcnd/internal/config"
	"pcnd/internal/control/admission"
)

type fakeFlow struct {
	key          flow.Key
	rate, octets uint64 // the rate is 0 unless it is admitted
}

// fakeIngress stands for the workers. Its one aggregate holds 198.51.100.0/24.
type fakeIngress struct {
	flows []fakeFlow
	slots map[flow.Key]int
	sent  uint64

	probes   int
	noProbes bool // none can be sent
}

func (f *fakeIngress) Add(key flow.Key) (int, bool) {
	f.slots[key], f.flows = len(f.flows), append(f.flows, fakeFlow{key: key})
	return f.slots[key], true
}

func (f *fakeIngress) Find(key flow.Key) (int, bool) {
	slot, ok := f.slots[key]
	return slot, ok
}

func (f *fakeIngress) Remove(slot int) {
	delete(f.slots, f.flows[slot].key)
	f.flows[slot] = fakeFlow{}
}

func (f *fakeIngress) Key(slot int) flow.Key       { return f.flows[slot].key }
func (f *fakeIngress) Admit(slot int, rate uint64) { f.flows[slot].rate = rate }
func (f *fakeIngress) Block(slot int)              { f.flows[slot].rate = 0 }
func (f *fakeIngress) Octets(slot int) uint64      { return f.flows[slot].octets }
func (f *fakeIngress) SentOctets(int) uint64       { return f.sent }

func (f *fakeIngress) Probe(int, flow.Key) bool {
	if !f.noProbes {
		f.probes++
	}
	return !f.noProbes
}

func (f *fakeIngress) Aggregate(dst netip.Addr) int {
	if netip.MustParsePrefix("198.51.100.0/24").Contains(dst) {
		return 0
	}
	return -1
}

const (
	interval = 100 * time.Millisecond
	callRate = 80_000 // 10,000 octets a second
	admitted = admission.Reason("")
)

var start = time.Unix(1e9, 0)

func parse(t *testing.T, yaml string) *config.Config {
	t.Helper()
	cfg, err := config.Parse("t.yaml", []byte("ports: [{name: a, side: outside, wire: b}, {name: b}]\n"+yaml))
	if err != nil {
		t.Fatal(err)
	}
	return cfg
}

// point is a decision point with its clock and its log.
type point struct {
	*admission.Controller
	t       *testing.T
	ingress *fakeIngress
	now     time.Time
	log     bytes.Buffer
}

func newPoint(t *testing.T, pcn, ingress, decision string) *point {
	t.Helper()
	p := &point{t: t, ingress: &fakeIngress{slots: map[flow.Key]int{}}, now: start}
	p.Controller = admission.NewController(zerolog.New(&p.log))
	p.configure(pcn, ingress, decision)
	return p
}

// configure takes keys to add to three sections. Unless they name its rules, it decides as the RFCs do, with no ramp.
func (p *point) configure(pcn, ingress, decision string) {
	p.t.Helper()
	if !strings.Contains(decision, "rules") {
		decision = "rules: rfc, " + decision
		if !strings.Contains(decision, "ramp_rate") {
			decision = "ramp_rate: 1Tbit, " + decision
		}
	}
	p.Configure(p.now, parse(p.t, "node: in\npcn: {dscp: EF, "+pcn+"}\ndecision: {"+decision+"}\n"+
		"ingress: {aggregates: [{name: a, egress: out, prefixes: 198.51.100.0/24}], "+ingress+"}"), p.ingress)
}

func call(n int) flow.Key {
	src := netip.AddrFrom4([4]byte{10, byte(n >> 16), byte(n >> 8), byte(n)})
	return flow.Key{Proto: 17, Src: netip.AddrPortFrom(src, 5000), Dst: netip.MustParseAddrPort("198.51.100.1:6000")}
}

func (p *point) reason(err error) admission.Reason {
	p.t.Helper()
	if refusal, ok := errors.AsType[*admission.Refusal](err); ok {
		return refusal.Reason
	} else if err != nil {
		p.t.Fatal(err)
	}
	return admitted
}

func (p *point) ask(q admission.Request, want admission.Reason) {
	p.t.Helper()
	if _, _, err := p.Request(p.now, q); p.reason(err) != want {
		p.t.Fatalf("%s: got %q (%v), want %q", q.Key, p.reason(err), err, want)
	}
}

// tries asks for a call, and returns the answer.
func (p *point) tries(n int) admission.Reason {
	p.t.Helper()
	_, _, err := p.Request(p.now, admission.Request{Key: call(n), Rate: callRate})
	return p.reason(err)
}

// dial asks for the calls numbered from one number up to another.
func (p *point) dial(from, to int, want admission.Reason) {
	p.t.Helper()
	for n := from; n < to; n++ {
		p.ask(admission.Request{Key: call(n), Rate: callRate}, want)
	}
}

// wait lets intervals pass, in which every admitted flow sends at its rate.
func (p *point) wait(d time.Duration) {
	for range d / interval {
		for i, f := range p.ingress.flows {
			p.ingress.flows[i].octets += f.rate / 80
			p.ingress.sent += f.rate / 80
		}
		p.now = p.now.Add(interval)
		p.Tick(p.now)
	}
}

func rates(nm, thm, etm float64) admission.Report {
	return admission.Report{Aggregate: "a", Egress: "out", Interval: interval.Seconds(), NMRate: nm, ThMRate: thm, ETMRate: etm}
}

// hear delivers each report an interval after the last.
func (p *point) hear(reports ...admission.Report) {
	p.t.Helper()
	for _, r := range reports {
		p.wait(interval)
		r.Time = p.now
		if err := p.Report(p.now, r); err != nil {
			p.t.Fatal(err)
		}
	}
}

func (p *point) counters() stats.Ingress {
	s := stats.Ingress{Aggregates: map[string]stats.IngressAggregate{}}
	p.Count(p.now, &s)
	return s
}

func (p *point) aggregate() stats.IngressAggregate { return p.counters().Aggregates["a"] }

// logEvent has the fields of RFC 6661 5.2.1.
type logEvent struct {
	Hostname, Appname, MsgID string
	Pri                      int
	PCNNode                  struct{ ID, RTyp string }
	PCNTerm                  termination
}

type termination struct {
	IngrID, EgrID  string
	TermRate, FCnt int
}

// logged checks what has been logged since the last call.
func (p *point) logged(want ...logEvent) {
	p.t.Helper()
	var got []logEvent
	for line := range bytes.Lines(p.log.Bytes()) {
		var e logEvent
		if err := json.Unmarshal(line, &e); err != nil {
			p.t.Fatal(err)
		}
		got = append(got, e)
	}
	if p.log.Reset(); !slices.Equal(got, want) {
		p.t.Errorf("logged %+v, want %+v", got, want)
	}
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}
