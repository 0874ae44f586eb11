package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"text/tabwriter"
	"time"

	"pcnd/internal/base/stats"
	"pcnd/internal/control/admission"
	"pcnd/internal/daemon/api"
)

func showAdmission(w io.Writer, f admission.Flow) error {
	_, err := fmt.Fprintf(w, "admitted %s at %s, priority %d, for %v\n", f.Key, stats.Rate(f.Rate), f.Priority, timeLeft(f))
	return err
}

func showRelease(w io.Writer, r api.Released) error {
	outcome := "released"
	if !r.Released {
		outcome = "nothing to release: there is no flow"
	}
	_, err := fmt.Fprintln(w, outcome, r.Flow)
	return err
}

func timeLeft(f admission.Flow) time.Duration {
	return max(0, time.Until(f.Expires)).Round(time.Second)
}

func aggregateName(name string) string { return stats.Printable(cmp.Or(name, "-")) }

func showFlows(w io.Writer, list api.Flows) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "flow\tstate\tkind\taggregate\trate\tpriority\tbytes\tage\texpires in")
	for _, f := range list.Flows {
		kind := "signalled"
		if f.Implicit {
			kind = "implicit"
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\t%d\t%s\t%v\t%v\n", f.Key, f.State, kind, aggregateName(f.Aggregate),
			stats.Rate(f.Rate), f.Priority, stats.Group(f.Octets), time.Since(f.Since).Round(time.Second), timeLeft(f))
	}
	return table.Flush()
}

func showEvent(w io.Writer, e api.Event, asJSON bool) error {
	if asJSON {
		return json.NewEncoder(w).Encode(e)
	}
	text := e.Kind
	switch {
	case e.EndedFlow != nil:
		text += fmt.Sprintf(" %s, aggregate %s, priority %d", e.Flow, aggregateName(e.Aggregate), e.Priority)
	case e.Kind == api.EventMissed:
		text += fmt.Sprintf(" %s of the events; 'pcnd flow list' shows the present state", stats.Group(e.Missed))
	case e.Kind == api.EventRestarted:
		text += ": earlier flows are gone unless ingress.state_file kept them, so request them again"
	}
	_, err := fmt.Fprintf(w, "%s  %s  %s\n", e.Time.Local().Format("15:04:05.000"), e.ID, text)
	return err
}
