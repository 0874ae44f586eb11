package stats

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"
)

// Summary returns n's counters as tables for a person to read.
func Summary(n Node) string {
	names := slices.Sorted(maps.Keys(n.Ports))
	traffic := []string{"port\tlink\trx packets\trx bytes\ttx packets\ttx bytes\tmissed\ttx errors"}
	modes := []string{"burst mode of\treceive\ttransmit"}
	marks := []string{"PCN out of\tthreshold\texcess\tNM\tThM\tETM\tmarked here"}
	unparsed := []string{"unparsed out of\tpackets\tbytes"}
	for _, name := range names {
		p := n.Ports[name]
		link := "down"
		if p.LinkUp {
			link = "up"
		}
		traffic = append(traffic, Row(Printable(name), link,
			Group(p.RxPackets), Group(p.RxBytes), Group(p.TxPackets), Group(p.TxBytes), Group(p.RxMissed), Group(p.TxErrors)))
		if p.RxBurstMode+p.TxBurstMode != "" {
			modes = append(modes, Row(Printable(name), cmp.Or(Printable(p.RxBurstMode), "-"), cmp.Or(Printable(p.TxBurstMode), "-")))
		}
		if p.Unparsed.Packets > 0 {
			unparsed = append(unparsed, Row(Printable(name), Group(p.Unparsed.Packets), Group(p.Unparsed.Bytes)))
		}

		total := p.PCN.NM.Packets + p.PCN.ThM.Packets + p.PCN.ETM.Packets
		if total > 0 || p.Meter != (Meter{}) {
			marks = append(marks, Row(Printable(name), Rate(p.Meter.ThresholdRate), Rate(p.Meter.ExcessRate),
				share(p.PCN.NM.Packets, total), share(p.PCN.ThM.Packets, total), share(p.PCN.ETM.Packets, total),
				share(p.PCN.MarkedThM.Packets+p.PCN.MarkedETM.Packets, total)))
		}
	}

	return Table(traffic) + section(modes) + section(marks) + section(unparsed) +
		queueTable(names, n.Ports) + ingressTable(&n.Ingress) + egressTable(&n.Egress) + linuxTable(n.Linux) +
		"\n" + Table(slices.Concat(callRows(n.Calls), decisions(&n.Ingress), countRows("drops", n.Drops), countRows("alarms", n.Alarms)))
}

// section is a table after a blank line, or nothing if it has only its heading.
func section(rows []string) string {
	if len(rows) == 1 {
		return ""
	}
	return "\n" + Table(rows)
}

// queueTable has a row for each queue that has had traffic, and always one for the last.
func queueTable(names []string, ports map[string]Port) string {
	rows := []string{"queue of\trate\tqueue\tforwarded\tmarked\tAQM drops\ttail drops\tmean delay\t99% within"}
	for _, name := range names {
		q := ports[name].Queue
		if q == nil {
			continue
		}
		port := Row(Printable(name), Rate(q.Rate))
		add := func(title string, l *Lane) {
			mean, p99 := "-", "-"
			if l.Delay.Packets() > 0 {
				mean, p99 = fmt.Sprintf("%.2f ms", 1e3*l.Delay.Mean()), fmt.Sprintf("%.2f ms", 1e3*l.Delay.Quantile(0.99))
			}
			rows = append(rows, Row(port, title, Group(l.Forwarded.Packets), share(l.Marked, l.Forwarded.Packets),
				share(l.DroppedECN+l.DroppedNotECN, l.Arrived), share(l.Arrived-l.Presented, l.Arrived), mean, p99))
			port = Row("", "")
		}
		if q.Control.Arrived > 0 {
			add("Control", &q.Control)
		}
		if q.PCN.Arrived > 0 {
			add("PCN", &q.PCN)
		}
		if q.L4S.Arrived > 0 {
			add("L", &q.L4S)
		}
		if q.AQM == "fifo" {
			add("FIFO", &q.Classic)
		} else {
			add("Classic", &q.Classic)
		}
	}
	return section(rows)
}

