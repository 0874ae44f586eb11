package main

import (
	"fmt"
	"math"
	"os"
	"os/exec"
	"time"

	"pcnd/internal/base/capture"
	"pcnd/internal/base/frame"
)

// replay prints pcnd replay against tcprewrite, on a gigabyte of voice at 1.5 times the excess rate.
func (r *rig) replay() error {
	const size, gap = 214, 10 * time.Microsecond
	p := voice(0)
	p.Size = size
	data, in, out := p.Bytes(), r.path("big.pcap"), r.path("out.pcap")
	if err := capture.WriteFile(in, 1_000_000_000/(size+16), func(i int) frame.Frame { return frame.Frame{Time: int64(i) * int64(gap), Data: data} }); err != nil {
		return err
	}
	excess := size * 8 / gap.Seconds() / 1.5
	config := fmt.Sprintf("pcn: {dscp: [EF]}\nports: [{name: in, wire: out}, {name: out, meter: {threshold: {rate: %.0f}, excess: {rate: %.0f}}}]", excess/2, excess)
	if err := os.WriteFile(r.path("replay.yaml"), []byte(config), 0o600); err != nil {
		return err
	}
	timed := func(args ...string) func() (float64, error) {
		return func() (float64, error) {
			_ = os.Remove(out) // there is none at first
			start := time.Now()
			_, err := output(exec.Command(args[0], args[1:]...))
			return time.Since(start).Seconds(), err
		}
	}
	times, err := r.inTurns(
		timed(r.pcnd, "replay", "-c", r.path("replay.yaml"), "--in", "in="+in, "--out", "out="+out, "--stats", r.path("stats.json")),
		timed("tcprewrite", "--tos=187", "-i", in, "-o", out))
	if err != nil {
		return err
	}
	s, err := r.readStats()
	if port := s.Ports["out"]; err != nil || !(math.Abs(float64(port.PCN.ETM.Packets)/float64(port.TxPackets)-1.0/3) < 0.01) {
		return fmt.Errorf("a third should be excess-marked, but the counters are %+v: %w", port, err)
	}
	t := newTable(fmt.Sprintf("A 1 GB capture of %d-byte frames, from the page cache to a file.", size), "pcnd replay, s", "tcprewrite --tos, s", "speed ratio", "target")
	ratio := times[1].over(times[0])
	t.add(times[0].String(), times[1].String(), ratio.String(), ratio.against(1))
	return t.print()
}
