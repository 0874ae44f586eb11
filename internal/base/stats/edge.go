package stats

import "time"

// Ingress holds the counters of what enters the PCN domain, and of the decision point.
// Bytes at the edges are IP bytes.
type Ingress struct {
	Coloured       Count                       `json:"coloured"`
	Remarked       Count                       `json:"remarked"` // sent on with DSCP 0
	Flows          Flows                       `json:"flows"`
	Reservations   int                         `json:"reservations"` // directions of calls, in any state
	Admissions     uint64                      `json:"admissions"`
	Refusals       map[string]uint64           `json:"refusals"`        // of flows, by reason
	RefusedReports map[string]uint64           `json:"refused_reports"` // by reason
	Aggregates     map[string]IngressAggregate `json:"aggregates"`
}

// Flows counts the signalled and implicit flows in the table, by state.
type Flows struct {
	Admitted   int `json:"admitted"`
	Blocked    int `json:"blocked"`
	Terminated int `json:"terminated"`
	Capacity   int `json:"capacity"`
}

// IngressAggregate holds an aggregate's counters at its ingress (RFC 6661 5.2.2).
type IngressAggregate struct {
	Egress            string  `json:"egress"`
	State             string  `json:"state"` // admit or block
	LostContact       bool    `json:"lost_contact"`
	CLE               float64 `json:"cle"`
	Flows             int     `json:"flows"`
	GrantedRate       uint64  `json:"granted_rate"`  // of those flows, in bits a second
	Calls             int     `json:"calls"`         // with room or flows in it
	ReservedRate      uint64  `json:"reserved_rate"` // their room that no flow uses yet
	Coloured          Count   `json:"coloured"`
	Dropped           Count   `json:"dropped"` // of admitted flows
	Reports           uint64  `json:"reports"`
	ContactLosses     uint64  `json:"contact_losses"`
	BlockedSeconds    float64 `json:"blocked_seconds"`
	TerminationRounds uint64  `json:"termination_rounds"`
	TerminatedFlows   uint64  `json:"terminated_flows"`
	Probes            uint64  `json:"probes"` // packets sent

	LastTermination *Termination `json:"last_termination,omitempty"`
}

// Termination says why a round of termination ended some of an aggregate's flows.
type Termination struct {
	Time            time.Time `json:"time"`
	Flows           int       `json:"flows"`
	ExcessRate      uint64    `json:"excess_rate"`      // above what the path supports, in bits a second
	OverloadSeconds float64   `json:"overload_seconds"` // for which the reports had shown it
	Cause           string    `json:"cause"`            // for a person
}

// Egress holds the counters of the PCN packets that leave the domain.
type Egress struct {
	Aggregates map[string]EgressAggregate `json:"aggregates"`
	Other      Marks                      `json:"other"` // in no aggregate
}

// Marks counts PCN packets by the mark that they arrived with.
type Marks struct {
	NM  Count `json:"nm"`
	ThM Count `json:"thm"`
	ETM Count `json:"etm"`
}

// EgressAggregate holds an aggregate's counters at its egress.
type EgressAggregate struct {
	Marks
	Reports       uint64 `json:"reports"`
	FailedReports uint64 `json:"failed_reports"` // of Reports, those that no decision point took
	Probes        uint64 `json:"probes"`         // of the packets in Marks, those that were consumed as probes
}

// Calls counts the calls that a proxy has told the node of.
type Calls struct {
	Ringing int `json:"ringing"`
	Active  int `json:"active"`
	Held    int `json:"held"`
	Ended   int `json:"ended"` // and yet to be hung up

	Answered uint64            `json:"answered"`
	Refusals map[string]uint64 `json:"refusals"` // of offers and answers, by reason
	Endings  map[string]uint64 `json:"endings"`  // by cause
}

// ByState returns the calls that there are now.
func (c *Calls) ByState() map[string]uint64 {
	return map[string]uint64{"ringing": uint64(c.Ringing), "active": uint64(c.Active), "held": uint64(c.Held), "ended": uint64(c.Ended)}
}
