// Package admission closes the PCN loop: the Reporter of an egress node, and the
// decision point of an ingress node, by Controlled Load (RFC 6661) and Single
// Marking (RFC 6662). Time is an argument, so the same code runs in simulations.
package admission

import (
	"net/netip"
	"time"

	"pcnd/internal/base/flow"
)

// Ingress is what a decision point needs of the workers. It is called by one goroutine at a time.
type Ingress interface {
	// Add returns a slot, which is the flow's until Remove, or false if the table is full.
	// The workers ignore the flow until Admit or Block.
	Add(key flow.Key) (slot int, ok bool)
	Find(key flow.Key) (slot int, ok bool)
	Key(slot int) flow.Key
	Remove(slot int)
	// Admit has the flow's packets coloured, and policed to a rate in bits a second.
	Admit(slot int, rate uint64)
	// Block has them treated as unadmitted, whatever their ECN field.
	Block(slot int)
	// Octets counts the IP bytes that the flow has offered since Add.
	Octets(slot int) uint64
	// Aggregate returns the index in the config of a destination's aggregate, or -1.
	Aggregate(dst netip.Addr) int
	// SentOctets counts the IP bytes coloured for an aggregate.
	SentOctets(aggregate int) uint64
	// Probe sends one probe the way that a flow would go, and reports whether it could.
	Probe(aggregate int, key flow.Key) bool
}

// Report is an egress node's measurement of one aggregate (RFC 6661 3.2).
type Report struct {
	Aggregate string    `json:"aggregate"`
	Egress    string    `json:"egress"`
	Time      time.Time `json:"time"` // the interval's end; each report's is later than the last
	Interval  float64   `json:"interval_seconds"`
	// Rates are in octets a second, as in the RFCs.
	NMRate   float64    `json:"nm_rate"`
	ThMRate  float64    `json:"thm_rate"`
	ETMRate  float64    `json:"etm_rate"`
	CLE      *float64   `json:"cle,omitempty"`
	ETMFlows []flow.Key `json:"etm_flows,omitempty"`
	// MaxSuppress is T_maxsuppress if the reports after this one may be suppressed.
	MaxSuppress float64 `json:"max_suppress_seconds,omitempty"`
	// TakesProbes says that the egress keeps probes from the hosts. It travels beside the JSON,
	// as a decision point that knows no probes refuses an unknown field.
	TakesProbes bool `json:"-"`
	// Aggregates is how many the egress measures, or 0 if it does not say. It travels likewise.
	Aggregates int `json:"-"`
}

// received is the rate of all that reached the egress.
func (r *Report) received() float64 { return r.NMRate + r.ThMRate + r.ETMRate }

// congestionLevel is the CLE of RFC 6661 3.3.1.
func (r *Report) congestionLevel() float64 {
	if r.CLE != nil {
		return *r.CLE
	}
	if marked := r.ThMRate + r.ETMRate; marked > 0 {
		return marked / (r.NMRate + marked)
	}
	return 0
}

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }

// Reason says in a word why a request or a report was refused.
type Reason string

// The reasons for refusing a flow.
const (
	PreCongestion Reason = "pre_congestion"
	Ramp          Reason = "ramp"
	LostContact   Reason = "lost_contact"
	NoAggregate   Reason = "no_aggregate"
	TableFull     Reason = "table_full"
	StateFile     Reason = "state_file"
	Terminated    Reason = "terminated"
	NoIngress     Reason = "no_ingress"
	Invalid       Reason = "invalid"
	InCall        Reason = "in_call"
)

// The reasons for refusing a report, besides NoAggregate and Invalid.
const (
	WrongEgress Reason = "wrong_egress"
	Stale       Reason = "stale"
	Repeated    Reason = "repeated"
)

// Refusal is the error of a request or a report that changed nothing.
type Refusal struct {
	Reason  Reason
	Message string
}

func (r *Refusal) Error() string { return r.Message }
