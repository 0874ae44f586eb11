package monitor

import (
	"pcnd/internal/base/stats"
	"pcnd/internal/control/admission"
	"pcnd/internal/control/calls"
)

var (
	flowRefusals = reasonNames(admission.PreCongestion, admission.Ramp, admission.LostContact, admission.NoAggregate,
		admission.TableFull, admission.Terminated, admission.NoIngress, admission.Invalid, admission.StateFile)
	reportRefusals = reasonNames(admission.NoAggregate, admission.Invalid, admission.WrongEgress, admission.Stale, admission.Repeated)
)

func reasonNames[T admission.Reason | calls.Cause](reasons ...T) (all []string) {
	for _, r := range reasons {
		all = append(all, string(r))
	}
	return all
}

func (s series) ingress(in *stats.Ingress) {
	s.traffic("ingress_coloured", in.Coloured, "that entered the domain as PCN traffic.")
	s.traffic("ingress_remarked", in.Remarked, "that were not admitted, and were sent on with DSCP 0.")
	for state, n := range map[string]int{"admitted": in.Flows.Admitted, "blocked": in.Flows.Blocked, "terminated": in.Flows.Terminated} {
		s.with("state", state).gauge("ingress_flows", float64(n), "Signalled and implicit flows in the table.")
	}
	s.gauge("ingress_max_flows", float64(in.Flows.Capacity), "The capacity of the flow table.")
	s.gauge("ingress_reservations", float64(in.Reservations), "Directions of calls that enter here, whichever node has the call.")
	s.counter("ingress_admissions", in.Admissions, "Flows admitted.")
	s.counters("ingress_refusals", "reason", flowRefusals, in.Refusals, "Flows refused, by reason.")
	s.counters("ingress_refused_reports", "reason", reportRefusals, in.RefusedReports, "Reports refused, by reason.")
	for name, a := range in.Aggregates {
		s.with("aggregate", name).ingressAggregate(&a)
	}
}

func (s series) ingressAggregate(a *stats.IngressAggregate) {
	const prefix = "ingress_aggregate_"
	s.with("egress", a.Egress).gauge(prefix+"info", 1, "The aggregate's egress node.")
	s.flag(prefix+"blocking", a.State == "block", "1 while new flows are blocked.")
	s.flag(prefix+"lost_contact", a.LostContact, "1 while the egress's reports are missing.")
	s.gauge(prefix+"cle_ratio", a.CLE, "The congestion level estimate of RFC 6661.")
	s.gauge(prefix+"flows", float64(a.Flows), "The aggregate's admitted flows.")
	s.rate(prefix+"granted", a.GrantedRate, "The sum of the rates granted to its flows.")
	s.gauge(prefix+"calls", float64(a.Calls), "The calls that have room or flows in the aggregate.")
	s.rate(prefix+"reserved", a.ReservedRate, "Their room that no flow uses yet.")
	s.traffic(prefix+"coloured", a.Coloured, "coloured for the aggregate.")
	s.traffic(prefix+"dropped", a.Dropped, "of its admitted flows that the ingress dropped.")
	s.counter(prefix+"reports", a.Reports, "Reports taken from the egress.")
	s.counter(prefix+"contact_losses", a.ContactLosses, "Times that the reports stopped.")
	s.seconds(prefix+"blocked", a.BlockedSeconds, "Time spent blocking new flows.")
	s.counter(prefix+"termination_rounds", a.TerminationRounds, "Rounds of flow termination.")
	s.counter(prefix+"terminated_flows", a.TerminatedFlows, "Flows terminated.")
	s.counter(prefix+"probes", a.Probes, "Probes sent.")
}

func (s series) egress(out *stats.Egress) {
	s.marks("egress_other", out.Other, "of PCN traffic that left the domain in no aggregate, by the mark that they arrived with.")
	for name, a := range out.Aggregates {
		of := s.with("aggregate", name)
		of.marks("egress_aggregate", a.Marks, "of the aggregate that left the domain, by the mark that they arrived with.")
		of.counter("egress_aggregate_reports", a.Reports, "Reports made.")
		of.counter("egress_aggregate_failed_reports", a.FailedReports, "Reports that no decision point took.")
		of.counter("egress_aggregate_probes", a.Probes, "Probes from the ingress, which were measured and consumed.")
	}
}

func (s series) calls(c *stats.Calls) {
	for state, n := range c.ByState() {
		s.with("state", state).gauge("calls", float64(n), "Calls that a proxy has told this node of.")
	}
	s.counter("calls_answered", c.Answered, "Calls that were picked up.")
	s.counters("calls_refusals", "reason", reasonNames(calls.RoomReasons...), c.Refusals, "Offers and answers refused, by reason.")
	s.counters("calls_endings", "cause", reasonNames(calls.Causes...), c.Endings, "Calls that are over, by cause.")
}