func ingressTable(in *Ingress) string {
	rows := []string{"ingress of\tegress\tstate\tCLE\tflows\tgranted\tterminated\treports"}
	causes := ""
	for _, name := range slices.Sorted(maps.Keys(in.Aggregates)) {
		a := in.Aggregates[name]
		if t := a.LastTermination; t != nil {
			causes += fmt.Sprintf("%s: last ended %s of its flows at %s, as %s.\n", Printable(name), Group(uint64(t.Flows)), t.Time.Format(time.RFC3339), Printable(t.Cause))
		}
		if a.LostContact {
			a.State += " (lost contact)"
		}
		rows = append(rows, Row(Printable(name), Printable(a.Egress), a.State, fmt.Sprintf("%.1f%%", 100*a.CLE),
			Group(uint64(a.Flows)), Rate(a.GrantedRate), Group(a.TerminatedFlows), Group(a.Reports)))
	}
	return section(rows) + causes
}

func egressTable(out *Egress) string {
	rows := []string{"egress of\tNM\tThM\tETM\treports\tfailed"}
	for _, name := range slices.Sorted(maps.Keys(out.Aggregates)) {
		a := out.Aggregates[name]
		total := a.NM.Packets + a.ThM.Packets + a.ETM.Packets
		rows = append(rows, Row(Printable(name), share(a.NM.Packets, total), share(a.ThM.Packets, total),
			share(a.ETM.Packets, total), Group(a.Reports), Group(a.FailedReports)))
	}
	return section(rows)
}

// decisions lists the flow table and the refusals, on a node that has had cause for any.
func decisions(in *Ingress) (rows []string) {
	flows := map[string]uint64{
		"admitted": uint64(in.Flows.Admitted), "blocked": uint64(in.Flows.Blocked), "terminated": uint64(in.Flows.Terminated),
	}
	maps.DeleteFunc(flows, func(_ string, n uint64) bool { return n == 0 })
	if len(flows) > 0 || len(in.Aggregates) > 0 {
		rows = countRows("flows", flows)
	}
	if len(in.Refusals) > 0 {
		rows = append(rows, countRows("refused flows", in.Refusals)...)
	}
	if len(in.RefusedReports) > 0 {
		rows = append(rows, countRows("refused reports", in.RefusedReports)...)
	}
	return rows
}

func callRows(c *Calls) []string {
	if c == nil {
		return nil
	}
	return slices.Concat(countRows("calls", c.ByState()), countRows("refused calls", c.Refusals), countRows("calls over", c.Endings))
}

// Group writes a number with commas between its thousands.
func Group(v uint64) string {
	s := strconv.FormatUint(v, 10)
	for i := len(s) - 3; i > 0; i -= 3 {
		s = s[:i] + "," + s[i:]
	}
	return s
}

// Rate writes bits per second for display, and zero as a dash.
func Rate(bps uint64) string {
	if bps == 0 {
		return "-"
	}
	scale, prefix := uint64(1), ""
	for _, p := range []string{"k", "M", "G", "T"} {
		if bps/scale >= 1000 {
			scale, prefix = scale*1000, p
		}
	}
	return strconv.FormatFloat(float64(bps)/float64(scale), 'f', -1, 64) + " " + prefix + "bit/s"
}

func share(part, total uint64) string {
	if part == 0 || total == 0 {
		return Group(part)
	}
	return fmt.Sprintf("%s (%.1f%%)", Group(part), 100*float64(part)/float64(total))
}

func countRows(title string, counts map[string]uint64) []string {
	if len(counts) == 0 {
		return []string{Row(title, "none")}
	}
	var rows []string
	for _, reason := range slices.Sorted(maps.Keys(counts)) {
		rows = append(rows, Row(title, Printable(reason), Group(counts[reason])))
		title = ""
	}
	return rows
}

// Printable keeps a name from breaking the table or driving the terminal.
func Printable(s string) string {
	if strings.ContainsFunc(s, func(r rune) bool { return !unicode.IsPrint(r) }) {
		return strconv.Quote(s)
	}
	return s
}

// Row joins the cells of one row of a Table.
func Row(cells ...string) string { return strings.Join(cells, "\t") }

// Table aligns rows whose cells are parted by tabs.
func Table(rows []string) string {
	var b strings.Builder
	tw := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	// Writes to a strings.Builder cannot fail.
	_, _ = io.WriteString(tw, strings.Join(rows, "\n")+"\n")
	_ = tw.Flush()
	return b.String()
}

func linuxTable(l *Linux) string {
	if l == nil {
		return ""
	}
	return section([]string{
		"from Linux\troutes\tlabels\tnot followed\tchanges\tre-reads\tpackets to\tpackets from",
		Row("", Group(l.Routes), Group(l.Labels), Group(l.Unfollowed), Group(l.Changes), Group(l.Rereads), Group(l.Delivered), Group(l.Sent)),
	})
}
