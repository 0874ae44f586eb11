package demo

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"pcnd/internal/control/admission"
	"pcnd/internal/dpdk/driver"
)

// The core link's rates in bits per second: 24 calls are admissible and 37 supportable,
// and after the fall 9 and 15.
const (
	admissible, supportable             = 2_000_000, 3_000_000
	fallenAdmissible, fallenSupportable = 800_000, 1_250_000
	fallsAt, returnsAt                  = 7, 12

	arrivalsPerRow = 5
	priorityEvery  = 4
	callRate       = 100_000 // asked for: a little above the 75.2 kbit/s of IP that a call sends
)

const ingressConfig = `
node: ingress
decision:
  lost_contact: admit # on a busy machine, the egress may start late
  pacing: false       # a short demo has calls arrive faster than in life
ingress:
  max_flows: 256
  aggregates: [{name: calls, egress: egress, prefixes: [198.51.100.0/24]}]
`

const egressConfig = `
node: egress
egress:
  t_meas: %s
  aggregates: [{name: calls, prefixes: [192.0.2.0/24]}]
`

// outcomes counts what became of calls.
type outcomes struct{ admitted, blocked, ended int }

// domain is three nodes in a row. The demo itself carries the packets from core to egress.
type domain struct {
	ingress, core, egress *node
	toEgress, delivered   *driver.RingPort
	rowLength             time.Duration

	active        []int
	arrived       int
	lastEvent     uint64
	row, total    outcomes
	priorityEnded int
}

// Domain shows a PCN domain that admits calls, blocks them, and ends some when capacity falls.
func Domain(ctx context.Context, o Options) error {
	return run(ctx, o, func(n *network, p *player) {
		d := &domain{rowLength: rowLength(o)}
		var phones, coreEast, egressWest, far string
		p.in, phones = n.port("phones")
		ingressEast, coreWest := n.link("access")
		p.metered, coreEast = n.port("core")
		d.toEgress, egressWest = n.port("egress")
		d.delivered, far = n.port("far")

		tMeas := min(100*time.Millisecond, max(2*interval, (d.rowLength/10).Round(interval)))
		d.ingress = n.node(outside(phones), plain(ingressEast), ingressConfig)
		d.core = n.node(plain(coreWest), metered(coreEast, admissible, supportable), "node: core")
		d.egress = n.node(plain(egressWest), outside(far), fmt.Sprintf(egressConfig, tMeas))
		if p.script = d; n.err == nil {
			d.egress.OnReport(func(_ string, report admission.Report, failed func()) {
				report.TakesProbes = false // the table and the capture are of calls alone
				if d.ingress.Admission().Report(time.Now(), report) != nil {
					failed()
				}
			})
		}
	})
}

func (d *domain) intro(v *view) {
	v.printf(`Voice calls cross a PCN domain of three DPDK workers (%s) on virtual ports.

  phones -> ingress ---> core ===> egress -> phones
               ^        marks        |
               +------ reports ------+
`, d.core.Stats().SIMD)
	v.legend(admissible, supportable, "the ingress")
}

func (d *domain) begin(v *view, index int) error {
	d.row = outcomes{}
	switch index {
	case fallsAt:
		v.event(fmt.Sprintf("capacity falls, as by: pcnd set east excess %gMbit", fallenSupportable/1e6))
		return errors.Join(d.core.setRate("threshold", fallenAdmissible), d.core.setRate("excess", fallenSupportable))
	case returnsAt:
		v.event("capacity returns; after marks, admission picks up by degrees")
		return errors.Join(d.core.setRate("excess", supportable), d.core.setRate("threshold", admissible))
	}
	return nil
}

func hasPriority(call int) bool { return call%priorityEvery == 0 }

// calls acts as a call server: it asks for each new call, and hangs up those that were terminated.
func (d *domain) calls(r *row) []int {
	decision := d.ingress.Admission()
	events, _ := decision.Events().After(d.lastEvent, len(d.active))
	for _, e := range events {
		d.lastEvent = e.Sequence
		decision.Release(e.Key)
		d.active = slices.DeleteFunc(d.active, func(call int) bool { return callKey(call) == e.Key })
		d.row.ended, d.total.ended = d.row.ended+1, d.total.ended+1
		d.priorityEnded += int(e.Priority)
	}
	for ; time.Duration(d.arrived)*d.rowLength <= r.end*arrivalsPerRow; d.arrived++ {
		request := admission.Request{Key: callKey(d.arrived), Rate: callRate, Lease: 24 * time.Hour}
		if hasPriority(d.arrived) {
			request.Priority = 1
		}
		if _, _, err := decision.Request(time.Now(), request); err != nil {
			d.row.blocked, d.total.blocked = d.row.blocked+1, d.total.blocked+1
			continue
		}
		d.active = append(d.active, d.arrived)
		d.row.admitted, d.total.admitted = d.row.admitted+1, d.total.admitted+1
	}
	return d.active
}

func (d *domain) deliver(frame []byte) error {
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(time.Millisecond) {
		d.delivered.Receive(func([]byte) {})
		if err := send(d.toEgress, frame); err == nil || time.Now().After(deadline) {
			return err
		}
	}
}

func (d *domain) action(*row) string {
	var did []string
	for i, n := range []int{d.row.ended, d.row.admitted, d.row.blocked} {
		if n > 0 {
			did = append(did, fmt.Sprint([]string{"ends ", "admits ", "blocks "}[i], n))
		}
	}
	return strings.Join(did, ", ")
}

func (d *domain) summary(v *view) {
	v.printf(`
Of %d calls, %d were admitted and %d blocked. The fall in capacity ended %d,
so that the rest had room. One call in %d had priority; %d of those were ended.
`, d.arrived, d.total.admitted, d.total.blocked, d.total.ended, priorityEvery, d.priorityEnded)
}
