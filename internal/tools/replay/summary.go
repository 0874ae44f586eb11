package replay

import (
	"fmt"
	"io"
	"strings"

	"pcnd/internal/base/capture"
	"pcnd/internal/base/stats"
)

func packets(n uint64) string {
	if n == 1 {
		return "1 packet"
	}
	return stats.Group(n) + " packets"
}

// warn logs each oddity of the inputs once.
func (r *run) warn() {
	for _, in := range r.inputs {
		counts := in.reader.Counts()
		if counts.CutShort {
			r.Log.Warn().Str("capture", in.name()).
				Msgf("the last record is cut short and was left out; replayed the %s before it", packets(counts.Packets))
		}
		if counts.Untimed > 0 {
			r.Log.Warn().Str("capture", in.name()).
				Msgf("%s with no timestamp in the years 1970 to 2262, given that of the packet before", packets(counts.Untimed))
		}
		if counts.Opaque > 0 {
			warning := r.Log.Warn().Str("capture", in.name())
			if counts.UnreadLink != "" {
				warning.Str("unsupported_link_type", counts.UnreadLink)
			}
			warning.Msgf("%s with no Ethernet equivalent, carried whole under EtherType %#x", packets(counts.Opaque), capture.OpaqueType)
		}
	}
	if r.steppedBack > 0 {
		r.Log.Warn().Msgf("timestamps step back in %s, replayed in file order with no tokens added; reordercap sorts a capture",
			packets(r.steppedBack))
	}
}

// summarise prints the counters, and where the packets came from and went.
func (r *run) summarise(counters stats.Node) error {
	var lines strings.Builder
	lines.WriteString(stats.Summary(counters) + "\n")
	for _, in := range r.inputs {
		fmt.Fprintf(&lines, "in   %s: %s from %q\n", r.Ports[in.Port], packets(in.reader.Counts().Packets), in.name())
	}
	for port, name := range r.Ports {
		sent, outs := r.outputs.sent[port], r.outputs.byPort[port]
		for _, out := range outs {
			fmt.Fprintf(&lines, "out  %s: %s to %q\n", name, packets(sent), out.name)
		}
		if sent > 0 && len(outs) == 0 {
			fmt.Fprintf(&lines, "out  %s: %s not saved; add --out %s=FILE\n", name, packets(sent), name)
		}
	}

	w := r.Stdout
	for _, d := range r.outputs.all {
		if d.file == r.Stdout {
			w = r.Stderr
		}
	}
	_, err := io.WriteString(w, lines.String())
	return err
}
