package config

import (
	"time"

	"pcnd/internal/config/schema"
)

// MaxLease is the longest that a flow stays admitted without a sign of life.
const MaxLease = 7 * 24 * time.Hour

// Decision holds the settings of the decision point (RFC 6661 and 6662, 3.3).
type Decision struct {
	Admission, Termination bool
	SingleMarking          bool // follows from pcn.marking
	RFCRules               bool // no probes, and termination as the RFCs have it
	Pacing                 bool
	CLELimit               float64 // 0: any mark blocks, and the aggregate grows back by degrees
	Smoothing              float64 // the weight of the latest CLE
	U                      float64
	TCrit                  time.Duration
	AdmitWithoutContact    bool
	RampRate               uint64
	RampShare              float64
	ReportMaxAge           time.Duration
	Lease                  time.Duration
}

var decisionSchema = schema.Mapping(func(k *schema.Keys, d *Decision) {
	k.Default("admission", schema.Boolean.Into(&d.Admission), "true", "whether marks block new flows")
	k.Default("termination", schema.Boolean.Into(&d.Termination), "true", "whether marks end admitted flows")
	k.Default("rules", schema.Either("cautious", "rfc").Into(&d.RFCRules), "cautious", "how flows are judged: for domains of any shape, or as RFC 6661 and 6662 have it")
	k.Default("pacing", schema.Boolean.Into(&d.Pacing), "true", "whether requests take turns; off by default with rules: rfc, ramp_rate or ramp_share")
	k.Default("cle_limit", schema.Decimal(0, 1).Into(&d.CLELimit), "0", "the marked share from which new flows are blocked; 0 is any mark; 0.05 by default with rules: rfc or smoothing")
	k.Default("smoothing", schema.Decimal(0.001, 1).Into(&d.Smoothing), "1", "the weight of the latest report in the marked share")
	k.Default("u", schema.Decimal(1.001, 100).Into(&d.U), "1.25", "Single Marking: the supportable rate over the admissible rate")
	k.Default("t_crit", schema.Duration(10*time.Millisecond, time.Hour).Into(&d.TCrit), "3s", "the silence after which contact with an egress is lost")
	k.Default("lost_contact", schema.Either("block", "admit").Into(&d.AdmitWithoutContact), "block", "what new flows get while contact is lost")
	k.Default("ramp_rate", BitRate.Into(&d.RampRate), "1Mbit", "what an aggregate may always add in one measurement interval")
	k.Default("ramp_share", schema.Decimal(0, 100).Into(&d.RampShare), "0.05", "what it may add instead, as a share of its present rate")
	k.Default("report_max_age", schema.Duration(10*time.Millisecond, MaxLease).Into(&d.ReportMaxAge), "3s", "how far a report's time may be from this node's")
	k.Default("lease", schema.Duration(time.Second, MaxLease).Into(&d.Lease), "5m", "the lease of a request that names none")
})

// rfcCLELimit is the limit that RFC 6661 and 6662 suggest.
const rfcCLELimit = 0.05

func (r *resolver) decision() {
	d, pcn, at := &r.c.Decision, &r.c.PCN, r.spec.Get("decision")
	d.SingleMarking = pcn.Marking == MarkExcess
	if pcn.Marking == MarkThreshold || pcn.Marking == MarkBoth && pcn.Encoding == Baseline {
		if d.Termination && at.Has("termination") {
			r.Refuse(at.At("termination"), "needs a mark that only the excess meter makes; use the 3-in-1 encoding with both markings, or pcn.marking: excess")
		}
		d.Termination = false
	}
	// Whoever tunes a rule gets that rule alone.
	if !at.Has("cle_limit") && (d.RFCRules || at.Has("smoothing")) {
		d.CLELimit = rfcCLELimit
	}
	if !at.Has("pacing") && (d.RFCRules || at.Has("ramp_rate") || at.Has("ramp_share")) {
		d.Pacing = false
	}
	if d.CLELimit == 0 && d.Smoothing < 1 {
		r.Warn(at.At("smoothing"), "has no effect on admission while cle_limit is 0, as any mark then blocks; raise cle_limit, or remove this")
	}
}
