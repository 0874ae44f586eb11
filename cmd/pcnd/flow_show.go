package main

import (
	"cmp"
	"fmt"
	"time"

	"pcnd/internal/base/stats"
	"pcnd/internal/control/admission"
	"pcnd/internal/daemon/api"
)

func showAdmission(f admission.Flow) string {
	return fmt.Sprintf("admitted %s at %s, priority %d, for %v\n", f.Key, stats.Rate(f.Rate), f.Priority, timeLeft(f))
}

func showRelease(r api.Released) string {
	if !r.Released {
		return fmt.Sprintln("nothing to release: there is no flow", r.Flow)
	}
	return fmt.Sprintln("released", r.Flow)
}

func timeLeft(f admission.Flow) time.Duration {
	return max(0, time.Until(f.Expires)).Round(time.Second)
}

func aggregateName(name string) string { return stats.Printable(cmp.Or(name, "-")) }

func showFlows(list api.Flows) string {
	rows := []string{"flow\tstate\tkind\taggregate\trate\tpriority\tbytes\tage\texpires in"}
	for _, f := range list.Flows {
		kind := "signalled"
		if f.Implicit {
			kind = "implicit"
		} else if f.Call != "" {
			kind = "call"
		}
		rows = append(rows, fmt.Sprintf("%s\t%s\t%s\t%s\t%s\t%d\t%s\t%v\t%v", f.Key, f.State, kind, aggregateName(f.Aggregate),
			stats.Rate(f.Rate), f.Priority, stats.Group(f.Octets), time.Since(f.Since).Round(time.Second), timeLeft(f)))
	}
	return stats.Table(rows)
}

func showEvent(e api.Event) string {
	text := e.Kind
	switch {
	case e.EndedFlow != nil:
		text += fmt.Sprintf(" %s, aggregate %s, priority %d", e.Flow, aggregateName(e.Aggregate), e.Priority)
	case e.Kind == api.EventMissed:
		text += fmt.Sprintf(" %s of the events; 'pcnd flow list' shows the present state", stats.Group(e.Missed))
	case e.Kind == api.EventRestarted:
		text += ": earlier flows are gone unless ingress.state_file kept them, so request them again"
	}
	return fmt.Sprintf("%s  %s  %s\n", e.Time.Local().Format("15:04:05.000"), e.ID, text)
}
